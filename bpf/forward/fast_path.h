// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Copies a packet to its receivers at ingress, past the bridge. Whenever the outcome might differ
 * from the bridge's, the packet is left to the bridge and the egress filter. */
#pragma once

#include <linux/pkt_cls.h>

#include "decide/rules.h"
#include "decide/verdict.h"
#include "forward/vlan.h"

/* Lets the next filter, and then the bridge, have the packet. */
#define TC_CONTINUE TC_ACT_UNSPEC

/* With more, finding them is a small part of the cost. */
#define REMEMBERED_RECEIVERS 16

/* For more receivers than this, a bridge that goes by its MDB is faster than our copies. */
#define OWN_COPIES_MAX 2

/* The last receiver gets the packet itself, so each copy is made one step late. */
struct copier {
    __u32 bridge;
    __u16 pending;
    __u16 receiver_count;
    __u16 vlan;
    __be16 vlan_protocol; /* 0: tags stay as they are */
    __u16 tag_control;
    __u8 tagged;
    __u8 counting; /* makes no copies yet */
    __u16 receivers[REMEMBERED_RECEIVERS];
} __attribute__((aligned(8)));

/* The bridge learns addresses from what it forwards, so it gets one packet per sender and period.
 * Returns when the next is due, or 0 if it is this one. */
static __always_inline __u64 sender_known_until(struct bridge_state *bridge,
                                                const struct port_entry *port,
                                                const struct packet *packet)
{
    __u64 identity = packet->sender ^ bpf_cpu_to_be64(packet->vlan);
    struct sender_bucket *bucket =
        entry_at(&senders, ((identity + bridge->id) * 0x9e3779b97f4a7c15ULL) >> (64 - SENDER_BITS));
    typeof(&bucket->ways[0]) way;
    bool known;

    if (!bucket)
        return 0;
    if (bucket->ways[0].mac_and_vlan == identity && bucket->ways[0].bridge == bridge->id)
        way = &bucket->ways[0];
    else if (bucket->ways[1].mac_and_vlan == identity && bucket->ways[1].bridge == bridge->id)
        way = &bucket->ways[1];
    else
        way = bucket->ways[0].until < bucket->ways[1].until ? &bucket->ways[0] : &bucket->ways[1];

    known = way->mac_and_vlan == identity && way->bridge == bridge->id;
    if (known && way->ifindex == port->ifindex && packet->now < way->until)
        return way->until;
    /* If the sender moves back, a cached verdict on its old port would hide that from the bridge.
     */
    if (known && way->ifindex != port->ifindex)
        __sync_fetch_and_add(&bridge->epoch, 2);
    way->mac_and_vlan = identity;
    way->ifindex = port->ifindex;
    way->bridge = bridge->id;
    way->until = packet->now + bridge->learning_period;
    return 0;
}

static __always_inline bool has_simple_tags(const struct bridge_state *bridge,
                                            const struct packet *packet)
{
    return packet->tag_count == 0 ||
           (packet->tag_count == 1 && packet->ip_offset == ETH_HLEN && outer_vlan(packet) &&
            packet->outer.protocol == bridge->vlan_protocol);
}

static __always_inline bool suits_fast_path(const struct __sk_buff *skb,
                                            const struct bridge_state *bridge,
                                            const struct vlan_entry *vlan,
                                            const struct port_entry *port,
                                            const struct packet *packet)
{
    if (!port->fast_path || !packet->ordinary || skb->len > bridge->fast_max_length ||
        skb->len < packet->ip_offset + packet->ip_length)
        return false;
    if (bridge->vlan_aware &&
        (!has_simple_tags(bridge, packet) || !set_has(vlan->members, port->number)))
        return false;
    return is_filtered(bridge, domain_of(vlan, packet), packet);
}

static __always_inline bool retag(struct __sk_buff *skb, struct copier *copier, __u32 port)
{
    const struct vlan_entry *vlan = vlan_at(copier->bridge, copier->vlan);
    bool tagged = vlan && !set_has(vlan->untagged, port);

    if (tagged == copier->tagged)
        return true;
    if (tagged ? bpf_skb_vlan_push(skb, copier->vlan_protocol, copier->tag_control)
               : bpf_skb_vlan_pop(skb))
        return false;
    copier->tagged = tagged;
    return true;
}

/* Returns the TC action for the last copy. */
static __always_inline int send_pending(struct __sk_buff *skb, struct copier *copier, bool last)
{
    const struct port_entry *port = port_at(copier->bridge, copier->pending);
    bool ruled;

    if (!port || (copier->vlan_protocol && !retag(skb, copier, copier->pending))) {
        count_discards(copier->bridge, copier->pending, DISCARD_COPY_FAILED, 1);
        return TC_ACT_SHOT;
    }
    /* Receive rules and mcast_to_unicast are applied in one place only, at egress. */
    ruled = has_rules(port->receive_rules) || port->to_unicast;
    mark_copy(skb, copier->vlan, port->ifindex, ruled ? COPY_UNDER_RULES : COPY_DECIDED);
    if (last)
        return bpf_redirect(port->ifindex, 0);
    if (bpf_clone_redirect(skb, port->ifindex, 0) && !ruled)
        count_discards(copier->bridge, copier->pending, DISCARD_COPY_FAILED, 1);
    return TC_ACT_SHOT;
}

/* BPF has no such instruction, so count the ones below the lowest one. */
static __always_inline __u32 lowest_bit(__u64 word)
{
    word = (word - 1) & ~word;
    word -= (word >> 1) & 0x5555555555555555ULL;
    word = (word & 0x3333333333333333ULL) + ((word >> 2) & 0x3333333333333333ULL);
    return (((word + (word >> 4)) & 0x0f0f0f0f0f0f0f0fULL) * 0x0101010101010101ULL) >> 56;
}

__noinline int copy_to_ports(struct __sk_buff *skb, struct copier *copier, __u64 word, __u32 first)
{
    for (int i = 0; copier && i < 64 && word; i++, word &= word - 1) {
        if (copier->receiver_count && !copier->counting)
            send_pending(skb, copier, false);
        copier->pending = first + lowest_bit(word);
        copier->receivers[copier->receiver_count++ % REMEMBERED_RECEIVERS] = copier->pending;
    }
    return 0;
}

/* Serves the receivers of an earlier packet, and leaves the last one pending. */
__noinline int copy_again(struct __sk_buff *skb, struct copier *copier)
{
    for (int i = 0; copier && i < REMEMBERED_RECEIVERS && i < copier->receiver_count; i++) {
        if (i > 0)
            send_pending(skb, copier, false);
        copier->pending = copier->receivers[i];
    }
    return 0;
}

/* False, before any copy, if the bridge device is a receiver: only the bridge delivers locally. */
__noinline int copy_to_bank(struct __sk_buff *skb, const struct packet *packet,
                            const struct port_entry *from, struct copier *copier, __u32 bank)
{
    const struct bridge_state *bridge = packet ? bridge_at(packet->bridge) : NULL;
    const struct vlan_entry *vlan = packet ? vlan_at(packet->bridge, packet->vlan) : NULL;
    struct bank receivers;

    if (!bridge || !vlan || !from)
        return false;
    find_receivers(packet, domain_of(vlan, packet), bridge->banks, bank, &receivers);
#pragma unroll
    for (__u32 i = 0; i < BANK_WORDS; i++) {
        __u32 index = bank % BANK_COUNT * BANK_WORDS + i;
        __u64 word = receivers.ports[i];

        if (word)
            word &= deliverable(bridge, vlan, from, index);
        if (index == 0 && (word & (1ULL << PORT_LOCAL)))
            return false;
        if (word)
            copy_to_ports(skb, copier, word, index * 64);
    }
    return true;
}

static __always_inline void stamp_second(__u32 *stamp, const struct packet *packet)
{
    __u32 second = packet->now / NSEC_PER_SECOND + 1;

    /* cppcheck-suppress duplicateConditionalAssign ; a write would take the line from other CPUs */
    if (*stamp != second)
        *stamp = second;
}

/* Has the agent keep the MDB for this family. */
static __always_inline void ask_for_mdb(struct bridge_state *bridge, const struct packet *packet)
{
    stamp_second(packet->family == FAMILY_IPV4 ? &bridge->copied_second[FAMILY_IPV4]
                                               : &bridge->copied_second[FAMILY_IPV6],
                 packet);
}

static __always_inline bool is_leased(const struct bridge_state *bridge,
                                      const struct packet *packet)
{
    return packet->family == FAMILY_IPV4 ? bridge->leased[FAMILY_IPV4]
                                         : bridge->leased[FAMILY_IPV6];
}

/* Makes all copies but the last. Returns until when packets like this one may go the same way, or
 * 0 if this one is left to the bridge. If `copier`, which starts zeroed, comes back `counting`, all
 * of them are. */
static __always_inline __u64 start_fast_path(struct __sk_buff *skb, struct bridge_state *bridge,
                                             const struct port_entry *port,
                                             const struct packet *packet, struct copier *copier)
{
    const struct vlan_entry *vlan = vlan_at(packet->bridge, packet->vlan);
    bool may_copy = packet->now <= bridge->fast_path_until;
    __u64 until;

    copier->bridge = packet->bridge;
    copier->vlan = packet->vlan;
    if (!vlan)
        return 0;
    if (packet->now > bridge->drop_until) {
        copier->counting = true;
        if (is_filtered(bridge, domain_of(vlan, packet), packet))
            ask_for_mdb(bridge, packet);
        return 0;
    }
    if (!suits_fast_path(skb, bridge, vlan, port, packet))
        return 0;
    if (bridge->vlan_aware) {
        copier->vlan_protocol = bridge->vlan_protocol;
        copier->tagged = packet->tag_count != 0;
        copier->tag_control = bpf_ntohs(packet->outer.control) | packet->vlan;
    }
    until = sender_known_until(bridge, port, packet);
    if (!until)
        return 0;
    copier->counting = !may_copy || is_leased(bridge, packet);
    if (!copy_to_bank(skb, packet, port, copier, 0))
        return 0;
    for (__u32 bank = 1; bank < BANK_COUNT && bank < bridge->banks; bank++)
        copy_to_bank(skb, packet, port, copier, bank);
    if (copier->receiver_count > (may_copy ? OWN_COPIES_MAX : 0)) {
        ask_for_mdb(bridge, packet);
        if (copier->counting)
            return 0;
    }
    if (copier->counting)
        copy_again(skb, copier);
    copier->counting = false;
    return until;
}

static __always_inline int finish_fast_path(struct __sk_buff *skb, struct copier *copier,
                                            struct counter_entry *counter)
{
    counter->fast_path++;
    if (copier->receiver_count)
        return send_pending(skb, copier, true);
    counter->discards.no_listener++;
    return TC_ACT_SHOT;
}
