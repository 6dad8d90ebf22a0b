// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The TC programs of an interface without Ethernet headers: tun, WireGuard or PPP. Only the routed
 * proxy serves these, as a plain interface whose own stack is left alone. */
#pragma once

#include "forward/tc.h"

/* Returns whether the packet concerns us. */
__noinline int classify_bare(struct __sk_buff *skb, struct packet *packet)
{
    struct frame frame = frame_from_skb(skb);

    if (!packet || skb->pkt_type == PACKET_LOOPBACK)
        return false;
    if (skb->protocol == bpf_htons(ETH_P_IP))
        packet->kind = classify_ipv4(&frame, packet);
    else if (skb->protocol == bpf_htons(ETH_P_IPV6))
        packet->kind = classify_ipv6(&frame, packet);
    if (packet->kind == PACKET_OTHER)
        return false;
    packet->segments = count_segments(skb, packet);
    packet->now = bpf_ktime_get_coarse_ns();
    return true;
}

static __always_inline int run_tunnel(struct __sk_buff *skb, bool arrives)
{
    struct packet packet = {};
    struct port_entry *port = classify_bare(skb, &packet) ? port_by_ifindex(skb->ifindex) : NULL;
    struct bridge_state *bridge = port ? bridge_at(port->bridge) : NULL;
    __u32 from, slot = TRAFFIC_ENTRIES;
    enum discard reason;

    if (!bridge)
        return TC_CONTINUE;
    packet.bridge = port->bridge;
    from = arrives ? port->number : PORT_LOCAL;
    if (packet.kind == PACKET_DATA)
        slot = count_traffic(bridge, &packet, from, skb->len);
    else if (arrives && !snoop_in_tc(skb, &packet, port))
        return TC_ACT_SHOT;
    reason = arrives ? check_rules(&packet, port->send_rules, DISCARD_SEND_DENIED)
                     : check_rules(&packet, port->receive_rules, DISCARD_RECEIVE_DENIED);
    if (reason != DISCARD_NONE)
        return discard(port, &packet, reason);
    if (packet.kind != PACKET_DATA)
        return TC_CONTINUE;
    watch_skb(skb, order_watch_in_slot(bridge, &packet, from, slot));
    if (arrives && bridge->route.role)
        route_packet(skb, &packet, true);
    return TC_CONTINUE;
}
