// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Turns rtnetlink notifications into marks on what must be read again. */
#include <arpa/inet.h>

#include <linux/filter.h>
#include <linux/if_bridge.h>
#include <linux/netconf.h>
#include <linux/rtnetlink.h>

#include "kernel/model.h"
#include "kernel/traits.h"
#include "kernel/vxlan.h"

/* The kernel announces its answer to RTM_GETQDISC to every listener. Taking that for a change
 * would make each count of filters cause the next. Of the many changes to neighbours, only a
 * bridge's new entries matter, and the entries that a VXLAN device loses. */
static int ignore_own_requests(struct mnl_socket *notifications, struct mnl_socket *requests)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_H | BPF_ABS, offsetof(struct nlmsghdr, nlmsg_type)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, htons(RTM_DELNEIGH), 0, 2),
        BPF_STMT(BPF_LD | BPF_B | BPF_ABS, NLMSG_HDRLEN + offsetof(struct ndmsg, ndm_flags)),
        BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, NTF_SELF, 1, 5),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, htons(RTM_NEWNEIGH), 0, 2),
        BPF_STMT(BPF_LD | BPF_B | BPF_ABS, NLMSG_HDRLEN + offsetof(struct ndmsg, ndm_family)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, AF_BRIDGE, 3, 2),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct nlmsghdr, nlmsg_pid)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, htonl(mnl_socket_get_portid(requests)), 0, 1),
        BPF_STMT(BPF_RET | BPF_K, 0),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
    };
    struct sock_fprog program = {ARRAY_SIZE(code), code};

    return setsockopt(mnl_socket_get_fd(notifications), SOL_SOCKET, SO_ATTACH_FILTER, &program,
                      sizeof(program));
}

struct mnl_socket *notifications_subscribe(struct mnl_socket *requests)
{
    static const int groups[] = {RTNLGRP_LINK,         RTNLGRP_BRVLAN,      RTNLGRP_TC,
                                 RTNLGRP_IPV4_IFADDR,  RTNLGRP_IPV6_IFADDR, RTNLGRP_IPV4_NETCONF,
                                 RTNLGRP_IPV6_NETCONF, RTNLGRP_NEIGH};
    struct mnl_socket *notifications = netlink_subscribe(NETLINK_ROUTE, groups, ARRAY_SIZE(groups));

    if (notifications && ignore_own_requests(notifications, requests) < 0) {
        netlink_close(notifications);
        return NULL;
    }
    return notifications;
}

static void mark_port(const struct known_port *known, enum port_mark mark)
{
    port_set_put(&links_mark(known->links)->ports[mark], known->port.number, true);
}

static void mark_device(const struct kernel *kernel, int ifindex, enum port_mark mark)
{
    for_each_port_of_device (known, kernel, ifindex)
        mark_port(known, mark);
}

static void mark_addresses(const struct kernel *kernel, int ifindex)
{
    for_each_port_of_device (known, kernel, ifindex)
        if (known->port.number == PORT_LOCAL)
            links_mark(known->links)->addresses = true;
}

static void mark_newcomer(struct marks *marks, int ifindex)
{
    for (unsigned i = 0; i < marks->newcomer_count; i++)
        if (marks->newcomers[i] == ifindex)
            return;
    if (marks->newcomer_count < NEWCOMER_MAX)
        marks->newcomers[marks->newcomer_count++] = ifindex;
    else
        marks->everything = true;
}

/* All that the table holds is in the notification itself. */
static void note_device(struct kernel *kernel, const struct device *device, bool deleted)
{
    const struct device_entry *entry = device_table_find(&kernel->devices, device->port.ifindex);
    int vlan_parent = entry ? entry->vlan.parent : device->vlan.parent;

    if (vlan_parent && (deleted || !entry)) {
        mark_device(kernel, vlan_parent, MARK_CHANGED);
        mark_addresses(kernel, vlan_parent);
    }
    if (deleted)
        device_table_remove(&kernel->devices, device->port.ifindex);
    else if (device_table_put(&kernel->devices, device) < 0)
        kernel->devices_stale = true;
}

static void note_port(struct links *links, const struct device *device, bool deleted)
{
    unsigned number = links_port_number(links, device->port.ifindex);

    if (number == PORT_LOCAL)
        return;
    if (number == PORT_COUNT) {
        if (!deleted)
            mark_newcomer(links_mark(links), device->port.ifindex);
    } else if (deleted || !device->running) {
        mark_port(links->ports[number], deleted ? MARK_LEFT : MARK_STOPPED);
    }
}

/* What XDP can see depends on the offloads of its device, and on those of a veth's far end. */
static void note_offloads(const struct kernel *kernel, const struct nlmsghdr *message, int ifindex)
{
    const struct nlattr *table[IFLA_MAX + 1];
    bool changed;

    netlink_parse(message, sizeof(struct ifinfomsg), table, IFLA_MAX);
    changed = netlink_number(table[IFLA_EVENT]) == IFLA_EVENT_FEATURES;
    if (changed)
        mark_device(kernel, ifindex, MARK_FILTERS);
    /* The far end may also have left this namespace, or come into it. */
    if (changed || message->nlmsg_type == RTM_DELLINK ||
        !device_table_find(&kernel->devices, ifindex))
        mark_device(kernel, device_peer(message), MARK_FILTERS);
}

static void note_link(struct kernel *kernel, const struct nlmsghdr *message)
{
    const struct ifinfomsg *header = mnl_nlmsg_get_payload(message);
    bool deleted = message->nlmsg_type == RTM_DELLINK;
    struct device device;

    if (!device_parse(message, &device))
        return;
    if (header->ifi_family == AF_UNSPEC) {
        note_offloads(kernel, message, header->ifi_index);
        note_device(kernel, &device, deleted);
    }
    for_each_port_of_device (known, kernel, header->ifi_index) {
        mark_port(known, MARK_CHANGED);
        if (device.failed_over)
            mark_port(known, MARK_REROUTED);
        if (known->port.number == PORT_LOCAL && deleted && header->ifi_family == AF_UNSPEC)
            known->links->marks.bridge_left = true;
    }
    for_each_port_of_device (master, kernel, device.master)
        if (master->port.kind == PORT_KIND_LOCAL)
            note_port(master->links, &device, deleted);
}

static void note_vlans(const struct kernel *kernel, const struct nlmsghdr *message)
{
    const struct nlattr *table[BRIDGE_VLANDB_MAX + 1];
    const struct br_vlan_msg *header =
        netlink_parse(message, sizeof(*header), table, BRIDGE_VLANDB_MAX);

    if (!header)
        return;
    for_each_port_of_device (known, kernel, (int)header->ifindex) {
        mark_port(known, MARK_CHANGED);
        /* Moving a VLAN to another MST instance changes its state on every port. */
        if (table[BRIDGE_VLANDB_GLOBAL_OPTIONS] && known->links->tree.multiple &&
            known->port.kind == PORT_KIND_LOCAL)
            known->links->marks.everything = true;
    }
}

static void note_address(const struct kernel *kernel, const struct nlmsghdr *message)
{
    struct device_address address;
    const struct device_entry *entry;

    if (!device_parse_address(message, &address))
        return;
    mark_addresses(kernel, address.ifindex);
    entry = device_table_find(&kernel->devices, address.ifindex);
    if (entry)
        mark_addresses(kernel, entry->vlan.parent);
}

static void note_filters(const struct kernel *kernel, const struct nlmsghdr *message)
{
    const struct tcmsg *header = mnl_nlmsg_get_payload(message);
    struct links *links;

    if (mnl_nlmsg_get_payload_len(message) < sizeof(*header))
        return;
    mark_device(kernel, header->tcm_ifindex, MARK_FILTERS);
    /* A shared block does not say which devices use it. */
    if ((unsigned)header->tcm_ifindex == TCM_IFINDEX_MAGIC_BLOCK)
        TAILQ_FOREACH (links, &kernel->followed, in_kernel)
            links_mark(links)->ports[MARK_FILTERS] = links->numbers;
}

/* The only sign that a routing daemon has made a device all-multicast. */
static void note_routing(const struct kernel *kernel, const struct nlmsghdr *message)
{
    const struct nlattr *table[NETCONFA_MAX + 1];
    const struct device_entry *entry;
    int ifindex;

    if (!netlink_parse(message, sizeof(struct netconfmsg), table, NETCONFA_MAX) ||
        !table[NETCONFA_MC_FORWARDING])
        return;
    ifindex = (int)netlink_number(table[NETCONFA_IFINDEX]);
    mark_device(kernel, ifindex, MARK_CHANGED);
    entry = device_table_find(&kernel->devices, ifindex);
    if (entry)
        mark_device(kernel, entry->vlan.parent, MARK_CHANGED);
}

static void note_remote(const struct kernel *kernel, int ifindex, const uint8_t mac[6], bool added)
{
    bool is_flood_list = memcmp(mac, (const uint8_t[6]){0}, 6) == 0;

    for_each_port_of_device (known, kernel, ifindex) {
        const struct links *links = known->links;

        if (port_is_vxlan(&known->port) && links->callbacks.vxlan_fdb_changed &&
            (is_flood_list || added))
            links->callbacks.vxlan_fdb_changed(links->context, known->port.number,
                                               is_flood_list ? NULL : mac);
    }
}

static void note_station(const struct kernel *kernel, const struct nlmsghdr *message)
{
    const struct nlattr *table[NDA_MAX + 1];
    const struct ndmsg *header = netlink_parse(message, sizeof(*header), table, NDA_MAX);
    uint8_t mac[6];

    if (!header || !netlink_bytes(table[NDA_LLADDR], mac, sizeof(mac)))
        return;
    if (header->ndm_flags & NTF_SELF)
        note_remote(kernel, header->ndm_ifindex, mac, message->nlmsg_type == RTM_NEWNEIGH);
    if (message->nlmsg_type == RTM_DELNEIGH)
        return;
    for_each_port_of_device (master, kernel, (int)netlink_number(table[NDA_MASTER])) {
        const struct links *links = master->links;

        if (master->port.kind == PORT_KIND_LOCAL && links->callbacks.station_learned)
            links->callbacks.station_learned(links->context,
                                             links_port_number(links, header->ndm_ifindex),
                                             (unsigned)netlink_number(table[NDA_VLAN]), mac);
    }
}

void notifications_mark(const struct nlmsghdr *message, void *context)
{
    struct kernel *kernel = context;

    switch (message->nlmsg_type) {
    case RTM_NEWLINK:
    case RTM_DELLINK:
        note_link(kernel, message);
        break;
    case RTM_NEWVLAN:
    case RTM_DELVLAN:
        note_vlans(kernel, message);
        break;
    case RTM_NEWADDR:
    case RTM_DELADDR:
        note_address(kernel, message);
        break;
    case RTM_NEWQDISC:
    case RTM_DELQDISC:
    case RTM_NEWTFILTER:
    case RTM_DELTFILTER:
    case RTM_DELCHAIN:
        note_filters(kernel, message);
        break;
    case RTM_NEWNEIGH:
    case RTM_DELNEIGH:
        note_station(kernel, message);
        break;
    case RTM_NEWNETCONF:
        note_routing(kernel, message);
        break;
    default:
        break;
    }
}
