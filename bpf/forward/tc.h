// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the TC programs do with a packet, on its way into the bridge and on its way out. */
#pragma once

#include "forward/confirm.h"
#include "forward/egress_cache.h"
#include "forward/route.h"
#include "forward/unicast.h"

/* Returns whether the packet concerns us. */
__noinline int classify_skb(struct __sk_buff *skb, struct packet *packet)
{
    struct frame frame = frame_from_skb(skb);

    return packet && classify(&frame, packet) != PACKET_OTHER;
}

static __always_inline bool is_from_agent(struct __sk_buff *skb, const struct bridge_state *bridge)
{
    return bridge->agent_cookie && bpf_get_socket_cookie(skb) == bridge->agent_cookie;
}

/* What the agent sends with this protocol is meant for the local stack alone. */
static __always_inline bool is_to_loop_back(struct __sk_buff *skb,
                                            const struct bridge_state *bridge)
{
    return skb->protocol == bpf_htons(PROTOCOL_LOOP_BACK) && is_from_agent(skb, bridge);
}

static __always_inline int loop_back(struct __sk_buff *skb)
{
    set_mark(skb, MARK_LOCAL);
    return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
}

static __always_inline bool is_to_one_station(const struct __sk_buff *skb)
{
    __u8 first = 1;

    bpf_skb_load_bytes_relative(skb, 0, &first, sizeof(first), BPF_HDR_START_MAC);
    return !(first & 1);
}

static __always_inline int discard(const struct port_entry *port, const struct packet *packet,
                                   enum discard reason)
{
    count_discards(port->bridge, port->number, reason, packet->segments);
    return TC_ACT_SHOT;
}

static __always_inline bool is_to_many_stations(const struct frame *frame)
{
    const struct ethhdr *ethernet = frame->start;

    return (const void *)(ethernet + 1) <= frame->end && (ethernet->h_dest[0] & 1);
}

/* Of a packet that is for no group: whether it is IP to a multicast MAC all the same. */
static __always_inline bool is_for_cluster(const struct __sk_buff *skb)
{
    __u32 mac = 0;

    return (skb->protocol == bpf_htons(ETH_P_IP) || skb->protocol == bpf_htons(ETH_P_IPV6)) &&
           bpf_skb_load_bytes_relative(skb, 0, &mac, sizeof(mac), BPF_HDR_START_MAC) == 0 &&
           (mac & bpf_htonl(0x01000000)) && mac != ~0U;
}

/* What is for a cluster floods, and so does a VLAN that has no domain. A bridge that goes by its
 * MDB would send them to its router ports. */
__noinline int note_stray(const struct packet *packet, struct port_entry *port)
{
    struct bridge_state *bridge = packet ? bridge_at(packet->bridge) : NULL;
    const struct vlan_entry *vlan = packet ? vlan_at(packet->bridge, packet->vlan) : NULL;
    struct ring_event event __attribute__((aligned(8)));
    __u32 before;

    if (!bridge || !port)
        return 0;
    if (packet->kind == PACKET_DATA &&
        (floods_for_its_scope(bridge, packet) || (vlan && domain_of(vlan, packet)->querier.known)))
        return 0;
    before = bridge->stray_second;
    stamp_second(&bridge->stray_second, packet);
    if (bridge->stray_second != before &&
        (bridge->leased[FAMILY_IPV4] || bridge->leased[FAMILY_IPV6])) {
        describe(&event, packet, port, RING_STRAY);
        publish(port, BUDGET_ROUTERS, packet->now, &event, sizeof(event));
    }
    return 0;
}

static __always_inline int receive(struct __sk_buff *skb, struct cache_fill *fill)
{
    struct bridge_state *bridge;
    struct port_entry *port;
    struct packet packet = {};
    enum discard reason;
    int action;

    if (!classify_skb(skb, &packet) && skb->protocol != bpf_htons(ETH_P_RARP) &&
        !is_for_cluster(skb))
        return TC_CONTINUE;
    port = port_by_ifindex(skb->ifindex);
    bridge = port ? bridge_at(port->bridge) : NULL;
    if (!bridge)
        return TC_CONTINUE;
    fill->epoch = READ_ONCE(bridge->epoch);
    barrier();
    packet.bridge = port->bridge;
    if (belongs_to_vlan_device(port, &packet))
        return TC_CONTINUE;
    packet.vlan = vlan_on_port(bridge, port, &packet);
    if (packet.kind == PACKET_OTHER) {
        packet.now = bpf_ktime_get_coarse_ns();
        if (skb->protocol == bpf_htons(ETH_P_RARP))
            announce_station(&packet, port);
        else
            note_stray(&packet, port);
        return TC_CONTINUE;
    }

    if (packet.kind >= PACKET_REPORT && !is_own_query(port, &packet)) {
        if (is_to_loop_back(skb, bridge))
            return loop_back(skb);
        if (port->kind == PORT_KIND_DEVICE)
            packet.passage = note_arrival(skb, &packet);
        packet.to_one_station = is_to_one_station(skb);
        if (!parses_in_tc(port))
            place_message(&packet, port);
        else if (!snoop_in_tc(skb, &packet, port))
            return TC_ACT_SHOT;
        if (port->kind == PORT_KIND_WIRE && is_refused_query(bridge, &packet))
            return TC_ACT_SHOT; /* The agent counts it. */
    }
    if (needs_mark(bridge, port, &packet))
        mark_vlan(skb, packet.vlan, digest_of(&packet));

    if (packet.kind == PACKET_DATA)
        fill->traffic_slot = count_traffic(bridge, &packet, port->number, skb->len);
    reason = check_rules(&packet, port->send_rules, DISCARD_SEND_DENIED);
    if (reason != DISCARD_NONE)
        return discard(port, &packet, reason);
    if (packet.kind != PACKET_DATA)
        return TC_CONTINUE;
    if (packet.vlan && !bridge->vlan_aware)
        note_stray(&packet, port);
    fill->watch = order_watch_in_slot(bridge, &packet, port->number, fill->traffic_slot);
    watch_skb(skb, fill->watch);
    if (port->kind == PORT_KIND_WIRE && bridge->route.role) {
        fill->cached = NULL; /* a cached verdict would skip the routing */
        route_packet(skb, &packet, false);
    }
    action = forward_and_remember(skb, bridge, port, &packet, fill);
    note_path(bridge->id, fill->traffic_slot, action != TC_CONTINUE);
    return action;
}

static __always_inline int run_ingress(struct __sk_buff *skb)
{
    struct frame frame = frame_from_skb(skb);
    const struct cached_verdict *cached;
    struct cache_fill fill = {};

    if (is_plainly_other(&frame) && !is_to_many_stations(&frame) && !hides_ethernet_header(&frame))
        return TC_CONTINUE;
    cached = find_cached_verdict(skb, &frame, &fill);
    return cached ? repeat_verdict(skb, cached) : receive(skb, &fill);
}

/* On a plain interface, egress is the only hook that sees what the machine itself sends. An older
 * report silences the hosts on the wire, so it stands for them. */
static __always_inline enum discard
note_local_packet(struct __sk_buff *skb, struct bridge_state *bridge, struct port_entry *wire,
                  const struct packet *packet, __u32 *traffic_slot)
{
    const struct vlan_entry *vlan = vlan_at(packet->bridge, packet->vlan);
    bool withheld = vlan && is_spoken_for(bridge, domain_of(vlan, packet), packet) &&
                    !is_from_agent(skb, bridge);

    if (packet->kind == PACKET_DATA)
        *traffic_slot = count_traffic(bridge, packet, PORT_LOCAL, skb->len);
    else if (withheld || (packet->kind == PACKET_QUERY && !is_from_agent(skb, bridge)))
        snoop_in_tc(skb, packet, port_at(packet->bridge, PORT_LOCAL));
    else if (is_older_report(packet))
        snoop_in_tc(skb, packet, wire);
    return withheld ? DISCARD_REPORT_WITHHELD : DISCARD_NONE;
}

static __always_inline enum discard check_membership(const struct bridge_state *bridge,
                                                     const struct packet *packet,
                                                     const struct port_entry *entry)
{
    const struct vlan_entry *vlan = vlan_at(packet->bridge, packet->vlan);
    const struct domain_entry *domain;

    if (!vlan) /* VLAN_UNKNOWN, or one without a domain */
        return DISCARD_NONE;
    domain = domain_of(vlan, packet);
    if (packet->kind == PACKET_REPORT && entry->kind != PORT_KIND_WIRE &&
        !report_may_leave(bridge, domain, entry, packet))
        return DISCARD_REPORT_WITHHELD;
    if (packet->kind == PACKET_DATA &&
        judge_port(bridge, domain, packet, entry) == CAUSE_NOT_MEMBER)
        return DISCARD_NOT_MEMBER;
    return DISCARD_NONE;
}

/* See snooping_feign_querier(). Any other frame has the protocol that its header names. */
static __always_inline bool is_feigned_query(const struct __sk_buff *skb, const struct frame *frame)
{
    const struct ethhdr *ethernet = frame->start;

    return (const void *)(ethernet + 1) <= frame->end &&
           ethernet->h_proto == bpf_htons(PROTOCOL_LOOP_BACK) &&
           (skb->protocol == bpf_htons(ETH_P_IP) || skb->protocol == bpf_htons(ETH_P_IPV6));
}

static __always_inline int run_egress(struct __sk_buff *skb)
{
    __u32 marked = skb->tc_index;
    enum copy_kind copy = take_copy(skb);
    struct bridge_state *bridge;
    struct port_entry *port;
    enum discard reason = DISCARD_NONE;
    bool sent_on_port;
    __u32 epoch, traffic_slot = TRAFFIC_ENTRIES;

    if (copy == COPY_DECIDED)
        return TC_CONTINUE;

    struct frame frame = frame_from_skb(skb);

    if (is_plainly_other(&frame))
        return TC_CONTINUE;

    struct cached_passage *cached = NULL;

    if (copy == COPY_NONE && passes_by_cache(skb, &frame, &cached))
        return TC_CONTINUE;
    if (is_feigned_query(skb, &frame))
        return TC_ACT_SHOT;

    struct packet packet = {};

    if (!classify_skb(skb, &packet))
        return TC_CONTINUE;
    port = port_by_ifindex(skb->ifindex);
    bridge = port ? bridge_at(port->bridge) : NULL;
    if (!bridge)
        return TC_CONTINUE;
    epoch = READ_ONCE(bridge->epoch);
    barrier();
    packet.bridge = port->bridge;
    if (skb->tc_index == MARK_LOCAL && port->kind == PORT_KIND_LOCAL &&
        packet.kind >= PACKET_REPORT && packet.sender == bridge->own_mac) {
        set_mark(skb, 0);
        return TC_CONTINUE;
    }
    if (packet.kind >= PACKET_REPORT && port->kind != PORT_KIND_WIRE)
        confirm_message(skb, &packet, port);
    /* What a program sends on the port itself, the agent included, never crosses the bridge. */
    sent_on_port = port->kind == PORT_KIND_DEVICE && !skb->ingress_ifindex &&
                   (skb->tc_index & MARK_BITS) != MARK_VLAN && copy == COPY_NONE;
    if (port->kind != PORT_KIND_WIRE && !sent_on_port && is_refused_query(bridge, &packet))
        return TC_ACT_SHOT; /* The agent counts it. */
    /* An untagged frame on a bridge without VLANs is in VLAN 0, whatever ingress has noted. */
    if (bridge->vlan_aware || outer_vlan(&packet))
        packet.vlan = copy == COPY_NONE ? take_vlan(skb, bridge, port, &packet) : VLAN_UNKNOWN;
    if (packet.vlan == VLAN_UNSEEN && belongs_to_vlan_device(port, &packet))
        return TC_CONTINUE;
    if (packet.vlan >= VLAN_UNKNOWN)
        packet.vlan = vlan_on_the_way_out(bridge, &packet);

    if (port->kind == PORT_KIND_WIRE) {
        if (is_to_loop_back(skb, bridge))
            return loop_back(skb);
        reason = note_local_packet(skb, bridge, port, &packet, &traffic_slot);
    }
    if (reason == DISCARD_NONE)
        reason = check_rules(&packet, port->receive_rules, DISCARD_RECEIVE_DENIED);
    if (reason == DISCARD_NONE && port->kind == PORT_KIND_WIRE && packet.kind == PACKET_DATA)
        watch_any_skb(skb, order_watch_in_slot(bridge, &packet, PORT_LOCAL, traffic_slot));
    if (reason == DISCARD_NONE && copy == COPY_NONE && !sent_on_port)
        reason = check_membership(bridge, &packet, port);
    if (reason != DISCARD_NONE)
        return discard(port, &packet, reason);
    if (port->kind == PORT_KIND_LOCAL)
        return route_from_bridge(skb, &packet);
    if (port->to_unicast) {
        if (copy != COPY_NONE)
            packet.vlan = marked & VLAN_ID_BITS;
        if (packet.kind == PACKET_DATA && !sent_on_port && !is_to_one_station(skb) &&
            send_to_stations(skb, &packet, port) == UNICAST_UNWANTED)
            return discard(port, &packet, DISCARD_NOT_MEMBER);
        return TC_CONTINUE;
    }
    /* On a VLAN-aware bridge, only a mark that was taken shows that it alone told the VLAN. */
    if (cached && port->kind == PORT_KIND_DEVICE &&
        (!bridge->vlan_aware || (marked == (MARK_VLAN | packet.vlan) && !skb->tc_index)))
        remember_passage(skb, cached, &packet, marked, epoch);
    return TC_CONTINUE;
}
