// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Each CPU remembers which of the bridge's copies egress has let pass, on the terms of the verdict
 * cache. */
#pragma once

#include "forward/verdict_cache.h"

struct passage {
    struct signature signature;
    __u64 origin; /* the port that it came by, and the mark that it got there */
};

struct cached_passage {
    struct passage passage;
    struct tick tick;
    __u64 until;
    __u32 epoch;
    __u16 bridge;
    __u16 mark; /* as egress leaves it */
};

DEFINE_MAP(egress_cache, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct cached_passage,
           1U << VERDICT_CACHE_BITS, 0);

/* The packet's place, or NULL if it can have none. */
static __always_inline struct cached_passage *
find_passage(const struct __sk_buff *skb, const struct frame *frame, struct passage *passage)
{
    if (!read_signature(skb, frame, &passage->signature))
        return NULL;
    passage->origin = join_words(skb->ingress_ifindex, skb->tc_index);
    return entry_at(&egress_cache, cache_index(&passage->signature));
}

static __always_inline bool passes_again(struct __sk_buff *skb, struct cached_passage *cached,
                                         const struct passage *passage)
{
    const struct bridge_state *bridge = bridge_at(cached->bridge);

    if (!same_signature(&cached->passage.signature, &passage->signature) ||
        cached->passage.origin != passage->origin || !bridge ||
        cached->epoch != READ_ONCE(bridge->epoch) || time_by_tick(&cached->tick) >= cached->until)
        return false;
    set_mark(skb, cached->mark);
    return true;
}

/* `cached` gets the packet's place. */
static __always_inline bool passes_by_cache(struct __sk_buff *skb, const struct frame *frame,
                                            struct cached_passage **cached)
{
    struct passage passage;

    *cached = find_passage(skb, frame, &passage);
    return *cached && passes_again(skb, *cached, &passage);
}

/* `mark` and `epoch` are from before the tables were read. The signature is read anew, since
 * keeping it meanwhile would take too much of the stack. */
static __always_inline void remember_passage(struct __sk_buff *skb, struct cached_passage *cached,
                                             const struct packet *packet, __u32 mark, __u32 epoch)
{
    struct frame frame = frame_from_skb(skb);

    if (!epoch_is_steady(epoch) || !read_signature(skb, &frame, &cached->passage.signature))
        return;
    cached->passage.origin = join_words(skb->ingress_ifindex, mark);
    cached->until = end_of_second(packet->now);
    cached->epoch = epoch;
    cached->bridge = packet->bridge;
    cached->mark = skb->tc_index;
}
