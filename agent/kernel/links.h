// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A live model of one bridge (or plain interface) and its ports, kept over rtnetlink. */
#pragma once

#include "base/addr.h"
#include "base/sets.h"
#include "kernel/firewall.h"
#include "kernel/kernel.h"
#include "policy/settings.h"
#include "port_kind.h"

struct links;
struct mdb_entry;
struct vxlan_entry;

/* A plain interface is modelled as a bridge whose only port, number 1, is the wire. */
#define PORT_WIRE 1

struct link_port {
    unsigned number;
    int ifindex;
    char name[IF_NAMESIZE];
    enum port_kind kind;
    char link_type[16]; /* veth, tun, vxlan, bond...; empty for a NIC */
    bool packet_info;   /* a tap that was opened without IFF_NO_PI */
    unsigned mtu;
    bool forwarding;   /* up, with carrier, and in the forwarding state */
    const char *state; /* forwarding, learning, listening, blocking or disabled */
    bool isolated;
    bool hairpin;
    bool locked;
    bool learning;
    bool floods_multicast; /* mcast_flood is on and proxy_arp is off */
    bool multicast_to_unicast;
    struct port_settings multicast; /* on PORT_LOCAL, the bridge's own mcast_router */
    bool router_in_a_vlan;          /* mcast_router is 2 in one of its VLANs */
    bool vlan_tunnel;
    bool offloaded;    /* a switch chip forwards for it */
    bool xdp_attached; /* any XDP program, ours or not */
    unsigned pvid;     /* 0: none. This and the next three are empty unless vlan_aware. */
    struct vlan_set member;
    struct vlan_set untagged;
    struct vlan_set forwarding_in; /* members whose per-VLAN state is forwarding */
    /* VLAN devices on the port take these before the bridge does. */
    struct vlan_set claimed[TAG_KIND_COUNT];
};

struct link_bridge {
    int ifindex;
    char name[IF_NAMESIZE];
    uint8_t mac[6];
    bool is_tunnel; /* its packets have no Ethernet header, and `mac` is made up */
    bool vlan_aware;
    uint16_t vlan_protocol; /* host order */
    bool snooping;          /* the kernel's own */
    bool snoops_per_vlan;   /* mcast_vlan_snooping */
    struct bridge_settings multicast;
    bool calls_iptables;   /* its own nf_call_iptables or nf_call_ip6tables */
    bool wants_everything; /* promiscuous, all-multicast, or routing multicast */
    bool counts_vlans;     /* vlan_stats_enabled, on a VLAN-aware bridge */
    bool runs_mrp;         /* then ports change their state without a notification */
    msec_t ageing_time;
};

/* The model is already up to date when a callback runs. A callback may call any function here but
 * links_follow and links_close. Keep no pointer to a port past the current turn of the event loop.
 */
struct links_callbacks {
    /* `before` is NULL for a new port and `after` for one that left. A number or an index that is
     * reused is reported as leaving, then new. So is a port that moves between two bridges. */
    void (*port_changed)(void *context, const struct link_port *before,
                         const struct link_port *after);
    /* Also for the addresses of the bridge or of a VLAN device on it, and for a VLAN's settings. */
    void (*bridge_changed)(void *context, const struct link_bridge *before);
    void (*topology_changed)(void *context);
    void (*port_rerouted)(void *context, unsigned port); /* a bond or team has failed over */
    /* The bridge has learned a MAC on a port. This one may not call back into the model. */
    void (*station_learned)(void *context, unsigned port, unsigned vlan, const uint8_t *mac);
    /* Deleted, moved away, or a plain interface enslaved. This one may call links_close. */
    void (*bridge_gone)(void *context);
    /* TC filters or qdiscs changed on the port or the bridge device, or may have in an overrun. */
    void (*filters_changed)(void *context, unsigned port);
    void (*firewall_changed)(void *context); /* links_firewall_obstacle may have a new answer */
    /* A permanent MDB entry came or went. With NULL, any may have. This one may not ask the kernel.
     */
    void (*mdb_changed)(void *context, const struct mdb_entry *entry, bool added);
    /* A VXLAN port has learned where a MAC is. With NULL, its flood list has changed. */
    void (*vxlan_fdb_changed)(void *context, unsigned port, const uint8_t *mac);
    /* As mdb_changed, for a VXLAN port's own table. */
    void (*vxlan_mdb_changed)(void *context, unsigned port, const struct vxlan_entry *entry,
                              bool added);
};

/* Reads the current state, for which no callback runs. Given a port of a bridge, fails and names
 * the bridge. Fails with EX_UNAVAILABLE if there is no such device. */
struct links *links_follow(struct kernel *kernel, const char *name,
                           const struct links_callbacks *callbacks, void *context,
                           struct failure *failure);
/* The same with sockets of its own, and never updated. */
struct links *links_snapshot(const char *name, struct failure *failure);
void links_close(struct links *links);
/* With NULL the model is kept up to date in silence. */
void links_set_callbacks(struct links *links, const struct links_callbacks *callbacks);
bool links_is_gone(const struct links *links);

const struct link_bridge *links_bridge(const struct links *links);
const struct port_set *links_ports(const struct links *links); /* always has PORT_LOCAL */
const struct link_port *links_port(const struct links *links, unsigned number); /* or NULL */
/* The bridge device, or the wire of a plain interface. */
const struct link_port *links_own_device(const struct links *links);
const struct link_port *links_port_named(const struct links *links, const char *name);
unsigned links_port_number(const struct links *links, int ifindex); /* or PORT_COUNT */
/* The VLANs whose multicast settings are not the kernel's defaults, by id, if snoops_per_vlan. */
const struct vlan_settings *links_vlan_settings(const struct links *links, size_t *count);
uint64_t links_overruns(const struct links *links); /* each was repaired by reading all again */

/* The primary IPv4 or the link-local IPv6 address of the bridge, for its untagged VLAN, or of the
 * VLAN device on top of it. */
bool links_address(const struct links *links, unsigned vlan, enum family family,
                   struct addr *address);
/* The subnets of the interface itself, but for link-local ones. Returns how many there are. */
size_t links_subnets(const struct links *links, struct prefix *subnets, size_t room);
/* Whether the address is in a subnet of that same device. True if it has no subnet to judge by. */
bool links_is_on_link(const struct links *links, unsigned vlan, const struct addr *address);

/* firewall_obstacle and firewall_stages for this bridge, after kernel_open_privileged. */
const char *links_firewall_obstacle(const struct links *links);
unsigned links_firewall_stages(const struct links *links);

enum tc_side {
    TC_INGRESS,
    TC_EGRESS,
    TC_SIDE_COUNT
};

/* The root qdisc that libvirt and Proxmox put beside an ingress qdisc: htb with this handle. */
#define TC_HTB_PARENT 0x10000

/* The filters for one direction. Ours are the BPF filters named mcsnoop_*. */
struct tc_chain {
    uint32_t parent; /* where they attach; 0 if there is no such place */
    bool shared;     /* with other devices, in a block */
    unsigned own, foreign;
    unsigned own_priority;
    unsigned ahead_priority; /* of the first that may end an IP packet's way before ours, or 0 */
};

/* A device's classic TC filters. Without a qdisc, the chains are those that clsact would have. */
struct filter_counts {
    bool has_clsact;
    bool has_ingress_qdisc;
    struct tc_chain chains[TC_SIDE_COUNT];
};

int links_count_filters(struct links *links, int ifindex, struct filter_counts *counts);
