// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What rtnetlink messages say about one network device. No I/O. */
#pragma once

#include "links/links.h"
#include "links/netlink.h"

struct spanning_tree {
    bool in_kernel, in_user_space;
    bool multiple;         /* MST: only the per-VLAN states count */
    bool changing;         /* the Topology Change flag */
    uint64_t change_timer; /* runs on the root bridge, and starts again with each change */
};

struct device {
    struct link_port port;     /* as a port of its master; no VLAN sets yet */
    struct link_bridge bridge; /* as the device that an agent serves */
    struct spanning_tree tree;
    bool ethernet, up, running;
    int master;
    char master_kind[16];
    int vlan_parent; /* for a VLAN device whose parent is in this namespace, else 0 */
    unsigned vlan_id;
    enum tag_kind vlan_tag;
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
/* Adds the VLANs in an RTM_NEWVLAN message to the port. */
void device_parse_vlans(const struct nlmsghdr *message, struct link_port *port);
/* RTM_NEWADDR or RTM_DELADDR. False unless it holds an IPv4 or IPv6 address. */
bool device_parse_address(const struct nlmsghdr *message, struct device_address *address);
bool device_is_link_local(const struct addr *address);

bool link_port_equal(const struct link_port *a, const struct link_port *b);
bool link_bridge_equal(const struct link_bridge *a, const struct link_bridge *b);
