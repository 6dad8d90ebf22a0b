// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A packet's VLAN, and what ingress tells egress about it.
 *
 * A VLAN-aware bridge removes the tag before TC egress runs, and a port may be untagged in several
 * VLANs. So ingress leaves the VLAN in tc_index, which clones inherit and egress clears.
 * A later TC filter overwrites that with its class id, so each CPU also notes its latest packet. */
#pragma once

#include "classify.h"

#define MARK_BITS 0xf000
#define MARK_VLAN 0xa000  /* with the VLAN id in the low bits */
#define MARK_LOCAL 0xb000 /* the agent's message for the local stack */

#define VLAN_UNKNOWN VLAN_COUNT

struct latest_packet {
    __u64 digest;
    __u32 vlan;
    __u32 decided_for; /* the ifindex that a copy is on its way to, with its verdict given */
};

DEFINE_MAP(latest, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct latest_packet, 1, 0);

static __always_inline void set_mark(struct __sk_buff *skb, __u32 mark)
{
    skb->tc_index = mark;
    /* Or the compiler may merge this store with another, which the verifier refuses. */
    barrier();
}

static __always_inline bool is_our_mark(__u32 mark)
{
    return (mark & MARK_BITS) == MARK_VLAN || mark == MARK_LOCAL;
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
    vlan = entry_at(&vlans, outer_vlan(packet));
    return vlan &&
           set_has(vlan->claimed[packet->outer.protocol == bpf_htons(ETH_P_8021AD) ? TAG_8021AD
                                                                                   : TAG_8021Q],
                   port->number);
}

static __always_inline __u64 digest_of(const struct packet *packet)
{
    return stream_hash(&packet->source, &packet->group) ^ packet->sender;
}

static __always_inline void mark_vlan(struct __sk_buff *skb, const struct packet *packet)
{
    struct latest_packet *noted = entry_at(&latest, 0);

    set_mark(skb, MARK_VLAN | packet->vlan);
    if (noted)
        *noted = (struct latest_packet){digest_of(packet), packet->vlan, 0};
}

/* A copy reaches egress before this CPU does anything else. `ifindex` is 0 if egress is to judge.
 */
static __always_inline void mark_copy(struct __sk_buff *skb, __u16 vlan, __u32 ifindex)
{
    struct latest_packet *noted = entry_at(&latest, 0);

    set_mark(skb, MARK_VLAN | vlan);
    if (noted)
        noted->decided_for = ifindex;
}

/* The mark alone will not do: any filter's class id may look like it. */
static __always_inline bool is_decided_copy(const struct __sk_buff *skb, __u32 mark)
{
    struct latest_packet *noted = (mark & MARK_BITS) == MARK_VLAN ? entry_at(&latest, 0) : NULL;

    if (!noted || noted->decided_for != skb->ifindex)
        return false;
    noted->decided_for = 0;
    return true;
}

/* What ingress found, or VLAN_UNKNOWN. A class id may look like a mark, so it has to fit. */
static __always_inline __u32 vlan_from_ingress(const struct bridge_state *bridge,
                                               const struct port_entry *port,
                                               const struct packet *packet, __u32 mark)
{
    const struct vlan_entry *marked = entry_at(&vlans, mark & VLAN_ID_BITS);
    const struct latest_packet *noted = entry_at(&latest, 0);

    if ((mark & MARK_BITS) == MARK_VLAN && marked &&
        (bridge->vlan_aware ? set_has(marked->members, port->number)
                            : (mark & VLAN_ID_BITS) == outer_vlan(packet)))
        return mark & VLAN_ID_BITS;
    if (noted && noted->digest == digest_of(packet) &&
        (bridge->vlan_aware || noted->vlan == outer_vlan(packet)))
        return noted->vlan;
    return VLAN_UNKNOWN;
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
