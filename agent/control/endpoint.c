// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Anyone who can reach the address can use it, so connections, request sizes and the time spent on
 * making pages are all bounded. */
#include "control/endpoint.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <sys/queue.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/log.h"
#include "control/metrics.h"

#define MAX_CONNECTIONS 16
#define LISTEN_BACKLOG 128
#define IDLE_SECONDS 10
#define HEADER_BYTES 8192
#define CHUNK_BYTES (32U << 10)
/* Making pages takes one part in this many of the time, apart from a burst after a rest. */
#define TIME_SHARE 10
#define BURST_MSEC 500

/* libevent 2.1 neither limits connections nor tells when one that never sent a request ends. So a
 * connection is known by its descriptor, and counts as open while that is still the same socket. */
struct connection {
    int fd;
    ino_t inode;
    uint64_t serial; /* 0 for a free place */
};

/* A page on its way. Its next chunk is made when the last one has been written. */
struct scrape {
    TAILQ_ENTRY(scrape) link;
    struct endpoint *endpoint;
    struct evhttp_request *request;
    bool is_due; /* and so in the queue */
    struct metrics_page page;
};

/* cppcheck-suppress unusedStructMember ; the queue macros use it */
TAILQ_HEAD(scrape_queue, scrape);

struct endpoint {
    struct agent agent;
    char listen[64];
    struct evhttp *http;
    struct evconnlistener *listener; /* belongs to `http` */
    struct event *resume;
    struct bufferevent *newcomer;
    struct connection connections[MAX_CONNECTIONS];
    uint64_t serial;
    struct scrape_queue due;
    struct event *serving;
    struct evbuffer *chunk;
    msec_t paid_until; /* when the time spent so far is within the share again */
};

/* Frees the port for other sockets that set SO_REUSEADDR, and can be undone. */
static void stop_listening(struct evconnlistener *listener)
{
    shutdown(evconnlistener_get_fd(listener), SHUT_RD);
}

static void listen_again(struct evconnlistener *listener)
{
    if (listen(evconnlistener_get_fd(listener), LISTEN_BACKLOG) < 0) {
        log_line(LEVEL_ERROR, "the metrics endpoint lost its address: %s", strerror(errno));
        evconnlistener_disable(listener);
    }
}

static bool is_open(const struct connection *connection)
{
    struct stat now;

    return connection->serial > 0 && fstat(connection->fd, &now) == 0 && S_ISSOCK(now.st_mode) &&
           now.st_ino == connection->inode;
}

/* With no free place the oldest connection is cut, so idle ones cannot lock a scraper out. */
static struct connection *find_place(struct endpoint *endpoint)
{
    struct connection *oldest = &endpoint->connections[0];

    for (size_t i = 0; i < MAX_CONNECTIONS; i++) {
        struct connection *connection = &endpoint->connections[i];

        if (!is_open(connection))
            return connection;
        if (connection->serial < oldest->serial)
            oldest = connection;
    }
    shutdown(oldest->fd, SHUT_RDWR);
    return oldest;
}

static void resume(evutil_socket_t unused UNUSED, short what UNUSED, void *context)
{
    struct endpoint *endpoint = context;

    if (endpoint->newcomer) {
        int fd = bufferevent_getfd(endpoint->newcomer);
        struct stat identity;

        if (fstat(fd, &identity) == 0)
            *find_place(endpoint) = (struct connection){fd, identity.st_ino, ++endpoint->serial};
        bufferevent_decref(endpoint->newcomer);
        endpoint->newcomer = NULL;
    }
    evconnlistener_enable(endpoint->listener);
}

/* evhttp buffers without bound while it writes, and within a chunk's size line. A watermark is no
 * cure: libevent spins when it is reached and nothing is taken out. */
static void limit_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *stream)
{
    if (change->n_added > 0 && evbuffer_get_length(input) > 2 * HEADER_BYTES)
        shutdown(bufferevent_getfd(stream), SHUT_RDWR);
}

/* The stream has no descriptor yet, so it is counted a moment later, and until then no other
 * connection is taken. */
static struct bufferevent *make_stream(struct event_base *base, void *context)
{
    struct endpoint *endpoint = context;
    struct bufferevent *stream = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);

    if (!stream)
        return NULL;
    evbuffer_add_cb(bufferevent_get_input(stream), limit_input, stream);
    bufferevent_incref(stream);
    endpoint->newcomer = stream;
    evconnlistener_disable(endpoint->listener);
    event_active(endpoint->resume, EV_TIMEOUT, 0);
    return stream;
}

/* Out of descriptors, the listener would stay readable and spin. libevent passes no context of
 * ours here, so the waiting connections are refused by restarting the socket. */
static void on_accept_error(struct evconnlistener *listener, void *context UNUSED)
{
    stop_listening(listener);
    listen_again(listener);
}

/* A timer, so that the loop looks at every descriptor between two chunks. */
static void schedule(struct endpoint *endpoint)
{
    msec_t allowed = clock_now() + (msec_t)BURST_MSEC * TIME_SHARE;
    msec_t wait = endpoint->paid_until > allowed ? endpoint->paid_until - allowed : 0;
    const struct timeval delay = {(time_t)(wait / MSEC_PER_SECOND),
                                  (suseconds_t)(wait % MSEC_PER_SECOND * 1000)};

    if (!TAILQ_EMPTY(&endpoint->due))
        evtimer_add(endpoint->serving, &delay);
}

static void make_due(struct evhttp_connection *connection UNUSED, void *context)
{
    struct scrape *scrape = context;

    if (!scrape->is_due)
        TAILQ_INSERT_TAIL(&scrape->endpoint->due, scrape, link);
    scrape->is_due = true;
    schedule(scrape->endpoint);
}

static void free_scrape(struct scrape *scrape)
{
    if (scrape->is_due)
        TAILQ_REMOVE(&scrape->endpoint->due, scrape, link);
    roster_release(&scrape->page.roster);
    free(scrape);
}

/* libevent leaves an unfinished request to us when its connection fails, but frees it when the
 * server is freed. */
static void on_closed(struct evhttp_connection *connection UNUSED, void *context)
{
    struct scrape *scrape = context;

    if (!evhttp_request_get_connection(scrape->request))
        evhttp_request_free(scrape->request);
    free_scrape(scrape);
}

/* As metrics_step. The slice ends when the clock's millisecond does. */
static int make_chunk(struct endpoint *endpoint, struct metrics_page *page)
{
    msec_t started = clock_now(), now;
    int status;

    roster_refresh(&page->roster, &endpoint->agent);
    do {
        status = metrics_step(page, &endpoint->agent, endpoint->chunk);
        now = clock_now();
    } while (status > 0 && now == started && evbuffer_get_length(endpoint->chunk) < CHUNK_BYTES);
    if (endpoint->paid_until < started)
        endpoint->paid_until = started;
    endpoint->paid_until += (now - started) * TIME_SHARE;
    return status;
}

static void send_chunk(evutil_socket_t unused UNUSED, short what UNUSED, void *context)
{
    struct endpoint *endpoint = context;
    struct scrape *scrape = TAILQ_FIRST(&endpoint->due);
    struct evhttp_connection *connection;
    int status;

    if (!scrape)
        return;
    TAILQ_REMOVE(&endpoint->due, scrape, link);
    scrape->is_due = false;
    connection = evhttp_request_get_connection(scrape->request);
    status = make_chunk(endpoint, &scrape->page);
    if (status < 0) {
        /* Without its last chunk, no scraper takes the page for whole. */
        evhttp_connection_free(connection);
    } else if (status == 0) {
        evhttp_connection_set_closecb(connection, NULL, NULL);
        evhttp_send_reply_chunk(scrape->request, endpoint->chunk);
        evhttp_send_reply_end(scrape->request);
        free_scrape(scrape);
    } else if (evbuffer_get_length(endpoint->chunk) > 0) {
        evhttp_send_reply_chunk_with_cb(scrape->request, endpoint->chunk, make_due, scrape);
    } else {
        make_due(connection, scrape);
    }
    evbuffer_drain(endpoint->chunk, evbuffer_get_length(endpoint->chunk));
    schedule(endpoint);
}

static void serve_metrics(struct evhttp_request *request, void *context)
{
    struct endpoint *endpoint = context;
    struct evhttp_connection *connection = evhttp_request_get_connection(request);
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    struct scrape *scrape = calloc(1, sizeof(*scrape));

    if (!scrape || roster_take(&scrape->page.roster, &endpoint->agent) < 0) {
        if (scrape)
            free_scrape(scrape);
        evhttp_send_error(request, HTTP_SERVUNAVAIL, NULL);
        return;
    }
    scrape->endpoint = endpoint;
    scrape->request = request;
    evhttp_add_header(headers, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    evhttp_add_header(headers, "Connection", "close");
    evhttp_connection_set_closecb(connection, on_closed, scrape);
    evhttp_send_reply_start(request, HTTP_OK, "OK");
    /* From here on the client has nothing to say, and is idle only if it does not read. */
    bufferevent_set_timeouts(evhttp_connection_get_bufferevent(connection), NULL,
                             &(struct timeval){.tv_sec = IDLE_SECONDS});
    make_due(connection, scrape);
}

static void serve_other(struct evhttp_request *request, void *context UNUSED)
{
    evhttp_send_error(request, HTTP_NOTFOUND, "Not Found: the metrics are at /metrics");
}

static int start_server(struct endpoint *endpoint, struct event_base *base)
{
    struct sockaddr_storage address;
    int size = sizeof(address);

    if (evutil_parse_sockaddr_port(endpoint->listen, (struct sockaddr *)&address, &size) < 0)
        return -EINVAL;
    TAILQ_INIT(&endpoint->due);
    endpoint->chunk = evbuffer_new();
    endpoint->serving = evtimer_new(base, send_chunk, endpoint);
    endpoint->http = evhttp_new(base);
    endpoint->resume = evtimer_new(base, resume, endpoint);
    if (!endpoint->chunk || !endpoint->serving || !endpoint->http || !endpoint->resume ||
        evhttp_set_cb(endpoint->http, "/metrics", serve_metrics, endpoint) < 0)
        return -ENOMEM;
    endpoint->listener = evconnlistener_new_bind(
        base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE,
        LISTEN_BACKLOG, (struct sockaddr *)&address, size);
    if (!endpoint->listener)
        return -errno;
    if (!evhttp_bind_listener(endpoint->http, endpoint->listener)) {
        evconnlistener_free(endpoint->listener);
        return -ENOMEM;
    }
    evconnlistener_set_error_cb(endpoint->listener, on_accept_error);
    evhttp_set_gencb(endpoint->http, serve_other, NULL);
    evhttp_set_bevcb(endpoint->http, make_stream, endpoint);
    evhttp_set_allowed_methods(endpoint->http, EVHTTP_REQ_GET);
    evhttp_set_timeout(endpoint->http, IDLE_SECONDS);
    evhttp_set_max_headers_size(endpoint->http, HEADER_BYTES);
    evhttp_set_max_body_size(endpoint->http, 0);
    return 0;
}

static int endpoint_open(struct endpoint **opened, struct event_base *base, struct agent agent,
                         const char *listen)
{
    struct endpoint *endpoint = calloc(1, sizeof(*endpoint));
    int error;

    if (!endpoint)
        return -ENOMEM;
    endpoint->agent = agent;
    snprintf(endpoint->listen, sizeof(endpoint->listen), "%s", listen);
    error = start_server(endpoint, base);
    if (error < 0)
        endpoint_close(endpoint);
    else
        *opened = endpoint;
    return error;
}

int endpoint_move(struct endpoint **endpoint, struct event_base *base, struct agent agent,
                  const char *listen, struct failure *failure)
{
    struct endpoint *old = *endpoint, *moved = NULL;
    int error = 0;

    if (strcmp(listen, old ? old->listen : "") == 0)
        return 0;
    if (*listen)
        error = endpoint_open(&moved, base, agent, listen);
    /* The old address may be what is in the way, as when 127.0.0.1 widens to 0.0.0.0. */
    if (error == -EADDRINUSE && old) {
        stop_listening(old->listener);
        error = endpoint_open(&moved, base, agent, listen);
        if (error < 0)
            listen_again(old->listener);
    }
    if (error < 0)
        return failure_set(failure, error == -EACCES ? EX_NOPERM : EX_OSERR,
                           "cannot serve metrics on %s: %s; trying again every second", listen,
                           strerror(-error));
    endpoint_close(old);
    *endpoint = moved;
    return 0;
}

void endpoint_close(struct endpoint *endpoint)
{
    if (!endpoint)
        return;
    if (endpoint->http)
        evhttp_free(endpoint->http);
    if (endpoint->newcomer)
        bufferevent_decref(endpoint->newcomer);
    if (endpoint->resume)
        event_free(endpoint->resume);
    if (endpoint->serving)
        event_free(endpoint->serving);
    if (endpoint->chunk)
        evbuffer_free(endpoint->chunk);
    free(endpoint);
}
