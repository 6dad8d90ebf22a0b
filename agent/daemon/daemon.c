// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The agent's life: opening everything, the event loop, and stopping. */

#include <errno.h>
#include <signal.h>

#include "bridge/routing.h"
#include "daemon/internal.h"
#include "datapath/datapath.h"
#include "kernel/kernel.h"

/* A thousand bridges take longer to start or to restore than a service manager waits unasked. */
#define STILL_AT_WORK "WATCHDOG=1\nEXTEND_TIMEOUT_USEC=60000000"

static const int handled_signals[SIGNAL_COUNT] = {SIGINT, SIGTERM, SIGHUP, SIGUSR2};

static void on_signal(evutil_socket_t number, UNUSED short what, void *context)
{
    struct daemon *daemon = context;

    if (number == SIGHUP) {
        daemon->reload_requested = true;
    } else if (!daemon->stopping) {
        daemon->stopping = true;
        daemon->handing_over = number == SIGUSR2;
    }
}

static void on_tick(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct daemon *daemon = context;

    kernel_poll(daemon->shared.kernel);
    bridge_list_tick(daemon);
    if (daemon->control)
        daemon_serve_metrics(daemon);
    notifier_send(&daemon->notifier,
                  daemon->ready && !daemon->stopping ? "WATCHDOG=1" : STILL_AT_WORK);
}

void daemon_fail(struct daemon *daemon, const struct failure *failure)
{
    log_line(LEVEL_ERROR, "%s", failure->text);
    daemon->exit_code = failure->exit_code;
    daemon->stopping = true;
}

static void on_appeared(void *context, UNUSED const struct candidate *candidate)
{
    ((struct daemon *)context)->list_is_outdated = true;
}

static int open_loop(struct daemon *daemon, struct failure *failure)
{
    bool failed;

    daemon->shared.base = event_base_new();
    if (!daemon->shared.base)
        return failure_set(failure, EX_OSERR, "cannot make an event loop: %s", strerror(errno));
    daemon->tick = event_new(daemon->shared.base, -1, EV_PERSIST, on_tick, daemon);
    daemon->worker = worker_new(daemon->shared.base);
    failed = !daemon->tick || !daemon->worker;
    /* Early, so that a signal during start-up waits for a clean stop. */
    for (size_t i = 0; i < SIGNAL_COUNT && !failed; i++) {
        daemon->signals[i] =
            evsignal_new(daemon->shared.base, handled_signals[i], on_signal, daemon);
        failed = !daemon->signals[i] || evsignal_add(daemon->signals[i], NULL);
    }
    return failed ? failure_set(failure, EX_OSERR, "cannot make an event loop: %s", strerror(errno))
                  : 0;
}

static void on_ring(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    datapath_object_read_ring(context);
}

static int open_datapath(struct daemon *daemon, struct failure *failure)
{
    struct datapath_object *object =
        datapath_object_open(daemon->options->pin_dir, daemon->has_had_proxy, failure);
    struct rule_set *rules;
    int error;

    if (!object)
        return -1;
    daemon->shared.datapath = object;
    daemon->shared.routing = routing_new(object, daemon->policy);
    if (!daemon->shared.routing)
        return failure_set(failure, EX_OSERR, "out of memory");
    error = datapath_rules_install(object, daemon->policy, &rules);
    if (error)
        return failure_set(failure, EX_OSERR, "cannot write the rules to their map: %s",
                           strerror(-error));
    datapath_rules_begin_switch(object, rules);
    datapath_rules_end_switch(object);
    daemon->ring = event_new(daemon->shared.base, datapath_object_ring_fd(object),
                             EV_READ | EV_PERSIST, on_ring, object);
    if (!daemon->ring || event_add(daemon->ring, NULL))
        return failure_set(failure, EX_OSERR, "cannot watch the ring buffer");
    return 0;
}

/* What is wrong with the only interface is said first, and before anything is loaded. */
static int check_sole_interface(struct daemon *daemon, const char *name, struct failure *failure)
{
    struct listed_bridge *listed = bridge_list_get(daemon, name);
    const struct link_bridge *device;

    if (!listed)
        return failure_set(failure, EX_OSERR, "out of memory");
    device = bridge_find(listed->bridge, failure);
    if (!device && !(daemon->options->waits && failure->exit_code == EX_UNAVAILABLE))
        return -1;
    return process_check_capabilities(true, failure)
               ?: instance_lock_take(&listed->lock, daemon->options->run_dir, name, failure);
}

/* All that leaves the interfaces untouched. */
static int open_surroundings(struct daemon *daemon, struct failure *failure)
{
    const char *sole_name = selection_sole_name(daemon);

    if (process_check_kernel(failure) || open_loop(daemon, failure))
        return -1;
    daemon->shared.kernel = kernel_open(daemon->shared.base, on_appeared, daemon, failure);
    if (!daemon->shared.kernel ||
        (sole_name ? check_sole_interface(daemon, sole_name, failure)
                   : process_check_capabilities(true, failure)) ||
        kernel_open_privileged(daemon->shared.kernel, failure))
        return -1;
    daemon->control =
        control_open(daemon->shared.base, (struct agent){&daemon_agent_callbacks, daemon},
                     daemon->options->run_dir, failure);
    if (!daemon->control)
        return -1;
    /* Now, because a port below 1024 takes a capability that is dropped. */
    daemon_serve_metrics(daemon);
    return open_datapath(daemon, failure);
}

static int start(struct daemon *daemon, struct failure *failure)
{
    const struct daemon_options *options = daemon->options;

    if (!selection_pattern(daemon, daemon->policy, 0) && !options->policy_is_optional &&
        !options->waits)
        return failure_set(
            failure, EX_USAGE,
            "run needs IFACE, a glob, or a policy with 'bridges'; see 'mcsnoop run --help'");
    daemon->has_had_proxy = daemon->policy->proxy.upstream_count > 0;
    if (open_surroundings(daemon, failure))
        return -1;
    daemon->list_is_outdated = true;
    /* A sole interface is started with all privileges, which a directory of another user takes. */
    while (selection_sole_name(daemon) && !daemon->stopping && bridge_list_step(daemon))
        ;
    if (process_drop_capabilities(policy_file_path(&daemon->policy_file) ?: options->policy_path,
                                  failure))
        return -1;
    return event_add(daemon->tick, &(struct timeval){.tv_sec = 1})
               ? failure_set(failure, EX_OSERR, "out of memory")
               : 0;
}

/* An awaited interface does not hold this up: the service that makes it may be ordered after us. */
static void become_ready(struct daemon *daemon)
{
    bool all_awaited = !TAILQ_EMPTY(&daemon->bridges);

    for_each_listed (listed, daemon)
        all_awaited &= listed->awaited;
    daemon->ready = true;
    routing_begin(daemon->shared.routing);
    daemon_remove_vanished(daemon);
    process_prepare_heap(daemon->policy->datapath.max_entries);
    if (!all_awaited)
        policy_file_log(&daemon->policy_file, daemon->options);
    if (!selection_pattern(daemon, daemon->policy, 0))
        log_line(LEVEL_WARNING,
                 "there is nothing to serve; add 'bridges' to the policy, and reload");
    else if (TAILQ_EMPTY(&daemon->bridges))
        log_line(LEVEL_INFO, "no bridge matches yet");
    notifier_send(&daemon->notifier,
                  all_awaited ? "READY=1\nSTATUS=waiting for the interface to appear" : "READY=1");
}

/* A datapath that an earlier agent left has to be taken over before it can be removed. */
static bool may_stop(const struct daemon *daemon)
{
    return daemon->stopping && (daemon->ready || daemon->handing_over || daemon->exit_code);
}

static void run_loop(struct daemon *daemon)
{
    while (!may_stop(daemon)) {
        bool has_work = bridge_list_step(daemon);

        if (!has_work && !daemon->ready)
            become_ready(daemon);
        has_work |= reload_step(daemon);
        if (!may_stop(daemon) &&
            event_base_loop(daemon->shared.base, EVLOOP_ONCE | (has_work ? EVLOOP_NONBLOCK : 0)) <
                0) {
            log_line(LEVEL_ERROR, "the event loop failed: %s", strerror(errno));
            daemon->exit_code = EX_OSERR;
            daemon->stopping = daemon->handing_over = true;
        }
    }
    notifier_send(&daemon->notifier, "STOPPING=1");
}

static void free_event(struct event *event)
{
    if (event)
        event_free(event);
}

static void stop(struct daemon *daemon)
{
    control_close(daemon->control);
    daemon->control = NULL;
    while (!TAILQ_EMPTY(&daemon->bridges)) {
        notifier_send(&daemon->notifier, STILL_AT_WORK);
        bridge_list_remove(daemon, TAILQ_FIRST(&daemon->bridges), daemon->handing_over);
    }
    worker_free(daemon->worker);
    reload_abandon(daemon);
    free_event(daemon->ring);
    routing_free(daemon->shared.routing);
    datapath_object_close(daemon->shared.datapath);
    kernel_close(daemon->shared.kernel);
    free_event(daemon->tick);
    for (size_t i = 0; i < SIGNAL_COUNT; i++)
        free_event(daemon->signals[i]);
    if (daemon->shared.base)
        event_base_free(daemon->shared.base);
    cleanup_close(&daemon->notifier.fd);
    policy_free(daemon->policy);
}

static int run(struct daemon *daemon, const struct daemon_options *options)
{
    struct failure failure;

    daemon->options = options;
    TAILQ_INIT(&daemon->bridges);
    daemon->shared = daemon_bridge_callbacks(daemon);
    daemon->policy_file = policy_file_find(options);
    daemon->policy =
        policy_file_load(&daemon->policy_file, options, policy_print_diagnostic, stderr);
    if (!daemon->policy)
        return policy_file_path(&daemon->policy_file) &&
                       access(policy_file_path(&daemon->policy_file), R_OK)
                   ? EX_NOINPUT
                   : EX_CONFIG;
    signal(SIGPIPE, SIG_IGN);
    notifier_open(&daemon->notifier);

    if (start(daemon, &failure))
        daemon_fail(daemon, &failure);
    else
        run_loop(daemon);
    stop(daemon);
    return daemon->exit_code;
}

int daemon_run(const struct daemon_options *options)
{
    struct daemon *daemon = calloc(1, sizeof(*daemon));
    int exit_code = daemon ? run(daemon, options) : EX_OSERR;

    if (!daemon)
        log_line(LEVEL_ERROR, "out of memory");
    free(daemon);
    return exit_code;
}
