// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A packet's VLAN, and what ingress tells egress about it.
 *
 * A VLAN-aware bridge removes the tag before TC egress runs, and a port may be untagged in several
 * VLANs. So ingress leaves the VLAN in tc_index, which clones inherit and egress clears.
 * Any other TC filter may put its class id there, and that may look like our mark. So each CPU also
 * notes its latest packet, which tells unless the packet has waited in a queue. */
#pragma once

#include "forward/traffic.h"

#define MARK_BITS 0xf000
#define MARK_VLAN 0xa000  /* with the VLAN id in the low bits */
#define MARK_LOCAL 0xb000 /* the agent's message for the local stack */

#define VLAN_UNKNOWN VLAN_COUNT
#define VLAN_UNSEEN (VLAN_COUNT + 1) /* nothing shows that the packet has passed ingress */

/* What the fast path leaves for egress to do. */
enum copy_kind {
    COPY_NONE, /* not the fast path's: everything */
    COPY_UNDER_RULES,
    COPY_DECIDED
};

struct latest_packet {
    __u64 digest;
    __u16 vlan;
    __u16 copy_kind;
    __u32 decided_for; /* the ifindex that a copy of the fast path is on its way to */
};

DEFINE_MAP(latest, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct latest_packet, 1, 0);

static __always_inline void set_mark(struct __sk_buff *skb, __u32 mark)
{
    skb->tc_index = mark;
    /* Or the compiler may merge this store with another, which the verifier refuses. */
    barrier();
}

static __always_inline __u16 outer_vlan(const struct packet *packet)
{
    return bpf_ntohs(packet->outer.control) & VLAN_ID_BITS;
}

static __always_inline __u16 vlan_on_port(const struct bridge_state *bridge,
                                          const struct port_entry *port,
                                          const struct packet *packet)
{
    __u16 tagged = outer_vlan(packet);

    if (!bridge->vlan_aware)
        return tagged;
    return tagged && packet->outer.protocol == bridge->vlan_protocol ? tagged : port->pvid;
}

/* Such frames pass the port's hooks but never the bridge. */
static __always_inline bool belongs_to_vlan_device(const struct port_entry *port,
                                                   const struct packet *packet)
{
    const struct vlan_entry *vlan;

    if (!port->claims_vlans || !outer_vlan(packet))
        return false;
    vlan = vlan_at(port->bridge, outer_vlan(packet));
    return vlan &&
           set_has(vlan->claimed[packet->outer.protocol == bpf_htons(ETH_P_8021AD) ? TAG_8021AD
                                                                                   : TAG_8021Q],
                   port->number);
}

static __always_inline __u64 digest_of(const struct packet *packet)
{
    return stream_hash(&packet->source, &packet->group) ^ packet->sender ^ packet->bridge;
}

/* Unmarked, a tagged frame would pass at egress for one that a VLAN device there has sent, and one
 * of the bridge device's for one that a program has sent on the port. */
static __always_inline bool needs_mark(const struct bridge_state *bridge,
                                       const struct port_entry *port, const struct packet *packet)
{
    return bridge->vlan_aware || packet->vlan || port->kind == PORT_KIND_LOCAL;
}

static __always_inline void mark_vlan(struct __sk_buff *skb, __u16 vlan, __u64 digest)
{
    struct latest_packet *noted = entry_at(&latest, 0);

    set_mark(skb, MARK_VLAN | vlan);
    if (noted)
        *noted = (struct latest_packet){.digest = digest, .vlan = vlan};
}

/* A copy reaches egress before this CPU does anything else. */
static __always_inline void mark_copy(struct __sk_buff *skb, __u16 vlan, __u32 ifindex,
                                      enum copy_kind kind)
{
    struct latest_packet *noted = entry_at(&latest, 0);

    set_mark(skb, MARK_VLAN | vlan);
    if (noted) {
        noted->copy_kind = kind;
        noted->decided_for = ifindex;
    }
}

/* The mark alone will not do: any filter's class id may look like it. */
static __always_inline enum copy_kind take_copy(struct __sk_buff *skb)
{
    struct latest_packet *noted =
        (skb->tc_index & MARK_BITS) == MARK_VLAN ? entry_at(&latest, 0) : NULL;

    if (!noted || noted->decided_for != skb->ifindex)
        return COPY_NONE;
    noted->decided_for = 0;
    set_mark(skb, 0);
    return noted->copy_kind;
}

static __always_inline bool could_leave_in(const struct bridge_state *bridge,
                                           const struct port_entry *port,
                                           const struct packet *packet, __u32 id)
{
    const struct vlan_entry *vlan;

    if (!bridge->vlan_aware)
        return id == outer_vlan(packet);
    vlan = vlan_at(port->bridge, id);
    return vlan && set_has(vlan->members, port->number);
}

/* What ingress found, VLAN_UNKNOWN or VLAN_UNSEEN. Clears the mark unless it is somebody else's. */
__noinline __u32 take_vlan(struct __sk_buff *skb, const struct bridge_state *bridge,
                           const struct port_entry *port, const struct packet *packet)
{
    const struct latest_packet *noted = entry_at(&latest, 0);
    __u32 by_mark = skb->tc_index ^ MARK_VLAN, by_note = VLAN_UNSEEN;

    if (!bridge || !noted || !port || !packet)
        return VLAN_UNSEEN;
    if (noted->digest == digest_of(packet) && could_leave_in(bridge, port, packet, noted->vlan))
        by_note = noted->vlan;
    /* On an unaware bridge the mark of VLAN 0 tells nothing, and may be a class id. */
    if (!could_leave_in(bridge, port, packet, by_mark) || (!bridge->vlan_aware && !by_mark))
        return by_note;
    if (bridge->vlan_aware && by_mark != by_note) {
        /* Either a class id, or our mark on a packet that has waited. */
        if (packet->kind != PACKET_DATA && by_note != VLAN_UNSEEN)
            return by_note;
        if (packet->kind == PACKET_DATA &&
            !has_arrived_in_vlan(packet, by_mark, bridge->traffic_mask))
            return by_note == VLAN_UNSEEN ? VLAN_UNKNOWN : by_note;
        if (by_note != VLAN_UNSEEN)
            return VLAN_UNKNOWN;
    }
    set_mark(skb, 0);
    return by_mark;
}

/* By the frame alone. A port may be untagged in several VLANs, so its PVID says nothing here. */
static __always_inline __u32 vlan_on_the_way_out(const struct bridge_state *bridge,
                                                 const struct packet *packet)
{
    __u32 tagged = outer_vlan(packet);

    if (bridge->vlan_aware && (!tagged || packet->outer.protocol != bridge->vlan_protocol))
        return VLAN_UNKNOWN;
    return tagged;
}
