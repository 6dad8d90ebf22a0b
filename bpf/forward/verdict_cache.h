// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Each CPU remembers what ingress did with a UDP stream, and does the same for the next
 * packets with the same headers. A cached verdict holds for a second at most, and only while the
 * epoch stands: the agent ends that before it writes to any map. */
#pragma once

#include "forward/fast_path.h"
#include "forward/watch.h"

#define VERDICT_CACHE_BITS 10

/* All that the outcome depends on, but for the lengths and the checksum. */
struct signature {
    __u64 ifindex_and_tag;
    __u64 ethernet[2];
    __u64 addresses[4]; /* IPv4 has the first alone */
};

struct cached_verdict {
    struct signature signature;
    struct copier copier;
    struct watch_order watch;
    struct tick tick;
    __u64 until;
    __u64 digest; /* of a packet that is left to the bridge and needs a mark, else 0 */
    __u32 epoch;
    __u32 max_length;
    __u32 traffic_slot;
    __u16 port;
    __u16 fills;
};

/* A verdict on its way into the cache. A copy may come back in through a tunnel, on this CPU, and
 * take the same place before this one is done. */
struct cache_fill {
    struct cached_verdict *cached; /* NULL: the packet leaves none */
    struct watch_order watch;
    __u32 epoch; /* from before the port's settings and the tables were read */
    __u32 traffic_slot;
    __u16 number;
};

DEFINE_MAP(verdict_cache, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct cached_verdict,
           1U << VERDICT_CACHE_BITS, 0);

/* False unless it is a single UDP packet with a sound IP header, and no tag in the frame. */
static __always_inline bool read_signature(const struct __sk_buff *skb, const struct frame *frame,
                                           struct signature *signature)
{
    const struct ethhdr *ethernet = frame->start;
    const struct iphdr *ipv4 = (const void *)(ethernet + 1);
    const struct ipv6hdr *ipv6 = (const void *)(ethernet + 1);
    const __u32 *words = (const void *)(ethernet + 1);

    if ((const void *)(ipv4 + 1) > frame->end || skb->gso_size)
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

static __always_inline __u32 cache_index(const struct signature *signature)
{
    const __u64 *addresses = signature->addresses;
    __u64 hash = (addresses[0] + addresses[1] * 3 + addresses[2] * 5 + addresses[3] * 7) ^
                 signature->ifindex_and_tag;

    return ((hash ^ (hash >> 29)) * 0x9e3779b97f4a7c15ULL) >> (64 - VERDICT_CACHE_BITS);
}

static __always_inline bool same_signature(const struct signature *a, const struct signature *b)
{
    const __u64 *left = (const __u64 *)a, *right = (const __u64 *)b;
    __u64 difference = 0;

#pragma unroll
    for (__u32 i = 0; i < sizeof(*a) / sizeof(*left); i++)
        difference |= left[i] ^ right[i];
    return !difference;
}

static __always_inline bool verdict_applies(struct cached_verdict *cached,
                                            const struct signature *signature, __u32 length)
{
    const struct bridge_state *bridge = bridge_at(cached->copier.bridge);

    return same_signature(&cached->signature, signature) && bridge &&
           cached->epoch == READ_ONCE(bridge->epoch) && length <= cached->max_length &&
           time_by_tick(&cached->tick) < cached->until;
}

/* Returns the packet's cached verdict, or else reserves a place for one. */
static __always_inline const struct cached_verdict *
find_cached_verdict(const struct __sk_buff *skb, const struct frame *frame, struct cache_fill *fill)
{
    struct signature signature;
    struct cached_verdict *cached;

    if (!read_signature(skb, frame, &signature))
        return NULL;
    cached = entry_at(&verdict_cache, cache_index(&signature));
    if (!cached || verdict_applies(cached, &signature, skb->len))
        return cached;
    cached->until = 0;
    cached->signature = signature;
    fill->cached = cached;
    fill->number = ++cached->fills;
    return NULL;
}

static __always_inline int repeat_verdict(struct __sk_buff *skb,
                                          const struct cached_verdict *cached)
{
    struct copier copier = cached->copier;
    struct counter_entry *counter = counters_at(copier.bridge, cached->port);

    if (!counter)
        return TC_CONTINUE;
    count_packets(traffic_at(copier.bridge, cached->traffic_slot), counter, 1, skb->len);
    watch_skb(skb, cached->watch);
    if (copier.counting) {
        if (cached->digest)
            mark_vlan(skb, copier.vlan, cached->digest);
        counter->slow_path++;
        return TC_CONTINUE;
    }
    if (copier.receiver_count > 1)
        copy_again(skb, &copier);
    return finish_fast_path(skb, &copier, counter);
}

static __always_inline __u64 earlier(__u64 a, __u64 b)
{
    return a < b ? a : b;
}

static __always_inline __u64 end_of_second(__u64 now)
{
    return (now / NSEC_PER_SECOND + 1) * NSEC_PER_SECOND;
}

/* Returns TC_CONTINUE for a packet that is left to the bridge. */
static __always_inline int forward_and_remember(struct __sk_buff *skb, struct bridge_state *bridge,
                                                const struct port_entry *port,
                                                const struct packet *packet,
                                                const struct cache_fill *fill)
{
    struct copier copier = {};
    __u64 until = start_fast_path(skb, bridge, port, packet, &copier);
    struct counter_entry *counter = counters_at(port->bridge, port->number);
    struct cached_verdict *cached = fill->cached;

    if (!counter)
        return TC_CONTINUE;
    if (cached && cached->fills == fill->number && epoch_is_steady(fill->epoch) &&
        (copier.counting || (until && copier.receiver_count <= REMEMBERED_RECEIVERS))) {
        __u64 watched =
            earlier(copier.receiver_count ? bridge->fast_path_until : bridge->drop_until,
                    bridge->agent_until);

        cached->until =
            earlier(end_of_second(packet->now), until ? earlier(until, watched) : ~0ULL);
        cached->digest = needs_mark(bridge, port, packet) ? digest_of(packet) ?: 1 : 0;
        cached->copier = copier;
        cached->copier.tagged = packet->tag_count != 0;
        cached->max_length = bridge->fast_max_length;
        cached->traffic_slot = fill->traffic_slot;
        cached->watch = fill->watch;
        cached->port = port->number;
        cached->epoch = fill->epoch;
    }
    if (!until) {
        counter->slow_path += packet->segments;
        return TC_CONTINUE;
    }
    return finish_fast_path(skb, &copier, counter);
}
