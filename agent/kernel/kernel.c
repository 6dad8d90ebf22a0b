// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Opens the sockets that all bridges share, and keeps their models current from the event loop. */
#include <assert.h>
#include <errno.h>
#include <event2/event.h>
#include <sys/socket.h>

#include "kernel/model.h"

/* Notifications read in one turn of the event loop. */
#define BATCH_DATAGRAMS 256
/* Only a limit. Frames that wait in one port's qdisc count against it, and must leave room for
 * those of all other ports. */
#define SEND_BUFFER_BYTES (64 << 20)

struct known_port *kernel_find_port(const struct kernel *kernel, int ifindex,
                                    const struct known_port *after)
{
    struct known_port *known = after
                                   ? LIST_NEXT(after, in_bucket)
                                   : LIST_FIRST(&kernel->buckets[(unsigned)ifindex % PORT_BUCKETS]);

    while (known && known->port.ifindex != ifindex)
        known = LIST_NEXT(known, in_bucket);
    return known;
}

struct marks *links_mark(struct links *links)
{
    if (!links->queued)
        TAILQ_INSERT_TAIL(&links->kernel->marked, links, in_marked);
    links->queued = true;
    return &links->marks;
}

void links_unqueue(struct links *links)
{
    if (links->queued)
        TAILQ_REMOVE(&links->kernel->marked, links, in_marked);
    links->queued = false;
}

/* By index and not by pointer, because `visit` may do anything. */
static void visit_candidates(struct kernel *kernel, bool only_news, candidate_fn *visit,
                             void *context)
{
    struct candidate candidate = {0};
    struct device_entry *entry;

    while ((entry = device_table_after(&kernel->devices, candidate.ifindex))) {
        bool wanted = only_news ? entry->is_news : entry->is_candidate;

        candidate = entry->identity;
        if (only_news)
            entry->is_news = false;
        if (wanted && visit)
            visit(context, &candidate);
    }
}

void kernel_each_candidate(struct kernel *kernel, candidate_fn *visit, void *context)
{
    visit_candidates(kernel, false, visit, context);
}

static void report_changes(struct kernel *kernel)
{
    struct links *links;

    while ((links = TAILQ_FIRST(&kernel->marked))) {
        int error = links_resync(links);

        if (error)
            log_limited(&links->failure_log, LEVEL_WARNING,
                        "%s: cannot read its state: %s; trying again", links->bridge.name,
                        strerror(-error));
    }
    if (kernel->devices.has_news) {
        kernel->devices.has_news = false;
        visit_candidates(kernel, true, kernel->appeared, kernel->context);
    }
}

/* While devices come and go, no dump may ever be consistent. What an interrupted one holds is
 * still true, and the next poll dumps again. */
static int read_devices(struct kernel *kernel)
{
    int error = device_table_read(&kernel->devices, kernel->requests);

    kernel->devices_stale = error != 0;
    return error == -EINTR ? 0 : error;
}

/* Any VLAN device may have come or gone unseen, so every bridge is read again too. */
static void read_everything_again(struct kernel *kernel, bool overrun)
{
    int error = read_devices(kernel);
    struct links *links;

    if (error)
        log_limited(&kernel->failure_log, LEVEL_WARNING,
                    "cannot list the network devices: %s; trying again", strerror(-error));
    TAILQ_FOREACH (links, &kernel->followed, in_kernel) {
        links_mark(links)->everything = true;
        if (overrun) {
            links->marks.overrun = true;
            links->marks.ports[MARK_FILTERS] = links->numbers;
        }
    }
}

static void take_notifications(struct kernel *kernel)
{
    int error = 0;

    for (unsigned i = 0; !error && i < BATCH_DATAGRAMS; i++)
        error = netlink_take(kernel->notifications, notifications_mark, kernel);
    if (error && error != -EAGAIN) {
        kernel->overruns++;
        read_everything_again(kernel, true);
    }
}

static void on_readable(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    take_notifications(context);
    report_changes(context);
}

static void on_firewall_changed(void *context)
{
    struct kernel *kernel = context;
    struct links *links;

    TAILQ_FOREACH (links, &kernel->followed, in_kernel)
        links_mark(links)->firewall = true;
    report_changes(kernel);
}

void kernel_poll(struct kernel *kernel)
{
    if (kernel->devices_stale)
        read_everything_again(kernel, false);
    if (kernel->notifications)
        take_notifications(kernel);
    poll_mark(kernel);
    report_changes(kernel);
    if (kernel->firewall)
        firewall_poll(kernel->firewall);
}

static int open_rtnetlink(struct kernel *kernel)
{
    int error;

    kernel->requests = netlink_open(NETLINK_ROUTE);
    if (!kernel->requests)
        return -errno;
    /* Subscribing before the first reading leaves no gap. */
    if (kernel->base) {
        kernel->notifications = notifications_subscribe(kernel->requests);
        if (!kernel->notifications)
            return -errno;
        kernel->readable = event_new(kernel->base, mnl_socket_get_fd(kernel->notifications),
                                     EV_READ | EV_PERSIST, on_readable, kernel);
        if (!kernel->readable || event_add(kernel->readable, NULL) < 0)
            return -ENOMEM;
        error = mdb_subscribe(kernel);
        if (error)
            return error;
    }
    error = read_devices(kernel);
    report_changes(kernel);
    return error;
}

struct kernel *kernel_open(struct event_base *base, candidate_fn *appeared, void *context,
                           struct failure *failure)
{
    struct kernel *kernel = calloc(1, sizeof(*kernel));
    int error = -ENOMEM;

    if (kernel) {
        kernel->base = base;
        kernel->packet_socket = -1;
        TAILQ_INIT(&kernel->followed);
        TAILQ_INIT(&kernel->marked);
        error = open_rtnetlink(kernel);
    }
    if (error) {
        failure_set(failure, EX_OSERR, "cannot read the network devices over netlink: %s",
                    strerror(-error));
        kernel_close(kernel);
        return NULL;
    }
    kernel->appeared = appeared;
    kernel->context = context;
    return kernel;
}

int kernel_open_privileged(struct kernel *kernel, struct failure *failure)
{
    int buffer = SEND_BUFFER_BYTES, fd;
    socklen_t size = sizeof(kernel->socket_cookie);

    assert(kernel->base && !kernel->firewall);
    kernel->firewall = firewall_open(kernel->base, on_firewall_changed, kernel, failure);
    if (!kernel->firewall)
        return -1;
    /* Protocol 0: it receives nothing. */
    fd = kernel->packet_socket = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || getsockopt(fd, SOL_SOCKET, SO_COOKIE, &kernel->socket_cookie, &size) != 0)
        return failure_set(failure, errno == EPERM ? EX_NOPERM : EX_OSERR,
                           "cannot open a packet socket: %s; it needs CAP_NET_RAW and AF_PACKET",
                           strerror(errno));
    setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &buffer, sizeof(buffer));
    return 0;
}

uint64_t kernel_socket_cookie(const struct kernel *kernel)
{
    return kernel->socket_cookie;
}

void kernel_close(struct kernel *kernel)
{
    if (!kernel)
        return;
    assert(TAILQ_EMPTY(&kernel->followed));
    if (kernel->readable)
        event_free(kernel->readable);
    if (kernel->mdb_readable)
        event_free(kernel->mdb_readable);
    netlink_close(kernel->mdb_notifications);
    firewall_close(kernel->firewall);
    cleanup_close(&kernel->packet_socket);
    netlink_close(kernel->notifications);
    netlink_close(kernel->requests);
    free(kernel->devices.entries);
    free(kernel);
}
