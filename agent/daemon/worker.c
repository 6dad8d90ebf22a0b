// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "daemon/worker.h"

#include <assert.h>
#include <event2/event.h>
#include <pthread.h>
#include <signal.h>
#include <sys/eventfd.h>

#include "base/util.h"

struct worker {
    int done_fd;
    struct event *done;
    pthread_t thread;
    bool busy;
    void (*job)(void *context);
    void *context;
};

static void *work(void *context)
{
    const struct worker *worker = context;

    worker->job(worker->context);
    eventfd_write(worker->done_fd, 1);
    return NULL;
}

static void join(struct worker *worker)
{
    if (worker->busy)
        pthread_join(worker->thread, NULL);
    worker->busy = false;
}

static void on_done(evutil_socket_t fd, UNUSED short what, void *context)
{
    eventfd_t count;

    if (eventfd_read(fd, &count) == 0)
        join(context);
}

struct worker *worker_new(struct event_base *base)
{
    struct worker *worker = calloc(1, sizeof(*worker));

    if (!worker)
        return NULL;
    worker->done_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (worker->done_fd >= 0)
        worker->done = event_new(base, worker->done_fd, EV_READ | EV_PERSIST, on_done, worker);
    if (worker->done && event_add(worker->done, NULL) == 0)
        return worker;
    worker_free(worker);
    return NULL;
}

void worker_free(struct worker *worker)
{
    if (!worker)
        return;
    join(worker);
    if (worker->done)
        event_free(worker->done);
    cleanup_close(&worker->done_fd);
    free(worker);
}

void worker_run(struct worker *worker, void (*job)(void *context), void *context)
{
    sigset_t all, usual;

    assert(!worker->busy);
    worker->job = job;
    worker->context = context;
    /* The thread inherits the mask, and signals are for the loop. */
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &usual);
    worker->busy = pthread_create(&worker->thread, NULL, work, worker) == 0;
    pthread_sigmask(SIG_SETMASK, &usual, NULL);
    if (!worker->busy)
        job(context);
}

bool worker_is_busy(const struct worker *worker)
{
    return worker->busy;
}
