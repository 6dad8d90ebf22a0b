// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What rtnetlink messages say about one network device. No I/O. */
#pragma once

#include "kernel/links.h"
#include "kernel/netlink.h"

struct spanning_tree {
    bool in_kernel, in_user_space;
    bool multiple;         /* MST: only the per-VLAN states count */
    bool changing;         /* the Topology Change flag */
    uint64_t change_timer; /* runs on the root bridge, and starts again with each change */
};

struct vlan_device {
    int parent; /* 0 unless it is a VLAN device whose parent is in this namespace */
    unsigned id;
    enum tag_kind tag;
};

struct device {
    struct link_port port;     /* as a port of its master; no VLAN sets yet */
    struct link_bridge bridge; /* as the device that an agent serves */
    struct spanning_tree tree;
    bool is_bridge, ethernet, up, running;
    bool failed_over;               /* the notification is about that */
    bool promiscuous_once;          /* and that alone is why it wants everything */
    enum router_setting own_router; /* of a bridge */
    int master;
    char master_kind[16];
    struct vlan_device vlan;
};

struct device_address {
    int ifindex;
    unsigned vlan; /* of the VLAN device; 0 for the bridge itself */
    struct addr local;
    struct prefix subnet;
    bool can_query; /* a primary IPv4 address, or a link-local one that has passed DAD */
};

/* RTM_NEWLINK or RTM_DELLINK, of AF_UNSPEC or AF_BRIDGE. False if it is cut short. */
bool device_parse(const struct nlmsghdr *message, struct device *device);
bool device_is_enslaved(const struct device *device);
/* Adds the VLANs in an RTM_NEWVLAN message to the port. */
void device_parse_vlans(const struct nlmsghdr *message, struct link_port *port);
/* From the IFLA_BR_ attributes of a bridge, or from the global options of a VLAN. */
struct bridge_settings device_parse_settings(const struct nlattr *const *table, bool of_vlan);
/* The ifindex, if an RTM_NEWLINK that was asked for with RTEXT_FILTER_MRP lists an instance, or 0.
 */
int device_running_mrp(const struct nlmsghdr *message);
/* Whether an RTM_NEWNEIGH names a further unicast address that the device listens to. */
bool device_has_extra_mac(const struct nlmsghdr *message, int ifindex);
/* RTM_NEWADDR or RTM_DELADDR. False unless it holds an IPv4 or IPv6 address. */
bool device_parse_address(const struct nlmsghdr *message, struct device_address *address);
bool device_is_link_local(const struct addr *address);

bool link_port_equal(const struct link_port *a, const struct link_port *b);
bool link_bridge_equal(const struct link_bridge *a, const struct link_bridge *b);
