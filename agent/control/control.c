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

#include "base/clock.h"
#include "control/answer.h"
#include "control/endpoint.h"
#include "control/monitor.h"
#include "control/socket_file.h"
#include "output/rows.h"

#define MAX_CLIENTS 64
#define LIST_BACKLOG_BYTES (64U << 10)
/* When every place is taken, a client that has kept the agent waiting this long gives up its own.
 */
#define PATIENCE_MSEC 1000
#define REQUEST_SECONDS 10

enum client_state {
    CLIENT_ASKING,
    CLIENT_ASKED,
    CLIENT_LISTING,
    CLIENT_MONITORING,
    CLIENT_AWAITING_RELOAD,
    CLIENT_RELOADING,
    CLIENT_LEAVING,
};

struct client {
    TAILQ_ENTRY(client) link;
    struct control *control;
    struct bufferevent *stream;
    enum client_state state;
    msec_t served_at;
    size_t request_length;
    struct monitor monitor;
    struct answer answer;
};

/* cppcheck-suppress unusedStructMember ; the queue macros use it */
TAILQ_HEAD(client_queue, client);

struct control {
    struct event_base *base;
    struct agent agent;
    struct socket_file file;
    struct event *accepting, *resume, *serving, *looking;
    struct client_queue clients; /* the one served longest ago comes first */
    unsigned client_count;
    struct monitors monitors;
    struct endpoint *endpoint;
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
    if (client->state == CLIENT_MONITORING)
        monitors_remove(&control->monitors, &client->monitor);
    bufferevent_free(client->stream);
    answer_release(&client->answer);
    free(client);
}

static void finish(struct client *client)
{
    if (client->state == CLIENT_MONITORING)
        monitors_remove(&client->control->monitors, &client->monitor);
    client->state = CLIENT_LEAVING;
    bufferevent_disable(client->stream, EV_READ);
    reply_end(&client->answer.reply);
}

static bool has_work(const struct client *client)
{
    bool has_rows = client->state == CLIENT_LISTING ||
                    (client->state == CLIENT_MONITORING && client->monitor.is_looking);

    return client->state == CLIENT_ASKED ||
           (has_rows && reply_backlog(&client->answer.reply) < LIST_BACKLOG_BYTES);
}

/* A timer, because the loop looks at every descriptor before it runs one. */
static void schedule(struct control *control)
{
    evtimer_add(control->serving, &(struct timeval){0});
}

static void look_soon(struct control *control)
{
    if (control->monitors.count > 0 && !evtimer_pending(control->looking, NULL))
        evtimer_add(control->looking, &(struct timeval){.tv_sec = 1});
}

static void look_for_denials(evutil_socket_t fd UNUSED, short what UNUSED, void *context)
{
    struct control *control = context;

    for (struct client *client = first_client(control); client; client = next_client(client))
        if (client->state == CLIENT_MONITORING && !client->monitor.is_looking)
            client->monitor.is_looking = answer_look_again(&client->answer);
    schedule(control);
    look_soon(control);
}

static int start_monitor(struct client *client)
{
    if (monitors_add(&client->control->monitors, &client->monitor, &client->answer) < 0)
        return -1;
    client->state = CLIENT_MONITORING;
    look_soon(client->control);
    bufferevent_set_timeouts(client->stream, NULL, NULL);
    bufferevent_enable(client->stream, EV_READ);
    return 0;
}

static int start_answer(struct client *client)
{
    struct evbuffer *input = bufferevent_get_input(client->stream);
    const char *line = (const char *)evbuffer_pullup(input, -1);
    struct answer *answer = &client->answer;
    struct failure *failure = &answer->reply.failure;

    if (request_parse(line, client->request_length, &answer->request, failure) < 0)
        return -1;
    evbuffer_drain(input, evbuffer_get_length(input));
    if (answer->request.kind == REQUEST_RELOAD) {
        client->state = CLIENT_AWAITING_RELOAD;
        answer->agent.callbacks->request_reload(answer->agent.context);
        return 0;
    }
    client->state = CLIENT_LISTING;
    if (answer_start(answer) < 0 ||
        (answer->request.kind == REQUEST_MONITOR && start_monitor(client) < 0))
        return -1;
    /* It also tells a monitor that it will miss nothing from now on. */
    answer_head(answer);
    return 0;
}

/* The slice ends when the clock's millisecond does. */
static void serve_slice(struct client *client)
{
    if (client->state != CLIENT_ASKED)
        roster_refresh(&client->answer.roster, &client->answer.agent);
    else if (start_answer(client) < 0)
        finish(client);
    client->served_at = clock_now();
    while (has_work(client)) {
        bool has_more = answer_step(&client->answer);

        if (client->state == CLIENT_MONITORING && client->answer.reply.failure.exit_code == 0)
            client->monitor.is_looking = has_more;
        else if (!has_more)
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

static void on_drained(struct bufferevent *stream UNUSED, void *context)
{
    struct client *client = context;

    if (client->state == CLIENT_LEAVING && reply_backlog(&client->answer.reply) == 0)
        drop(client);
    else if (client->state == CLIENT_LISTING)
        schedule(client->control);
    else if (client->state == CLIENT_MONITORING)
        monitor_report_loss(&client->monitor);
}

static void on_trouble(struct bufferevent *stream UNUSED, short what UNUSED, void *context)
{
    drop(context);
}

static bool keeps_agent_waiting(const struct client *client)
{
    return client->state == CLIENT_ASKING || client->state == CLIENT_LEAVING ||
           (client->state == CLIENT_LISTING && !has_work(client));
}

static bool make_room(struct control *control)
{
    msec_t now = clock_now();

    if (control->client_count < MAX_CLIENTS)
        return true;
    for (struct client *client = first_client(control); client; client = next_client(client)) {
        if (keeps_agent_waiting(client) && now - client->served_at >= PATIENCE_MSEC) {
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
    client->answer.agent = control->agent;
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

static int start_listening(struct control *control, const char *run_dir)
{
    int error = socket_file_open(&control->file, run_dir);

    if (error < 0)
        return error;
    control->accepting =
        event_new(control->base, control->file.fd, EV_READ | EV_PERSIST, on_connection, control);
    control->resume = evtimer_new(control->base, resume, control);
    control->serving = evtimer_new(control->base, serve, control);
    control->looking = evtimer_new(control->base, look_for_denials, control);
    if (!control->accepting || !control->resume || !control->serving || !control->looking)
        return -ENOMEM;
    return event_add(control->accepting, NULL) < 0 ? -ENOMEM : 0;
}

static int exit_code_of(int error)
{
    if (error == -EACCES || error == -EPERM)
        return EX_NOPERM;
    if (error == -ENAMETOOLONG)
        return EX_USAGE;
    return error == -ENOMEM || error == -EMFILE || error == -ENFILE ? EX_OSERR : EX_CANTCREAT;
}

struct control *control_open(struct event_base *base, struct agent agent, const char *run_dir,
                             struct failure *failure)
{
    struct control *control = calloc(1, sizeof(*control));
    int error = -ENOMEM;

    if (control) {
        control->base = base;
        control->agent = agent;
        TAILQ_INIT(&control->clients);
        error = start_listening(control, run_dir);
    }
    if (error == 0)
        return control;
    failure_set(failure, exit_code_of(error),
                "cannot create the control socket: %s; give a --run-dir that can be written, in "
                "place of %s",
                strerror(-error), run_dir);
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
    if (control->looking)
        event_free(control->looking);
    socket_file_close(&control->file);
    free(control);
}

int control_add_name(struct control *control, const char *interface, struct failure *failure)
{
    int error = socket_file_link(&control->file, interface);

    if (error == 0)
        return 0;
    return failure_set(failure, exit_code_of(error),
                       "cannot create %s" BRIDGE_SOCKET_SUFFIX " in the run directory: %s; give "
                       "another --run-dir",
                       interface, strerror(-error));
}

void control_remove_name(struct control *control, const char *interface)
{
    socket_file_unlink(&control->file, interface);
    monitors_forget_bridge(&control->monitors, interface);
}

void control_reload_begin(struct control *control)
{
    for (struct client *client = first_client(control); client; client = next_client(client))
        if (client->state == CLIENT_AWAITING_RELOAD)
            client->state = CLIENT_RELOADING;
}

void control_reload_report(void *control, const char *path,
                           const struct policy_diagnostic *diagnostic)
{
    for (struct client *client = first_client(control); client; client = next_client(client))
        if (client->state == CLIENT_RELOADING)
            reply_row(&client->answer.reply, row_diagnostic(path, diagnostic));
}

void control_reload_end(struct control *control, bool reloaded)
{
    for (struct client *client = first_client(control); client; client = next_client(client)) {
        if (client->state != CLIENT_RELOADING)
            continue;
        if (!reloaded)
            failure_set(&client->answer.reply.failure, EX_CONFIG,
                        "the policy was not reloaded, and the agent keeps the one it had");
        finish(client);
    }
}

int control_set_metrics(struct control *control, const char *listen, struct failure *failure)
{
    return endpoint_move(&control->endpoint, control->base, control->agent, listen, failure);
}

void control_publish(struct control *control, const struct bridge *bridge,
                     const struct core_event *event)
{
    if (control && control->monitors.count > 0)
        monitors_publish(&control->monitors, bridge, event);
}

void control_publish_stream(struct control *control, const struct bridge *bridge,
                            const struct stream_event *event)
{
    if (control && control->monitors.count > 0)
        monitors_publish_stream(&control->monitors, bridge, event);
}
