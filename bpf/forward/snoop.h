// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Takes a message from a port to the agent: rate limit, checks, and a copy into the ring. */
#pragma once

#include "parse/verify.h"

#define BURST_TIME (5 * NSEC_PER_SECOND)
/* What a bridge may have in the ring, in multiples of the free room: alone, 3/4 and 7/8 of the
 * ring. The ports of a crowded bridge pay for each event and each kilobyte, so that none crowds out
 * the others. Past the limit they get nothing, which leaves room for the other bridges. */
#define BACKLOG_CROWDED 3
#define BACKLOG_LIMIT 7
#define CROWDED_COST (NSEC_PER_SECOND / 500)
#define CROWDED_BURST (64 * CROWDED_COST)

/* A token bucket in one word: the time at which all that was let through is paid for. CPUs that
 * race on it let a few more through. */
static __always_inline bool rate_limit_admits(__u64 *debt_until, __u64 now, __u64 cost, __u64 burst)
{
    __u64 until = *debt_until > now ? *debt_until : now;

    if (until - now >= burst)
        return false;
    *debt_until = until + cost;
    return true;
}

static __always_inline __u32 message_digest(const struct packet *packet)
{
    return packet->message.word + packet->ip_length;
}

static __always_inline void describe(struct ring_event *event, const struct packet *packet,
                                     const struct port_entry *port, enum ring_kind kind)
{
    event->bridge = port->bridge;
    event->ifindex = port->ifindex;
    event->digest = message_digest(packet);
    event->port = port->number;
    event->vlan = packet->vlan;
    event->length = kind == RING_MESSAGE || kind == RING_UNPLACED ? packet->ip_length : 0;
    event->kind = kind;
    event->tag_count = packet->tag_count;
    event->outer = packet->outer;
    event->inner = packet->inner;
    __builtin_memcpy(event->sender, &packet->sender, sizeof(event->sender));
    event->passage = packet->passage;
    event->to_one_station = packet->to_one_station;
    event->arrival = packet->now >> ARRIVAL_SHIFT;
}

/* The kernel wakes the agent only if it has read everything before this event. */
static __always_inline bool publish(struct port_entry *port, enum budget budget, __u64 now,
                                    struct ring_event *event, __u64 size)
{
    __s64 room = RING_BYTES - (__s64)bpf_ringbuf_query(&events, BPF_RB_AVAIL_DATA);
    struct bridge_state *bridge = bridge_at(port->bridge);

    if (!bridge)
        return false;
    if ((bridge->ring_backlog <= BACKLOG_CROWDED * room ||
         (bridge->ring_backlog <= BACKLOG_LIMIT * room &&
          rate_limit_admits(&port->ring_debt_until[budget], now, CROWDED_COST * (1 + size / 1024),
                            CROWDED_BURST))) &&
        bpf_ringbuf_output(&events, event, size, 0) == 0) {
        __sync_fetch_and_add(&bridge->ring_backlog, ring_footprint(size));
        return true;
    }
    port->ring_losses++;
    __sync_fetch_and_add(&bridge->ring_losses, 1);
    return false;
}

static __always_inline enum discard check_ip_header(const struct frame *frame,
                                                    const struct packet *packet)
{
    __u32 frame_length = frame->hook == HOOK_XDP ? bpf_xdp_get_buff_len(frame->context)
                                                 : ((struct __sk_buff *)frame->context)->len;
    __u8 first = 0;

    frame_copy(frame, packet->ip_offset, &first, 1);
    if (first >> 4 != (packet->family == FAMILY_IPV4 ? 4 : 6) ||
        packet->message_offset < sizeof(struct iphdr) || packet->message_offset > packet->ip_length)
        return DISCARD_BAD_IP_HEADER;
    return packet->ip_offset + packet->ip_length > frame_length ? DISCARD_TRUNCATED : DISCARD_NONE;
}

static __always_inline enum discard
copy_message(const struct frame *frame, const struct packet *packet, struct port_entry *port)
{
    enum budget budget = packet->kind == PACKET_QUERY || packet->kind == PACKET_ROUTER
                             ? BUDGET_ROUTERS
                             : BUDGET_HOSTS;
    struct counter_entry *counter;
    struct scratch *buffer;
    enum discard reason;
    __u64 length;

    if (packet->kind == PACKET_QUERY && port->drop_queries)
        return DISCARD_QUERY_FORBIDDEN;
    /* Before any checksum, so that a storm costs next to nothing. */
    if (port->message_cost && !rate_limit_admits(&port->rate_debt_until[budget], packet->now,
                                                 port->message_cost, BURST_TIME))
        return DISCARD_RATE_LIMIT;
    reason = check_ip_header(frame, packet);
    if (reason != DISCARD_NONE)
        return reason;

    buffer = entry_at(&scratch, 0);
    /* Bounded after the call: Linux 6.1 does not carry a bound back to a value saved across it. */
    length = READ_ONCE(packet->ip_length);
    barrier_var(length);
    if (length > MESSAGE_MAX_BYTES)
        return DISCARD_TOO_LONG;
    if (!buffer || length < sizeof(struct iphdr) ||
        !frame_copy(frame, packet->ip_offset, buffer->packet, length))
        return DISCARD_TRUNCATED;
    reason = verify_message(packet);
    if (reason != DISCARD_NONE)
        return reason;

    describe(&buffer->event, packet, port, frame->hook == HOOK_XDP ? RING_UNPLACED : RING_MESSAGE);
    if (!publish(port, budget, packet->now, &buffer->event, sizeof(buffer->event) + length))
        return DISCARD_RING_FULL;
    counter = counters_at(port->bridge, port->number);
    if (counter)
        counter->messages++;
    return DISCARD_NONE;
}

/* False if the message is to be dropped. */
static __always_inline bool snoop(const struct frame *frame, const struct packet *packet,
                                  struct port_entry *port)
{
    enum discard reason = copy_message(frame, packet, port);

    if (reason == DISCARD_NONE)
        return true;
    count_discard(port, reason);
    /* These two are our shortcoming, so the routers still get the message. */
    return reason == DISCARD_TOO_LONG || reason == DISCARD_RING_FULL;
}

__noinline int snoop_in_xdp(struct xdp_md *context, const struct packet *packet,
                            struct port_entry *port)
{
    struct frame frame = {.context = context, .hook = HOOK_XDP};

    return !packet || !port || snoop(&frame, packet, port);
}

__noinline int snoop_in_tc(struct __sk_buff *skb, const struct packet *packet,
                           struct port_entry *port)
{
    struct frame frame = {.context = skb, .hook = HOOK_TC};

    return !packet || !port || snoop(&frame, packet, port);
}

/* Tells the agent the VLAN of a message that XDP has copied. */
static __always_inline void place_message(const struct packet *packet, struct port_entry *port)
{
    struct ring_event event __attribute__((aligned(8)));

    if (packet->ip_length > MESSAGE_MAX_BYTES)
        return;
    describe(&event, packet, port, RING_PLACEMENT);
    publish(port, BUDGET_PLACEMENTS, packet->now, &event, sizeof(event));
}

/* `packet` has its sender, its VLAN and its time. */
static __always_inline void announce_station(const struct packet *packet, struct port_entry *port)
{
    struct ring_event event __attribute__((aligned(8)));

    if (port->message_cost && !rate_limit_admits(&port->rate_debt_until[BUDGET_HOSTS], packet->now,
                                                 port->message_cost, BURST_TIME))
        return;
    describe(&event, packet, port, RING_ANNOUNCEMENT);
    publish(port, BUDGET_HOSTS, packet->now, &event, sizeof(event));
}

/* The local stack's copy of our query comes in like one from the wire, but past native XDP. */
static __always_inline bool is_own_query(const struct port_entry *port, const struct packet *packet)
{
    const struct bridge_state *bridge = packet->kind == PACKET_QUERY && port->kind == PORT_KIND_WIRE
                                            ? bridge_at(port->bridge)
                                            : NULL;

    return bridge && packet->sender == bridge->own_mac;
}

/* XDP may not see the tag, so it cannot tell which frames are a VLAN device's and not ours. */
static __always_inline bool parses_in_tc(const struct port_entry *port)
{
    return port->parse_in_tc || port->claims_vlans;
}
