// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Each CPU remembers what the fast path did with a UDP stream, and does the same for the next
 * packets with the same headers. A shortcut holds for a second at most, and only while the epoch
 * stands: the agent ends that before it writes to any map. */
#pragma once

#include "fast_path.h"
#include "traffic.h"

#define SHORTCUT_BITS 10

/* All that the outcome depends on, but for the lengths and the checksum. */
struct signature {
    __u64 ifindex_and_tag;
    __u64 ethernet[2];
    __u64 addresses[4]; /* IPv4 has the first alone */
};

struct shortcut {
    struct signature signature;
    struct copier copier;
    __u64 until;
    __u32 epoch;
    __u32 max_length;
    __u32 traffic_slot;
    __u16 port;
    __u16 claims;
};

/* A shortcut in the making. A copy may come back in through a tunnel, on this CPU, and claim the
 * same place before this one is done. */
struct claim {
    struct shortcut *shortcut; /* NULL: the packet leaves none */
    __u32 epoch;               /* from before any other map was read */
    __u32 traffic_slot;
    __u16 number;
};

DEFINE_MAP(shortcuts, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct shortcut, 1U << SHORTCUT_BITS, 0);

/* False unless it is a UDP packet with a sound IP header, and no tag in the frame. */
static __always_inline bool read_signature(const struct __sk_buff *skb, const struct frame *frame,
                                           struct signature *signature)
{
    const struct ethhdr *ethernet = frame->start;
    const struct iphdr *ipv4 = (const void *)(ethernet + 1);
    const struct ipv6hdr *ipv6 = (const void *)(ethernet + 1);
    const __u32 *words = (const void *)(ethernet + 1);

    if ((const void *)(ipv4 + 1) > frame->end)
        return false;
    if (ethernet->h_proto == bpf_htons(ETH_P_IP)) {
        if (ipv4->protocol != IPPROTO_UDP || !is_ordinary_ipv4(words) ||
            skb->len < ETH_HLEN + (__u32)bpf_ntohs(ipv4->tot_len))
            return false;
        signature->addresses[0] = join_words(ipv4->saddr, ipv4->daddr);
        signature->addresses[1] = signature->addresses[2] = signature->addresses[3] = 0;
    } else {
        if (ethernet->h_proto != bpf_htons(ETH_P_IPV6) || (const void *)(ipv6 + 1) > frame->end ||
            ipv6->nexthdr != IPPROTO_UDP || ipv6->version != 6 ||
            skb->len < ETH_HLEN + sizeof(*ipv6) + bpf_ntohs(ipv6->payload_len))
            return false;
#pragma unroll
        for (int i = 0; i < 4; i++)
            signature->addresses[i] = join_words(words[2 + 2 * i], words[3 + 2 * i]);
    }
    /* Words are aligned from the IP header back. */
    signature->ethernet[0] = join_words(*(const __u16 *)ethernet, words[-3]);
    signature->ethernet[1] = join_words(words[-2], words[-1]);
    signature->ifindex_and_tag =
        join_words(skb->ifindex, skb->vlan_present ? skb->vlan_proto << 16 | skb->vlan_tci : 0);
    return true;
}

static __always_inline struct shortcut *shortcut_for(const struct signature *signature)
{
    const __u64 *addresses = signature->addresses;
    __u64 hash = (addresses[0] + addresses[1] * 3 + addresses[2] * 5 + addresses[3] * 7) ^
                 signature->ifindex_and_tag;

    return entry_at(&shortcuts,
                    ((hash ^ (hash >> 29)) * 0x9e3779b97f4a7c15ULL) >> (64 - SHORTCUT_BITS));
}

static __always_inline bool shortcut_applies(const struct shortcut *shortcut,
                                             const struct signature *signature, __u32 epoch,
                                             __u32 length)
{
    const __u64 *known = (const __u64 *)&shortcut->signature, *seen = (const __u64 *)signature;
    __u64 difference = shortcut->epoch ^ epoch;

#pragma unroll
    for (__u32 i = 0; i < sizeof(*signature) / sizeof(*seen); i++)
        difference |= known[i] ^ seen[i];
    return !difference && length <= shortcut->max_length &&
           bpf_ktime_get_coarse_ns() < shortcut->until;
}

/* Returns the packet's shortcut, or else claims a place for one. */
static __always_inline const struct shortcut *
find_shortcut(const struct __sk_buff *skb, const struct frame *frame, struct claim *claim)
{
    const struct bridge_state *bridge = entry_at(&state, 0);
    struct signature signature;
    struct shortcut *shortcut;

    if (!bridge || !read_signature(skb, frame, &signature))
        return NULL;
    claim->epoch = READ_ONCE(bridge->epoch);
    shortcut = shortcut_for(&signature);
    if (!shortcut || !epoch_is_steady(claim->epoch))
        return NULL;
    if (shortcut_applies(shortcut, &signature, claim->epoch, skb->len))
        return shortcut;
    shortcut->epoch = 0;
    shortcut->signature = signature;
    claim->shortcut = shortcut;
    claim->number = ++shortcut->claims;
    return NULL;
}

static __always_inline int follow_shortcut(struct __sk_buff *skb, const struct shortcut *shortcut)
{
    struct counter_entry *counter = entry_at(&counters, shortcut->port);
    struct copier copier = shortcut->copier;

    if (!counter)
        return TC_CONTINUE;
    count_packet(shortcut->traffic_slot, counter, skb->len);
    if (copier.receiver_count > 1)
        copy_again(skb, &copier);
    return finish_fast_path(skb, &copier, counter);
}

static __always_inline __u64 earlier(__u64 a, __u64 b)
{
    return a < b ? a : b;
}

/* Returns TC_CONTINUE for a packet that is left to the bridge. */
static __always_inline int forward_and_remember(struct __sk_buff *skb, struct bridge_state *bridge,
                                                const struct port_entry *port,
                                                const struct packet *packet,
                                                const struct claim *claim)
{
    struct copier copier = {};
    __u64 until = start_fast_path(skb, bridge, port, packet, &copier);
    struct counter_entry *counter = entry_at(&counters, port->number);
    struct shortcut *shortcut = claim->shortcut;

    if (!counter)
        return TC_CONTINUE;
    if (!until) {
        counter->slow_path++;
        return TC_CONTINUE;
    }
    if (shortcut && shortcut->claims == claim->number &&
        copier.receiver_count <= REMEMBERED_RECEIVERS) {
        until = earlier(until, (packet->now / NSEC_PER_SECOND + 1) * NSEC_PER_SECOND);
        shortcut->until = earlier(until, earlier(bridge->fast_path_until, bridge->agent_until));
        shortcut->copier = copier;
        shortcut->copier.tagged = packet->tag_count != 0;
        shortcut->max_length = bridge->fast_max_length;
        shortcut->traffic_slot = claim->traffic_slot;
        shortcut->port = port->number;
        shortcut->epoch = claim->epoch;
    }
    return finish_fast_path(skb, &copier, counter);
}
