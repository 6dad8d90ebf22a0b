// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Gives the packets of watched streams to the meter. order_watch() decides, and its result may be
 * cached with a verdict. Whichever hook decides a packet's fate then calls watch_skb() or
 * watch_xdp(), once.
 *
 * A stream's counts have no lock. Its packets come by one queue, and so by one CPU at a time. */
#pragma once

#include "forward/traffic.h"
#include "meter/datagram.h"

/* The most that UDP_SEGMENT or a receive offload puts in one buffer. */
#define SEGMENTS_MAX 128
/* One call reads the TS packets of a usual datagram, and says whether more follow. */
#define TS_BATCH 8
/* The headers take 28 bytes at least. */
#define USUAL_FRAME_MAX (28 + TS_BATCH * TS_PACKET_SIZE)
#define DIRECT_OFFSET_MAX 0x3fff

DEFINE_TABLE(watches, BPF_MAP_TYPE_ARRAY, __u32, struct watch_entry, 1, RESIZABLE);
DEFINE_TABLE(streams, BPF_MAP_TYPE_ARRAY, __u32, struct stream_entry, 1, RESIZABLE);

enum watch_mode {
    WATCH_NOT,
    WATCH_IF_KNOWN, /* it has no slot in `traffic` to remember the answer in */
    WATCH_ALWAYS
};

struct watch_order {
    union {
        struct {
            __u16 bridge;
            __u16 vlan;
            __u16 port;
            __u8 ip_offset;
            __u8 mode;
        };
        __u64 word;
    };
};

METER_INLINE const __u8 *meter_peek(const struct frame *frame, __u32 offset, __u32 size,
                                    __u8 *spare)
{
    __u64 bounded = offset;

    barrier_var(bounded);
    if (bounded <= DIRECT_OFFSET_MAX) {
        const __u8 *bytes = (const __u8 *)frame->start + bounded;

        barrier_var(bytes);
        __builtin_assume(bytes != NULL);
        if ((const void *)(bytes + size) <= frame->end)
            return bytes;
    }
    return frame->hook != HOOK_NONE && frame_copy(frame, offset, spare, size) ? spare : NULL;
}

static __always_inline __u64 differs_within(const union packet_address *address,
                                            const union packet_address *prefix,
                                            const union packet_address *mask)
{
    return ((address->halves[0] ^ prefix->halves[0]) & mask->halves[0]) |
           ((address->halves[1] ^ prefix->halves[1]) & mask->halves[1]);
}

struct watch_search {
    const struct packet *packet;
    bool found;
};

static long try_watch(__u32 index, struct watch_search *search)
{
    const struct packet *packet = search->packet;
    const struct watch_entry *watch = find_in(&watches_of, packet->bridge, &index);

    search->found =
        watch && !(differs_within(&packet->group, &watch->group, &watch->group_mask) |
                   differs_within(&packet->source, &watch->source, &watch->source_mask) |
                   (packet->family ^ watch->family));
    return search->found;
}

/* A flow's slot in `traffic` remembers whether it is watched, so the list is searched once. */
__noinline int choose_watch_mode(const struct bridge_state *bridge, const struct packet *packet,
                                 __u32 port, struct traffic_entry *flow)
{
    struct watch_search search = {packet, false};
    __u32 generation;

    if (!bridge || !packet || !set_has(bridge->reachable, port))
        return WATCH_NOT;
    if (!flow)
        return WATCH_IF_KNOWN;
    generation = READ_ONCE(bridge->watch_generation);
    if ((flow->watch & ~1U) != generation) {
        bpf_loop(bridge->watch_count, try_watch, &search, 0);
        flow->watch = generation | search.found;
    }
    return flow->watch & 1 ? WATCH_ALWAYS : WATCH_NOT;
}

static __always_inline bool may_be_watched(const struct bridge_state *bridge,
                                           const struct traffic_entry *flow)
{
    return bridge->watch_count && !(flow && flow->watch == bridge->watch_generation);
}

/* `flow` is NULL for a packet that has no slot in `traffic`. */
static __always_inline struct watch_order order_watch(const struct bridge_state *bridge,
                                                      const struct packet *packet, __u32 port,
                                                      struct traffic_entry *flow)
{
    struct watch_order order = {};

    if (!may_be_watched(bridge, flow))
        return order;
    order.mode = choose_watch_mode(bridge, packet, port, flow);
    order.bridge = packet->bridge;
    order.vlan = packet->vlan;
    order.port = port;
    order.ip_offset = packet->ip_offset;
    return order;
}

static __always_inline struct watch_order order_watch_in_slot(const struct bridge_state *bridge,
                                                              const struct packet *packet,
                                                              __u32 port, __u32 traffic_slot)
{
    if (!bridge->watch_count)
        return (struct watch_order){};
    return order_watch(bridge, packet, port, traffic_at(packet->bridge, traffic_slot));
}

static __always_inline struct stream_entry *stream_at(__u32 bridge, __u32 slot)
{
    slot %= STREAM_SLOTS;
    return find_in(&streams_of, bridge, &slot);
}

static __always_inline bool stream_has_key(const struct stream_entry *entry,
                                           const struct stream_key *key)
{
    const __u64 *known = (const __u64 *)&entry->key, *seen = (const __u64 *)key;
    __u64 difference = READ_ONCE(entry->use) ^ SLOT_LIVE;

#pragma unroll
    for (__u32 i = 0; i < sizeof(*key) / sizeof(*seen); i++)
        difference |= known[i] ^ seen[i];
    return !difference;
}

/* The stream's slot, which is claimed if need be, or -1. */
__noinline int find_watched_slot(__u32 id, const struct stream_key *key, __u32 home, __u32 mode)
{
    struct bridge_state *bridge = bridge_at(id);
    struct stream_entry *entry;
    __u32 i;

    if (!bridge || !key)
        return -1;
    for (i = 0; i < STREAM_PROBES; i++) {
        entry = stream_at(id, home + i);
        if (!entry)
            return -1;
        if (stream_has_key(entry, key))
            return (home + i) % STREAM_SLOTS;
    }
    if (mode != WATCH_ALWAYS)
        return -1;
    for (i = 0; i < STREAM_PROBES; i++) {
        entry = stream_at(id, home + i);
        if (!entry || READ_ONCE(entry->use) != SLOT_FREE)
            continue;
        /* The other CPU may be claiming it for this very stream. */
        if (__sync_val_compare_and_swap(&entry->use, SLOT_FREE, SLOT_CLAIMED) != SLOT_FREE)
            break;
        entry->key = *key;
        __sync_val_compare_and_swap(&entry->use, SLOT_CLAIMED, SLOT_LIVE);
        return (home + i) % STREAM_SLOTS;
    }
    __sync_fetch_and_add(&bridge->unwatched, 1);
    return -1;
}

static __always_inline bool read_stream_key(const struct frame *frame,
                                            const struct datagram *datagram, struct stream_key *key)
{
    METER_SPARE(spare, 8);
    const __u32 *words;

    if (datagram->family == FAMILY_IPV6) {
        words = (const __u32 *)meter_peek(frame, datagram->addresses, 32, (__u8 *)key);
        if (!words)
            return false;
        key->source.halves[0] = join_words(words[0], words[1]);
        key->source.halves[1] = join_words(words[2], words[3]);
        key->group.halves[0] = join_words(words[4], words[5]);
        key->group.halves[1] = join_words(words[6], words[7]);
        return true;
    }
    words = (const __u32 *)meter_peek(frame, datagram->addresses, sizeof(spare), spare);
    if (!words)
        return false;
    key->source.halves[0] = join_words(words[0], 0);
    key->group.halves[0] = join_words(words[1], 0);
    return true;
}

/* Counts the arrival of a datagram, or of a buffer's segments. NULL if the stream has no slot. */
static __always_inline struct stream_entry *note_datagram(struct stream_key *key,
                                                          struct watch_order order,
                                                          const struct datagram *datagram,
                                                          __u32 segment_size, int *slot)
{
    __u32 bytes = datagram->end - datagram->offset;
    struct stream_entry *entry;
    __u64 hash;

    key->rest = join_words(join_shorts(order.vlan, datagram->udp_port), datagram->family);
    hash = stream_hash(&key->source, &key->group) + key->rest;
    *slot = ((hash ^ (hash >> 32)) * 0x9e3779b97f4a7c15ULL) >> (64 - STREAM_BITS);
    entry = stream_at(order.bridge, *slot);
    if (entry && !stream_has_key(entry, key)) {
        *slot = find_watched_slot(order.bridge, key, *slot, order.mode);
        entry = *slot < 0 ? NULL : stream_at(order.bridge, *slot);
    }
    if (!entry)
        return NULL;
    entry->port = order.port;
    meter_arrival(&entry->counts, segment_size && bytes ? (bytes - 1) / segment_size + 1 : 1, bytes,
                  bpf_ktime_get_ns());
    return entry;
}

/* Returns whether more packets follow. */
static __always_inline bool count_ts_batch(struct ts_counts *ts, const struct frame *frame,
                                           __u32 offset, __u32 end)
{
    for (__u32 i = 0; i < TS_BATCH; i++, offset += TS_PACKET_SIZE)
        if (offset >= end || !meter_ts_packet(ts, frame, offset, end))
            return false;
    return offset < end;
}

/* A global function takes one kind of context, so each hook has its own. They are called one after
 * another and not from each other, because all frames of a call chain share 512 bytes. */
/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types and names */
#define DEFINE_WATCH(hook, type)                                                                   \
    __noinline int watch_find_##hook(type *context, __u32 ip_offset, struct datagram *datagram)    \
    {                                                                                              \
        struct frame frame = frame_from_##hook(context);                                           \
                                                                                                   \
        return datagram && meter_find_datagram(&frame, ip_offset, datagram);                       \
    }                                                                                              \
                                                                                                   \
    __noinline int watch_arrival_##hook(type *context, __u64 order,                                \
                                        const struct datagram *datagram, __u32 segment_size)       \
    {                                                                                              \
        struct frame frame = frame_from_##hook(context);                                           \
        struct stream_key key = {};                                                                \
        int slot;                                                                                  \
                                                                                                   \
        if (!datagram || !read_stream_key(&frame, datagram, &key))                                 \
            return -1;                                                                             \
        return note_datagram(&key, (struct watch_order){.word = order}, datagram, segment_size,    \
                             &slot)                                                                \
                   ? slot                                                                          \
                   : -1;                                                                           \
    }                                                                                              \
                                                                                                   \
    __noinline int watch_payload_##hook(type *context, struct stream_counts *counts,               \
                                        struct ts_run *run, __u32 readable)                        \
    {                                                                                              \
        struct frame frame = frame_from_##hook(context);                                           \
                                                                                                   \
        if (counts && run)                                                                         \
            meter_payload(counts, &frame, run, readable, counts->last_at);                         \
        return 0;                                                                                  \
    }                                                                                              \
                                                                                                   \
    __noinline int watch_ts_##hook(type *context, struct ts_counts *ts, __u32 offset, __u32 end)   \
    {                                                                                              \
        struct frame frame = frame_from_##hook(context);                                           \
                                                                                                   \
        return ts && count_ts_batch(ts, &frame, offset, end);                                      \
    }                                                                                              \
                                                                                                   \
    __noinline int watch_more_ts_##hook(type *context, struct ts_counts *ts, __u32 offset,         \
                                        __u32 end)                                                 \
    {                                                                                              \
        for (__u32 i = TS_BATCH; i < TS_PACKETS_MAX; i += TS_BATCH)                                \
            if (!watch_ts_##hook(context, ts, offset + i * TS_PACKET_SIZE, end))                   \
                break;                                                                             \
        return 0;                                                                                  \
    }                                                                                              \
                                                                                                   \
    static __always_inline struct stream_counts *start_watch_##hook(                               \
        type *context, __u64 word, struct datagram *datagram, __u32 segment_size)                  \
    {                                                                                              \
        struct watch_order order = {.word = word};                                                 \
        int slot = watch_find_##hook(context, order.ip_offset, datagram)                           \
                       ? watch_arrival_##hook(context, word, datagram, segment_size)               \
                       : -1;                                                                       \
        struct stream_entry *entry = slot < 0 ? NULL : stream_at(order.bridge, slot);              \
                                                                                                   \
        return entry ? &entry->counts : NULL;                                                      \
    }                                                                                              \
                                                                                                   \
    static __always_inline void watch_datagram_##hook(type *context, struct stream_counts *counts, \
                                                      struct ts_run *run, __u32 readable)          \
    {                                                                                              \
        watch_payload_##hook(context, counts, run, readable);                                      \
        if (run->offset < run->end &&                                                              \
            watch_ts_##hook(context, &counts->ts, run->offset, run->end))                          \
            watch_more_ts_##hook(context, &counts->ts, run->offset, run->end);                     \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

DEFINE_WATCH(skb, struct __sk_buff)
DEFINE_WATCH(xdp, struct xdp_md)

/* Plain TS needs no splitting, since its segments lie end to end. A buffer that is to be fragmented
 * has a segment size too, but no second RTP header. */
__noinline int has_rtp_segments(struct __sk_buff *skb, __u32 offset)
{
    struct frame frame = frame_from_skb(skb);
    struct rtp_header first = {}, second = {};

    return meter_read_rtp(&frame, offset, &first) &&
           meter_read_rtp(&frame, offset + skb->gso_size, &second) && first.ssrc == second.ssrc;
}

/* Takes the next segment off the datagram. */
__noinline int take_segment(struct datagram *datagram, __u32 size, struct ts_run *run)
{
    if (!datagram || !run || datagram->offset >= datagram->end)
        return false;
    run->offset = datagram->offset;
    datagram->offset += size;
    run->end = datagram->offset < datagram->end ? datagram->offset : datagram->end;
    return true;
}

__noinline int watch_packet_skb(struct __sk_buff *skb, __u64 order)
{
    struct datagram datagram = {};
    struct stream_counts *counts = start_watch_skb(skb, order, &datagram, skb->gso_size);
    struct ts_run run = {datagram.offset, datagram.end};

    if (!counts)
        return 0;
    if (!skb->gso_size || !has_rtp_segments(skb, datagram.offset)) {
        watch_datagram_skb(skb, counts, &run, datagram.readable);
        return 0;
    }
    for (__u32 i = 0; i < SEGMENTS_MAX && take_segment(&datagram, skb->gso_size, &run); i++)
        watch_datagram_skb(skb, counts, &run, datagram.readable);
    return 0;
}

__noinline int watch_packet_xdp(struct xdp_md *context, __u64 order)
{
    struct datagram datagram = {};
    struct stream_counts *counts = start_watch_xdp(context, order, &datagram, 0);

    if (counts)
        watch_datagram_xdp(context, counts, &(struct ts_run){datagram.offset, datagram.end},
                           datagram.readable);
    return 0;
}

/* A call costs about as much as the counting, so the usual packet is counted in one function. It
 * lies in one piece, and has one batch of TS packets at most. */
static __always_inline void watch_in_one_go(struct frame frame, struct watch_order order)
{
    struct datagram datagram = {};
    struct stream_key key = {};
    struct stream_entry *entry;
    struct ts_run run;
    int slot;

    frame.hook = HOOK_NONE;
    if (!meter_find_datagram(&frame, order.ip_offset, &datagram) ||
        !read_stream_key(&frame, &datagram, &key))
        return;
    entry = note_datagram(&key, order, &datagram, 0, &slot);
    if (!entry)
        return;
    run = (struct ts_run){datagram.offset, datagram.end};
    meter_payload(&entry->counts, &frame, &run, datagram.readable, entry->counts.last_at);
    if (count_ts_batch(&entry->counts.ts, &frame, run.offset, run.end))
        ts_forget(&entry->counts.ts); /* the rest is in later fragments */
}

__noinline int watch_usual_skb(struct __sk_buff *skb, __u64 order)
{
    watch_in_one_go(frame_from_skb(skb), (struct watch_order){.word = order});
    return 0;
}

__noinline int watch_usual_xdp(struct xdp_md *context, __u64 order)
{
    watch_in_one_go(frame_from_xdp(context), (struct watch_order){.word = order});
    return 0;
}

static __always_inline void watch_skb(struct __sk_buff *skb, struct watch_order order)
{
    struct frame frame;

    if (order.mode == WATCH_NOT)
        return;
    frame = frame_from_skb(skb);
    if (skb->len <= USUAL_FRAME_MAX && !skb->gso_size && frame.end - frame.start >= skb->len)
        watch_usual_skb(skb, order.word);
    else
        watch_packet_skb(skb, order.word);
}

/* The same with less of the stack, for the egress program. */
static __always_inline void watch_any_skb(struct __sk_buff *skb, struct watch_order order)
{
    if (order.mode != WATCH_NOT)
        watch_packet_skb(skb, order.word);
}

/* XDP decides only packets that lie in one piece. */
static __always_inline void watch_xdp(struct xdp_md *context, struct watch_order order)
{
    struct frame frame;

    if (order.mode == WATCH_NOT)
        return;
    frame = frame_from_xdp(context);
    if (frame.end - frame.start <= USUAL_FRAME_MAX)
        watch_usual_xdp(context, order.word);
    else
        watch_packet_xdp(context, order.word);
}
