// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Drops a stream in XDP, or copies it to its listeners by devmap. The verdict lies in the stream's
 * slot in `traffic`, and holds for a second at most, and only while the epoch stands. TC makes the
 * slots, so a stream's first packets go there. */
#pragma once

#include "forward/permit.h"
#include "forward/vlan.h"
#include "forward/watch.h"

DEFINE_MAP(plans, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct plan, 1, 0);

/* Also finds the packet's VLAN. NULL if it is not the bridge's, or has no slot. */
static __always_inline struct traffic_entry *
find_stream(const struct bridge_state *bridge, const struct port_entry *port, struct packet *packet)
{
    __u32 home;

    if (belongs_to_vlan_device(port, packet))
        return NULL;
    packet->bridge = port->bridge;
    packet->vlan = vlan_on_port(bridge, port, packet);
    home = traffic_home(&packet->source, &packet->group, packet->vlan);
    /* As clang lays out the loop, Linux 6.1 would refuse it. */
#pragma unroll
    for (__u32 i = 0; i < TRAFFIC_PROBES; i++) {
        struct traffic_entry *stream =
            traffic_at(packet->bridge, (home + i) & bridge->traffic_mask);

        if (stream && traffic_matches(stream, packet, packet->vlan))
            return stream;
    }
    return NULL;
}

static __always_inline int hold_back(struct traffic_entry *stream, __u64 now, enum hindrance why)
{
    stream->xdp.held_until = now + XDP_HOLD_SECONDS * NSEC_PER_SECOND;
    stream->xdp.held_for = why;
    return XDP_PASS;
}

/* For multicast data that is not plain. */
__noinline int pass_irregular(struct packet *packet, const struct port_entry *port)
{
    const struct bridge_state *bridge = port ? bridge_at(port->bridge) : NULL;
    struct traffic_entry *stream = bridge && packet ? find_stream(bridge, port, packet) : NULL;

    return stream ? hold_back(stream, packet->now, HINDRANCE_IRREGULAR) : XDP_PASS;
}

static __always_inline enum hindrance take_permits(struct plan *plan, const struct packet *packet,
                                                   struct port_entry *port,
                                                   const struct traffic_entry *stream,
                                                   union xdp_verdict *verdict)
{
    bool busy = stream->packet_rate >= XDP_BUSY_RATE ||
                stream->packets - stream->packets_before_second >= XDP_BUSY_RATE;
    enum hindrance listeners = use_permit(plan, packet, port, busy), sender;

    if (listeners != HINDRANCE_NONE && listeners != HINDRANCE_WAITING)
        return listeners;
    verdict->fanout = plan->request.place;
    plan->request.key = (union permit_key){.words = {0}};
    plan->request.key.bridge = packet->bridge;
    plan->request.key.sender_port = port->number;
    plan->request.key.vlan = packet->vlan;
    plan->request.key.sender = packet->sender;
    sender = use_permit(plan, packet, port, busy);
    return listeners != HINDRANCE_NONE ? listeners : sender;
}

/* `epoch` is from before any table was read. Returns the verdict's word. */
__noinline __u64 judge_stream(struct traffic_entry *stream, const struct packet *packet,
                              struct port_entry *port, __u32 epoch)
{
    struct plan *plan = entry_at(&plans, 0);
    union xdp_verdict verdict = {.word = 0};
    enum hindrance hindrance;

    if (!plan || !stream || !packet || !port)
        return 0;
    hindrance = plan_stream(plan, packet, port);
    if (!hindrance && plan->action >= STREAM_SEND)
        hindrance = packet->now < stream->xdp.held_until
                        ? stream->xdp.held_for
                        : take_permits(plan, packet, port, stream, &verdict);
    verdict.epoch = epoch;
    verdict.port = port->number;
    verdict.action = hindrance ? STREAM_PASS : plan->action;
    stream->xdp.hindrance = hindrance;
    stream->xdp.max_length = plan->max_length;
    stream->xdp.sender = packet->sender;
    stream->xdp.verdict = verdict.word;
    stream->xdp.until = plan->until;
    return verdict.word;
}

/* Adds the tag, or removes it if `protocol` is 0. On failure the frame is as it was. */
__noinline int retag_frame(struct xdp_md *context, __u32 protocol, __u32 vlan)
{
    struct {
        __u8 macs[2 * ETH_ALEN];
        struct vlan_tag tag;
    } head = {.tag = {protocol, bpf_htons(vlan)}};
    const int size = sizeof(head.tag);

    if (bpf_xdp_load_bytes(context, 0, head.macs, sizeof(head.macs)) ||
        bpf_xdp_adjust_head(context, protocol ? -size : size))
        return false;
    bpf_xdp_store_bytes(context, 0, &head, protocol ? sizeof(head) : sizeof(head.macs));
    return true;
}

/* Returns XDP_REDIRECT, or XDP_PASS with the frame as it was. */
static __always_inline int send_frame(struct xdp_md *context, const struct bridge_state *bridge,
                                      const struct packet *packet, union xdp_verdict verdict)
{
    void *fanout = entry_at(&fanouts, verdict.fanout);

    if (!fanout)
        return XDP_PASS;
    if (verdict.action == (packet->tag_count ? STREAM_SEND_UNTAGGED : STREAM_SEND_TAGGED) &&
        !retag_frame(context, packet->tag_count ? 0 : bridge->vlan_protocol, packet->vlan))
        return XDP_PASS;
    return bpf_redirect_map(fanout, 0, BPF_F_BROADCAST);
}

static __always_inline bool has_plain_tag(const struct bridge_state *bridge,
                                          const struct packet *packet)
{
    return !packet->tag_count ||
           (outer_vlan(packet) &&
            (!bridge->vlan_aware || packet->outer.protocol == bridge->vlan_protocol));
}

/* `length` is that of the frame's linear part. */
static __always_inline int run_stream(struct xdp_md *context, struct packet *packet, __u32 length)
{
    struct port_entry *port = port_by_ifindex(context->ingress_ifindex);
    struct bridge_state *bridge = port && port->xdp_role ? bridge_at(port->bridge) : NULL;
    __u32 bytes = length - (packet->ip_offset - ETH_HLEN), epoch; /* as TC counts them */
    struct counter_entry *counter;
    struct traffic_entry *stream;
    union xdp_verdict verdict;
    bool known;

    if (!bridge)
        return XDP_PASS;
    epoch = READ_ONCE(bridge->epoch);
    barrier();
    stream = find_stream(bridge, port, packet);
    counter = counters_at(port->bridge, port->number);
    if (!stream || !counter)
        return XDP_PASS;
    packet->now = time_by_tick(&stream->xdp.tick);
    packet->kind = PACKET_DATA;
    if (!has_plain_tag(bridge, packet) || bytes > bridge->fast_max_length ||
        length < packet->ip_offset + packet->ip_length)
        return hold_back(stream, packet->now, HINDRANCE_IRREGULAR);

    verdict.word = READ_ONCE(stream->xdp.verdict);
    known = verdict.epoch == epoch && epoch_is_steady(epoch) && verdict.port == port->number &&
            stream->xdp.sender == packet->sender && packet->now < stream->xdp.until;
    if (!known)
        verdict.word = judge_stream(stream, packet, port, epoch);

    if (verdict.action == STREAM_DROP_UNWANTED || verdict.action == STREAM_DROP_DENIED) {
        /* TC gets one packet for each verdict, and shows the sender to the bridge. */
        if (!known)
            return XDP_PASS;
        count_packets(stream, counter, 1, bytes);
        if (verdict.action == STREAM_DROP_DENIED) {
            counter->discards.send_denied++;
        } else {
            counter->fast_path++;
            counter->discards.no_listener++;
            watch_xdp(context, order_watch(bridge, packet, port->number, stream));
        }
        return XDP_DROP;
    }
    if (length > stream->xdp.max_length)
        return hold_back(stream, packet->now, HINDRANCE_LARGE);
    if (verdict.action == STREAM_PASS || packet->now < stream->xdp.held_until)
        return XDP_PASS;
    /* A broadcast loses a frame that has several buffers. */
    if (bpf_xdp_get_buff_len(context) != length)
        return hold_back(stream, packet->now, HINDRANCE_IRREGULAR);
    if (send_frame(context, bridge, packet, verdict) != XDP_REDIRECT)
        return XDP_PASS;
    if (known)
        count_packets(stream, counter, 1, bytes);
    else
        count_traffic(bridge, packet, port->number, bytes);
    counter->fast_path++;
    if (may_be_watched(bridge, stream)) {
        /* A tag may have come or gone. */
        packet->ip_offset += bpf_xdp_get_buff_len(context) - length;
        watch_xdp(context, order_watch(bridge, packet, port->number, stream));
    }
    return XDP_REDIRECT;
}
