// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A live model of one bridge (or plain interface) and its ports, kept over rtnetlink. */
#pragma once

#include <net/if.h>

#include "base/addr.h"
#include "base/failure.h"
#include "base/sets.h"

struct event_base;
struct links;

/* A plain interface is modelled as a bridge whose only port, number 1, is the wire. */
#define PORT_WIRE 1

struct link_port {
    unsigned number;
    int ifindex;
    char name[IF_NAMESIZE];
    char kind[16]; /* veth, tun, vxlan, bond...; empty for a NIC */
    unsigned mtu;
    bool forwarding;   /* up, with carrier, and in the forwarding state */
    const char *state; /* forwarding, learning, listening, blocking or disabled */
    bool isolated;
    bool hairpin;
    bool locked;
    bool learning;
    bool floods_multicast; /* mcast_flood is on and proxy_arp is off */
    bool multicast_to_unicast;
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
    bool is_bridge;
    uint8_t mac[6];
    bool vlan_aware;
    uint16_t vlan_protocol; /* host order */
    bool snooping;          /* the kernel's own */
    bool calls_iptables;    /* its own nf_call_iptables or nf_call_ip6tables */
    bool wants_everything;  /* promiscuous, all-multicast, or routing multicast */
    msec_t ageing_time;
};

/* The model is already up to date when a callback runs. A callback may call any function here but
 * links_poll and links_close. Keep no pointer to a port past the current turn of the event loop. */
struct links_callbacks {
    /* `before` is NULL for a new port and `after` for one that left. A number or an index that is
     * reused is reported as leaving, then new. */
    void (*port_changed)(void *context, const struct link_port *before,
                         const struct link_port *after);
    /* Also when only the addresses of the bridge, or of a VLAN device on it, changed. */
    void (*bridge_changed)(void *context, const struct link_bridge *before);
    void (*topology_changed)(void *context);
    void (*bridge_gone)(void *context); /* deleted, moved away, or a plain interface enslaved */
    /* TC filters or qdiscs changed on the port or the bridge device, or may have in an overrun. */
    void (*filters_changed)(void *context, unsigned port);
};

/* Reads the current state, for which no callback runs. `base` and `callbacks` may be NULL for a
 * snapshot. Given a port of a bridge, fails and names the bridge. */
struct links *links_open(struct event_base *base, const char *name,
                         const struct links_callbacks *callbacks, void *context,
                         struct failure *failure);
void links_close(struct links *links);
/* Call once a second: reads what the kernel changes without a notification. */
void links_poll(struct links *links);

const struct link_bridge *links_bridge(const struct links *links);
const struct port_set *links_ports(const struct links *links); /* always has PORT_LOCAL */
const struct link_port *links_port(const struct links *links, unsigned number); /* or NULL */
const struct link_port *links_port_named(const struct links *links, const char *name);
uint64_t links_overruns(const struct links *links); /* each was repaired by reading all again */

/* The primary IPv4 or the link-local IPv6 address of the bridge, for its untagged VLAN, or of the
 * VLAN device on top of it. */
bool links_address(const struct links *links, unsigned vlan, enum family family,
                   struct addr *address);
/* Whether the address is in a subnet of that same device. True if it has no subnet to judge by. */
bool links_is_on_link(const struct links *links, unsigned vlan, const struct addr *address);

/* These return a negative errno on failure. */
int links_set_snooping(struct links *links, bool on);
int links_count_static_groups(struct links *links); /* permanent MDB entries */

/* The clsact or ingress qdisc of a device. Ours are the BPF filters named mcsnoop_*. */
struct tc_census {
    bool has_clsact;
    bool has_ingress_qdisc;
    unsigned own_ingress, own_egress;
    unsigned foreign_ingress, foreign_egress;
};

int links_tc_census(struct links *links, int ifindex, struct tc_census *census);
