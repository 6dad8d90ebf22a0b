// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* MDB entries, from a dump and from notifications. */
#include "kernel/mdb_read.h"

#include <errno.h>
#include <event2/event.h>
#include <netinet/in.h>

#include <linux/filter.h>
#include <linux/if_bridge.h>
#include <linux/rtnetlink.h>

#include "kernel/model.h"
#include "kernel/vxlan.h"

/* Notifications read in one turn of the event loop. */
#define BATCH_DATAGRAMS 256

struct mdb_walk {
    const struct links *links;
    void (*visit)(void *context, const struct mdb_entry *entry);
    void *context;
    bool met_unknown_port; /* the model has yet to hear of it, or has heard that it left */
};

static int take_entry(const struct nlattr *info, void *context)
{
    const struct nlattr *table[MDBA_MDB_EATTR_MAX + 1];
    struct mdb_walk *walk = context;
    uint8_t source[sizeof(struct addr)] = {0};
    struct br_mdb_entry raw;
    struct mdb_entry entry;
    enum family family;

    if (!netlink_bytes(info, &raw, sizeof(raw)) ||
        (raw.addr.proto != htons(ETH_P_IP) && raw.addr.proto != htons(ETH_P_IPV6)))
        return MNL_CB_OK;
    family = raw.addr.proto == htons(ETH_P_IP) ? FAMILY_IPV4 : FAMILY_IPV6;
    netlink_parse_after(info, sizeof(raw), table, MDBA_MDB_EATTR_MAX);
    entry = (struct mdb_entry){
        .port = links_port_number(walk->links, (int)raw.ifindex),
        .vlan = raw.vid % VLAN_COUNT,
        .group = addr_from_wire(family, &raw.addr.u),
        .permanent = raw.state == MDB_PERMANENT,
        .implicit = raw.flags & MDB_FLAGS_STAR_EXCL,
    };
    if (netlink_bytes(table[MDBA_MDB_EATTR_SOURCE], source, family_addr_size(family)))
        entry.wanted = !(raw.flags & MDB_FLAGS_BLOCKED);
    else
        entry.wanted = netlink_number(table[MDBA_MDB_EATTR_GROUP_MODE]) != MCAST_INCLUDE;
    entry.source = addr_from_wire(family, source);
    if (entry.port < PORT_COUNT)
        walk->visit(walk->context, &entry);
    else
        walk->met_unknown_port = true;
    return MNL_CB_OK;
}

static int take_group(const struct nlattr *group, void *context)
{
    mnl_attr_parse_nested(group, take_entry, context);
    return MNL_CB_OK;
}

static void take_message(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *table[MDBA_MAX + 1];
    const struct br_port_msg *header = netlink_parse(message, sizeof(*header), table, MDBA_MAX);
    const struct mdb_walk *walk = context;

    if (header && (int)header->ifindex == walk->links->bridge.ifindex && table[MDBA_MDB])
        mnl_attr_parse_nested(table[MDBA_MDB], take_group, context);
}

int mdb_dump(const struct links *links, netlink_message_fn *each, void *context)
{
    struct netlink_request request;
    struct br_port_msg *header = netlink_begin(&request, RTM_GETMDB, NLM_F_DUMP, sizeof(*header));

    header->family = AF_BRIDGE;
    return links->plain ? 0 : netlink_ask(links->kernel->requests, &request, each, context);
}

int links_read_mdb(struct links *links, void (*visit)(void *context, const struct mdb_entry *entry),
                   void *context)
{
    struct mdb_walk walk = {links, visit, context, false};

    return mdb_dump(links, take_message, &walk) ?: walk.met_unknown_port ? -EINTR : 0;
}

struct notification {
    const struct links *links;
    unsigned port;
    bool added;
};

static void report_entry(void *context, const struct mdb_entry *entry)
{
    const struct notification *notification = context;
    const struct links *links = notification->links;

    links->callbacks.mdb_changed(links->context, entry, notification->added);
}

static void report_vxlan_entry(void *context, const struct vxlan_entry *entry)
{
    const struct notification *notification = context;
    const struct links *links = notification->links;

    links->callbacks.vxlan_mdb_changed(links->context, notification->port, entry,
                                       notification->added);
}

static void take_notification(const struct nlmsghdr *message, void *kernel)
{
    const struct br_port_msg *header = mnl_nlmsg_get_payload(message);

    if (mnl_nlmsg_get_payload_len(message) < sizeof(*header))
        return;
    for_each_port_of_device (known, kernel, (int)header->ifindex) {
        struct notification notification = {known->links, known->port.number,
                                            message->nlmsg_type == RTM_NEWMDB};
        struct mdb_walk walk = {known->links, report_entry, &notification, false};

        if (known->port.kind == PORT_KIND_LOCAL && known->links->callbacks.mdb_changed)
            take_message(message, &walk);
        if (port_is_vxlan(&known->port) && known->links->callbacks.vxlan_mdb_changed)
            vxlan_parse_mdb(message, report_vxlan_entry, &notification);
        if (walk.met_unknown_port && notification.added)
            report_entry(&notification, NULL);
    }
}

static void on_readable(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct kernel *kernel = context;
    const struct links *links;
    int error = 0;

    for (unsigned i = 0; !error && i < BATCH_DATAGRAMS; i++)
        error = netlink_take(kernel->mdb_notifications, take_notification, kernel);
    if (!error || error == -EAGAIN)
        return;
    TAILQ_FOREACH (links, &kernel->followed, in_kernel)
        if (!links->gone && links->callbacks.mdb_changed)
            links->callbacks.mdb_changed(links->context, NULL, true);
}

/* A notification has one entry, three attributes deep. What the kernel learns is of no interest. */
static int ignore_temporary_entries(struct mnl_socket *socket)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_B | BPF_ABS, NLMSG_LENGTH(sizeof(struct br_port_msg)) +
                                               3 * sizeof(struct nlattr) +
                                               offsetof(struct br_mdb_entry, state)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, MDB_PERMANENT, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, 0),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
    };
    struct sock_fprog program = {ARRAY_SIZE(code), code};

    return setsockopt(mnl_socket_get_fd(socket), SOL_SOCKET, SO_ATTACH_FILTER, &program,
                      sizeof(program));
}

/* On a socket of its own, so that a burst of entries cannot cost the news of a device. */
int mdb_subscribe(struct kernel *kernel)
{
    static const int group = RTNLGRP_MDB;

    kernel->mdb_notifications = netlink_subscribe(NETLINK_ROUTE, &group, 1);
    if (!kernel->mdb_notifications || ignore_temporary_entries(kernel->mdb_notifications) < 0)
        return -errno;
    kernel->mdb_readable = event_new(kernel->base, mnl_socket_get_fd(kernel->mdb_notifications),
                                     EV_READ | EV_PERSIST, on_readable, kernel);
    return kernel->mdb_readable && event_add(kernel->mdb_readable, NULL) == 0 ? 0 : -ENOMEM;
}
