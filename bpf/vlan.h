// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A packet's VLAN, and what ingress tells egress about it.
 *
 * A VLAN-aware bridge removes the tag before TC egress runs, and a port may be untagged in several
 * VLANs. So ingress leaves the VLAN in tc_index, which clones inherit and egress clears. */
#pragma once

#include "classify.h"

#define MARK_BITS 0xf000
#define MARK_VLAN 0xa000    /* with the VLAN id in the low bits */
#define MARK_DECIDED 0xb000 /* ingress has given the verdict for this copy */

static __always_inline bool is_our_mark(__u32 mark)
{
    return (mark & MARK_BITS) == MARK_VLAN || mark == MARK_DECIDED;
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
