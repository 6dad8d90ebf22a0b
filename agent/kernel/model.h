// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The inside of `struct kernel` and `struct links`.
 *
 * A notification or a poll only marks what to read again. A resync then asks the kernel for the
 * present state of what is marked, and the differences are committed and reported. So a late
 * notification cannot bring back an old state, repairing an overrun is the same resync with
 * everything marked, and no request is open while a callback runs. */
#pragma once

#include <sys/queue.h>

#include "base/log.h"
#include "kernel/device_table.h"

struct address_list {
    struct device_address *items;
    size_t count;
};

struct vlan_settings_list {
    struct vlan_settings *items;
    size_t count;
};

/* More new ports than this in one batch are cheaper to find with a dump. */
#define NEWCOMER_MAX 16
#define PORT_BUCKETS 1024
#define BRIDGES_PER_POLL 32

enum port_mark {
    MARK_CHANGED, /* PORT_LOCAL stands for the bridge as well */
    MARK_LEFT,    /* even if it is back by now */
    MARK_STOPPED, /* stopped forwarding, even if it forwards again by now */
    MARK_REROUTED,
    MARK_FILTERS,
    MARK_COUNT
};

struct marks {
    bool everything;
    bool overrun;
    bool addresses;
    bool bridge_left;
    bool firewall;
    struct port_set ports[MARK_COUNT];
    int newcomers[NEWCOMER_MAX];
    unsigned newcomer_count;
};

struct known_port {
    struct link_port port;
    uint8_t mac[6];
    struct links *links;
    LIST_ENTRY(known_port) in_bucket;
};

/* Holds what was read and is not yet committed. */
struct resync {
    struct marks marks;
    struct link_bridge bridge;
    struct spanning_tree tree;
    bool bridge_gone;
    struct known_port *found[PORT_COUNT];
    struct address_list addresses; /* if marks.addresses */
    bool has_vlan_settings;
    struct vlan_settings_list vlan_settings;
};

struct links {
    struct kernel *kernel;
    struct links_callbacks callbacks;
    void *context;
    TAILQ_ENTRY(links) in_kernel;
    TAILQ_ENTRY(links) in_marked;
    bool queued; /* in the kernel's `marked` */
    bool owns_kernel;

    struct link_bridge bridge;
    struct spanning_tree tree;
    bool plain;      /* an interface, not a bridge */
    bool runs_mrp;   /* as last polled */
    bool mrp_listed; /* in the current dump */
    bool gone;
    struct port_set numbers;
    struct known_port **ports; /* by number */
    unsigned port_capacity;
    struct address_list addresses;
    struct vlan_settings_list vlan_settings;

    struct marks marks;
    bool incomplete; /* a reading failed or was interrupted: the next poll makes up for it */
    struct log_limit failure_log;
};

TAILQ_HEAD(links_queue, links);
LIST_HEAD(port_bucket, known_port);

struct kernel {
    struct event_base *base;
    struct mnl_socket *requests, *notifications, *mdb_notifications;
    struct event *readable, *mdb_readable;
    struct firewall *firewall;
    int packet_socket;
    uint64_t socket_cookie;
    candidate_fn *appeared;
    void *context;

    struct device_table devices;
    bool devices_stale;
    struct links_queue followed; /* in the order of their turns to be polled */
    size_t left_in_round;
    struct links_queue marked;
    /* The ports of all links that are not gone, by ifindex. A plain interface is two of them. */
    struct port_bucket buckets[PORT_BUCKETS];
    uint64_t overruns;
    struct log_limit failure_log;
};

/* NOLINTBEGIN(bugprone-macro-parentheses): the first argument is a name being declared */
#define for_each_port_of_device(known, kernel, index)                             \
    for (struct known_port *known = kernel_find_port(kernel, index, NULL); known; \
         known = kernel_find_port(kernel, index, known))
/* NOLINTEND(bugprone-macro-parentheses) */

/* kernel.c */
struct known_port *kernel_find_port(const struct kernel *kernel, int ifindex,
                                    const struct known_port *after);
/* Queues the links for a resync, and returns the marks to add to. */
struct marks *links_mark(struct links *links);
void links_unqueue(struct links *links);

/* links.c */
struct known_port *links_known_port(const struct links *links, unsigned number);
/* The links may be closed by the time this returns 0. */
int links_resync(struct links *links);

/* notifications.c */
struct mnl_socket *notifications_subscribe(struct mnl_socket *requests);
void notifications_mark(const struct nlmsghdr *message, void *context);

/* mdb_read.c */
int mdb_subscribe(struct kernel *kernel);
/* The kernel answers for all bridges. */
int mdb_dump(const struct links *links, netlink_message_fn *each, void *context);

/* multicast.c */
int vlan_settings_read(const struct links *links, struct vlan_settings_list *list);

/* poll.c */
void poll_mark(struct kernel *kernel);

/* resync.c */
int resync_read(struct links *links, struct resync *resync);
void resync_release(struct resync *resync);

/* commit.c */
void commit_resync(struct links *links, struct resync *resync);
/* Takes the ports out of the kernel's index. */
void commit_gone(struct links *links);

/* addresses.c */
int addresses_read(const struct links *links, struct address_list *list);
bool addresses_equal(const struct address_list *a, const struct address_list *b);
