// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Turns rtnetlink notifications into marks on what must be read again. */
#include <arpa/inet.h>

#include <linux/filter.h>
#include <linux/if_bridge.h>
#include <linux/netconf.h>
#include <linux/rtnetlink.h>

#include "links/model.h"

/* The kernel announces its answer to RTM_GETQDISC to every listener. Taking that for a change
 * would make each census cause the next. */
static int ignore_own_requests(struct mnl_socket *notices, struct mnl_socket *requests)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct nlmsghdr, nlmsg_pid)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, htonl(mnl_socket_get_portid(requests)), 0, 1),
        BPF_STMT(BPF_RET | BPF_K, 0),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
    };
    struct sock_fprog program = {ARRAY_SIZE(code), code};

    return setsockopt(mnl_socket_get_fd(notices), SOL_SOCKET, SO_ATTACH_FILTER, &program,
                      sizeof(program));
}

struct mnl_socket *notices_subscribe(struct mnl_socket *requests)
{
    static const int groups[] = {RTNLGRP_LINK,        RTNLGRP_BRVLAN,      RTNLGRP_TC,
                                 RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV6_IFADDR, RTNLGRP_IPV4_NETCONF,
                                 RTNLGRP_IPV6_NETCONF};
    struct mnl_socket *notices = netlink_subscribe(NETLINK_ROUTE, groups, ARRAY_SIZE(groups));

    if (notices && ignore_own_requests(notices, requests) < 0) {
        netlink_close(notices);
        return NULL;
    }
    return notices;
}

static void mark_device(struct links *links, struct port_set *marks, int ifindex)
{
    unsigned number = model_port_number(links, ifindex);

    if (number < PORT_COUNT)
        port_set_put(marks, number, true);
    if (ifindex == links->bridge.ifindex)
        port_set_put(marks, PORT_LOCAL, true);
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

/* A VLAN device's parent and id never change, so the notification itself is enough. */
static void note_vlan_device(struct links *links, const struct device *device, bool deleted)
{
    const struct vlan_device *known = vlan_devices_find(links, device->port.ifindex);
    int parent = known ? known->parent : device->vlan_parent;

    if (known && deleted)
        vlan_devices_remove(links, known);
    else if (known || deleted || !parent)
        return;
    else if (vlan_devices_add(links, device) < 0)
        links->marks.everything = true;
    mark_device(links, &links->marks.ports, parent);
    if (parent == links->bridge.ifindex)
        links->marks.addresses = true;
}

static void note_link(struct links *links, const struct nlmsghdr *message)
{
    const struct ifinfomsg *header = mnl_nlmsg_get_payload(message);
    bool deleted = message->nlmsg_type == RTM_DELLINK;
    struct marks *marks = &links->marks;
    struct device device;
    unsigned number;

    if (!device_parse(message, &device))
        return;
    if (header->ifi_family == AF_UNSPEC)
        note_vlan_device(links, &device, deleted);
    mark_device(links, &marks->ports, header->ifi_index);
    if (header->ifi_index == links->bridge.ifindex) {
        marks->bridge_left = marks->bridge_left || (deleted && header->ifi_family == AF_UNSPEC);
        return;
    }
    if (!links->bridge.is_bridge || device.master != links->bridge.ifindex)
        return;
    number = model_port_number(links, header->ifi_index);
    if (number == PORT_COUNT) {
        if (!deleted)
            mark_newcomer(marks, header->ifi_index);
    } else if (deleted) {
        port_set_put(&marks->left, number, true);
    } else if (!device.running) {
        port_set_put(&marks->stopped, number, true);
    }
}

static void note_vlans(struct links *links, const struct nlmsghdr *message)
{
    const struct nlattr *table[BRIDGE_VLANDB_MAX + 1];
    const struct br_vlan_msg *header =
        netlink_parse(message, sizeof(*header), table, BRIDGE_VLANDB_MAX);

    if (!header)
        return;
    mark_device(links, &links->marks.ports, (int)header->ifindex);
    /* Moving a VLAN to another MST instance changes its state on every port. */
    if (table[BRIDGE_VLANDB_GLOBAL_OPTIONS] && links->tree.multiple &&
        (int)header->ifindex == links->bridge.ifindex)
        links->marks.everything = true;
}

static void note_address(struct links *links, const struct nlmsghdr *message)
{
    struct device_address address;
    const struct vlan_device *vlan;

    if (!device_parse_address(message, &address))
        return;
    vlan = vlan_devices_find(links, address.ifindex);
    if (address.ifindex == links->bridge.ifindex || (vlan && vlan->parent == links->bridge.ifindex))
        links->marks.addresses = true;
}

static void note_filters(struct links *links, const struct nlmsghdr *message)
{
    const struct tcmsg *header = mnl_nlmsg_get_payload(message);

    if (mnl_nlmsg_get_payload_len(message) < sizeof(*header))
        return;
    /* A shared block does not say which devices use it. */
    if ((unsigned)header->tcm_ifindex == TCM_IFINDEX_MAGIC_BLOCK)
        links->marks.filters = links->numbers;
    else
        mark_device(links, &links->marks.filters, header->tcm_ifindex);
}

/* The only sign that a routing daemon has made a device all-multicast. */
static void note_routing(struct links *links, const struct nlmsghdr *message)
{
    const struct nlattr *table[NETCONFA_MAX + 1];

    if (netlink_parse(message, sizeof(struct netconfmsg), table, NETCONFA_MAX) &&
        table[NETCONFA_MC_FORWARDING])
        port_set_put(&links->marks.ports, PORT_LOCAL, true);
}

void notices_mark(const struct nlmsghdr *message, void *context)
{
    struct links *links = context;

    switch (message->nlmsg_type) {
    case RTM_NEWLINK:
    case RTM_DELLINK:
        note_link(links, message);
        break;
    case RTM_NEWVLAN:
    case RTM_DELVLAN:
        note_vlans(links, message);
        break;
    case RTM_NEWADDR:
    case RTM_DELADDR:
        note_address(links, message);
        break;
    case RTM_NEWQDISC:
    case RTM_DELQDISC:
    case RTM_NEWTFILTER:
    case RTM_DELTFILTER:
    case RTM_DELCHAIN:
        note_filters(links, message);
        break;
    case RTM_NEWNETCONF:
        note_routing(links, message);
        break;
    default:
        break;
    }
}
