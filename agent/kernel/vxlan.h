// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A VXLAN device's flood list, its stations and its own MDB (Linux 6.4). Our entries carry a
 * routing protocol number of their own, so anybody can find them after a crash.
 *
 * Functions that return an int give 0 or a negative errno. */
#pragma once

#include "kernel/links.h"

struct nlmsghdr;

/* As in the FDB: zero stands for the device's own port, VNI or way out. */
struct vxlan_remote {
    struct addr address;
    uint32_t vni;
    uint32_t ifindex;
    uint32_t udp_port;
};

/* A packet follows the entries of its source and group, else those of its group, else those of the
 * unspecified group, and else the flood list. Link-scope groups skip the third step. */
struct vxlan_entry {
    int device;
    struct addr group;
    struct addr source; /* unspecified for any */
    struct vxlan_remote remote;
    bool ours;
};

/* The caller frees `items`, also after a failure. */
struct vxlan_entries {
    struct vxlan_entry *items;
    size_t count;
};

static inline bool port_is_vxlan(const struct link_port *port)
{
    return port->kind == PORT_KIND_DEVICE && strcmp(port->link_type, "vxlan") == 0;
}

/* Why the device's MDB cannot be used, or NULL. */
const char *vxlan_obstacle(struct links *links, int device);
/* Sets only the `remote` of each item. */
int vxlan_read_flood_list(struct links *links, int device, struct vxlan_entries *list);
/* False unless the FDB has the MAC behind one remote. */
bool vxlan_locate(struct links *links, int device, const uint8_t mac[6], struct addr *remote);

/* Device 0 stands for all of the namespace. */
int vxlan_read_mdb(struct links *links, int device, struct vxlan_entries *list);
int vxlan_write(struct links *links, const struct vxlan_entry *entry, bool present);
/* These two remove our entries: from a device that need not be a port any more, and from ports. */
int vxlan_clear(struct links *links, int device);
int vxlan_clear_ports(struct links *links, const struct port_set *ports);
/* The same for all ports. Returns 0 or -1. */
int vxlan_unprune(struct links *links, struct failure *failure);

/* Visits the entries in an RTM_NEWMDB or RTM_DELMDB message of a VXLAN device. */
void vxlan_parse_mdb(const struct nlmsghdr *message,
                     void (*visit)(void *context, const struct vxlan_entry *entry), void *context);
