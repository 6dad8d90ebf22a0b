// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The control socket. Callbacks only move bytes; all the work is done by `serve`, which gives one
 * client one slice for each turn of the event loop, and none while its output is not being read. */
#include "control/control.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <sys/queue.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "control/answer.h"
#include "control/endpoint.h"
#include "control/rows.h"
#include "control/socket_path.h"

#define MAX_CLIENTS 64
#define MAX_MONITORS 16
#define LISTEN_BACKLOG 128
#define LIST_BACKLOG_BYTES (64U << 10)
#define MONITOR_BACKLOG_BYTES (1U << 20)
/* When every place is taken, a client that has kept the agent waiting this long gives up its own.
 */
#define PATIENCE_MSEC 1000
#define REQUEST_SECONDS 10

enum client_state {
    CLIENT_ASKING,
    CLIENT_ASKED,
    CLIENT_LISTING,
    CLIENT_MONITORING,
    CLIENT_LEAVING,
};

struct client {
    /* cppcheck-suppress unusedStructMember ; the queue macros use it */
    TAILQ_ENTRY(client) link;
    struct control *control;
    struct bufferevent *stream;
    enum client_state state;
    msec_t served_at;
    size_t request_length;
    uint64_t lost_events;
    struct answer answer;
};

/* cppcheck-suppress unusedStructMember ; the queue macros use it */
TAILQ_HEAD(client_queue, client);

struct control {
    struct event_base *base;
    struct daemon *daemon;
    char *path; /* set once the socket file is ours */
    int fd;
    struct event *accepting, *resume, *serving;
    struct client_queue clients; /* the one served longest ago comes first */
    unsigned client_count, monitor_count;
    struct endpoint *endpoint;
    /* A port's last events come after it has left the model. Kept while there are monitors. */
    char port_names[PORT_COUNT][IF_NAMESIZE];
};

static struct client *first_client(const struct control *control)
{
    return TAILQ_FIRST(&control->clients);
}

static struct client *next_client(const struct client *client)
{
    return TAILQ_NEXT(client, link);
}

static void drop(struct client *client)
{
    struct control *control = client->control;

    TAILQ_REMOVE(&control->clients, client, link);
    control->client_count--;
    control->monitor_count -= client->state == CLIENT_MONITORING;
    bufferevent_free(client->stream);
    answer_release(&client->answer);
    free(client);
}

static void finish(struct client *client)
{
    client->state = CLIENT_LEAVING;
    bufferevent_disable(client->stream, EV_READ);
    reply_end(&client->answer.reply);
}

static bool has_work(const struct client *client)
{
    return client->state == CLIENT_ASKED ||
           (client->state == CLIENT_LISTING &&
            reply_backlog(&client->answer.reply) < LIST_BACKLOG_BYTES);
}

/* A timer, because the loop looks at every descriptor before it runs one. */
static void schedule(struct control *control)
{
    evtimer_add(control->serving, &(struct timeval){0});
}

static const char *remember_name(struct control *control, unsigned port)
{
    struct daemon_view view = daemon_view(control->daemon);
    const char *name = port_name(&view, port);

    if (name)
        snprintf(control->port_names[port], IF_NAMESIZE, "%s", name);
    return port < PORT_COUNT && control->port_names[port][0] ? control->port_names[port] : NULL;
}

/* The first row tells the client that it will miss nothing from now on. */
static int start_monitor(struct client *client, const struct daemon_view *view)
{
    struct control *control = client->control;
    struct reply *reply = &client->answer.reply;

    if (control->monitor_count == MAX_MONITORS)
        return failure_set(&reply->failure, EX_TEMPFAIL,
                           "the agent already has %d monitors; stop one of them", MAX_MONITORS);
    port_set_for_each (port, links_ports(view->links))
        remember_name(control, port);
    control->monitor_count++;
    client->state = CLIENT_MONITORING;
    bufferevent_set_timeouts(client->stream, NULL, NULL);
    bufferevent_enable(client->stream, EV_READ);
    reply_row(reply, json_pack("{so}", "interface", value_name(links_bridge(view->links)->name)));
    return 0;
}

static int start_answer(struct client *client)
{
    struct evbuffer *input = bufferevent_get_input(client->stream);
    const char *line = (const char *)evbuffer_pullup(input, -1);
    struct answer *answer = &client->answer;
    struct failure *failure = &answer->reply.failure;
    struct daemon_view view = daemon_view(answer->daemon);

    if (request_parse(line, client->request_length, &answer->request, failure) < 0)
        return -1;
    evbuffer_drain(input, evbuffer_get_length(input));
    if (answer->request.kind == REQUEST_MONITOR)
        return start_monitor(client, &view);
    client->state = CLIENT_LISTING;
    return port_find(&view, answer->request.port, &answer->port, failure);
}

/* The slice ends when the clock's millisecond does. */
static void serve_slice(struct client *client)
{
    if (client->state == CLIENT_ASKED && start_answer(client) < 0)
        finish(client);
    client->served_at = clock_now();
    while (has_work(client)) {
        if (!answer_step(&client->answer))
            finish(client);
        if (client->answer.now != client->served_at)
            break;
    }
}

static void serve(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct control *control = context;

    for (struct client *client = first_client(control); client; client = next_client(client)) {
        if (has_work(client)) {
            TAILQ_REMOVE(&control->clients, client, link);
            TAILQ_INSERT_TAIL(&control->clients, client, link);
            serve_slice(client);
            schedule(control);
            return;
        }
    }
}

static void on_input(struct bufferevent *stream, void *context)
{
    struct client *client = context;
    struct evbuffer *input = bufferevent_get_input(stream);
    ssize_t newline = evbuffer_search(input, "\n", 1, NULL).pos;

    if (client->state != CLIENT_ASKING) {
        drop(client);
    } else if (newline >= 0 || evbuffer_get_length(input) > REQUEST_MAX_BYTES) {
        client->request_length = newline >= 0 ? (size_t)newline : evbuffer_get_length(input);
        client->state = CLIENT_ASKED;
        bufferevent_disable(stream, EV_READ);
        schedule(client->control);
    }
}

static double wall_seconds(void)
{
    struct timespec now;
    msec_t fraction;

    clock_gettime(CLOCK_REALTIME, &now);
    fraction = (msec_t)now.tv_nsec / NSEC_PER_MSEC;
    return (double)now.tv_sec + (double)fraction / MSEC_PER_SECOND;
}

static void report_loss(struct client *client)
{
    char text[96];

    snprintf(text, sizeof(text), "%ju events were lost because this monitor fell behind",
             (uintmax_t)client->lost_events);
    reply_row(&client->answer.reply,
              json_pack("{sf ss so ss}", "time", wall_seconds(), "event", "lost", "count",
                        value_count(client->lost_events), "text", text));
    client->lost_events = 0;
}

static void on_drained(struct bufferevent *stream UNUSED, void *context)
{
    struct client *client = context;

    if (client->state == CLIENT_LEAVING && reply_backlog(&client->answer.reply) == 0)
        drop(client);
    else if (client->state == CLIENT_LISTING)
        schedule(client->control);
    else if (client->lost_events > 0)
        report_loss(client);
}

static void on_trouble(struct bufferevent *stream UNUSED, short what UNUSED, void *context)
{
    drop(context);
}

static bool make_room(struct control *control)
{
    msec_t now = clock_now();

    if (control->client_count < MAX_CLIENTS)
        return true;
    for (struct client *client = first_client(control); client; client = next_client(client)) {
        if (client->state != CLIENT_MONITORING && !has_work(client) &&
            now - client->served_at >= PATIENCE_MSEC) {
            drop(client);
            return true;
        }
    }
    return false;
}

static bool is_owner(int fd)
{
    struct ucred peer;
    socklen_t size = sizeof(peer);

    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == geteuid() || peer.uid == 0);
}

static void admit(struct control *control, int fd)
{
    struct client *client = calloc(1, sizeof(*client));
    struct bufferevent *stream =
        client ? bufferevent_socket_new(control->base, fd, BEV_OPT_CLOSE_ON_FREE) : NULL;

    if (!stream) {
        free(client);
        close(fd);
        return;
    }
    client->control = control;
    client->stream = stream;
    client->served_at = clock_now();
    client->answer.daemon = control->daemon;
    client->answer.reply.output = bufferevent_get_output(stream);
    TAILQ_INSERT_TAIL(&control->clients, client, link);
    control->client_count++;
    bufferevent_setcb(stream, on_input, on_drained, on_trouble, client);
    bufferevent_set_timeouts(stream, &(struct timeval){.tv_sec = REQUEST_SECONDS}, NULL);
    bufferevent_set_max_single_write(stream, LIST_BACKLOG_BYTES);
    bufferevent_enable(stream, EV_READ);
    evbuffer_add_printf(client->answer.reply.output, CONTROL_GREETING "\n");
    if (!is_owner(fd)) {
        failure_set(&client->answer.reply.failure, EX_NOPERM,
                    "only root and the agent's own user may use its control socket");
        finish(client);
    }
}

/* One connection for each turn. Those that find no room wait in the kernel's queue. */
static void on_connection(evutil_socket_t listener, short what UNUSED, void *context)
{
    struct control *control = context;
    int fd = make_room(control) ? accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC) : -1;

    if (fd >= 0) {
        admit(control, fd);
        return;
    }
    event_del(control->accepting);
    evtimer_add(control->resume, &(struct timeval){.tv_usec = 20000});
}

static void resume(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct control *control = context;

    event_add(control->accepting, NULL);
}

static int start_listening(struct control *control, const char *path)
{
    int error;

    control->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    /* The file takes its mode from the socket, so it is never open to others. */
    if (control->fd < 0 || fchmod(control->fd, S_IRUSR | S_IWUSR) < 0 ||
        (unlink(path) < 0 && errno != ENOENT))
        return -errno;
    error = socket_path_bind(control->fd, path);
    if (error < 0)
        return error;
    control->path = strdup(path);
    control->accepting =
        event_new(control->base, control->fd, EV_READ | EV_PERSIST, on_connection, control);
    control->resume = evtimer_new(control->base, resume, control);
    control->serving = evtimer_new(control->base, serve, control);
    if (!control->path || !control->accepting || !control->resume || !control->serving ||
        event_add(control->accepting, NULL) < 0)
        return -ENOMEM;
    return listen(control->fd, LISTEN_BACKLOG) < 0 ? -errno : 0;
}

struct control *control_open(struct event_base *base, struct daemon *daemon,
                             const char *socket_path, struct failure *failure)
{
    struct control *control = calloc(1, sizeof(*control));
    int error = -ENOMEM;

    if (control) {
        control->base = base;
        control->daemon = daemon;
        TAILQ_INIT(&control->clients);
        error = start_listening(control, socket_path);
    }
    if (error == 0)
        return control;
    failure_set(failure, error == -EACCES || error == -EPERM ? EX_NOPERM : EX_OSERR,
                "cannot make the control socket: %s; choose another --run-dir than that of %s",
                strerror(-error), socket_path);
    control_close(control);
    return NULL;
}

void control_close(struct control *control)
{
    if (!control)
        return;
    for (struct client *client = first_client(control), *next; client; client = next) {
        next = next_client(client);
        drop(client);
    }
    endpoint_close(control->endpoint);
    if (control->accepting)
        event_free(control->accepting);
    if (control->resume)
        event_free(control->resume);
    if (control->serving)
        event_free(control->serving);
    if (control->path)
        unlink(control->path);
    cleanup_close(&control->fd);
    free(control->path);
    free(control);
}

int control_set_metrics(struct control *control, const char *listen, struct failure *failure)
{
    return endpoint_move(&control->endpoint, control->base, control->daemon, listen, failure);
}

static bool wants_event(const struct request *request, const struct core_event *event,
                        const char *port)
{
    return request_has_vlan(request, event->vlan) && request_has_group(request, event->group) &&
           (!request->port[0] || (port && name_matches(port, request->port)));
}

void control_publish(struct control *control, const struct core_event *event)
{
    json_auto_t *row = NULL;
    const char *port;

    if (!control || control->monitor_count == 0)
        return;
    port = remember_name(control, event->port);
    for (struct client *client = first_client(control); client; client = next_client(client)) {
        struct reply *reply = &client->answer.reply;

        if (client->state != CLIENT_MONITORING ||
            !wants_event(&client->answer.request, event, port))
            continue;
        if (client->lost_events > 0 || reply_backlog(reply) >= MONITOR_BACKLOG_BYTES) {
            client->lost_events++;
            continue;
        }
        if (!row)
            row = row_event(event, port, wall_seconds());
        reply_row(reply, json_incref(row));
    }
}
