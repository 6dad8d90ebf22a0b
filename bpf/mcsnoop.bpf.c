// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The programs. "Ingress" is the way into the bridge and "egress" the way out, so on the
 * bridge device itself each sits on the opposite TC hook.
 *
 * The larger steps are global functions, which the verifier checks once and on their own. It takes
 * their pointer arguments to be possibly NULL, hence the tests that no caller can fail. */

#include "shortcut.h"
#include "snoop.h"
#include "writer.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* The local stack's copy of our query comes in like one from the wire, but past native XDP. */
static __always_inline bool is_turned_round(const struct packet *packet)
{
    const struct bridge_state *bridge = packet->kind == PACKET_QUERY ? entry_at(&state, 0) : NULL;

    return bridge && !bridge->is_bridge && packet->sender == bridge->own_mac;
}

static __always_inline int run_xdp(struct xdp_md *context)
{
    struct frame frame = frame_from_xdp(context);
    struct port_entry *port;

    if (is_plainly_other(&frame))
        return XDP_PASS;

    struct packet packet = {};

    if (classify(&frame, &packet) < PACKET_REPORT || is_turned_round(&packet))
        return XDP_PASS;
    port = port_by_ifindex(context->ingress_ifindex);
    if (!port || port->parse_in_tc)
        return XDP_PASS;
    return snoop_in_xdp(context, &packet, port) ? XDP_PASS : XDP_DROP;
}

/* Drivers take a jumbo MTU only with a multi-buffer program. */
SEC("xdp.frags")
int mcsnoop_xdp(struct xdp_md *context)
{
    return run_xdp(context);
}

/* Generic XDP needs none, and is better off without: see hides_ethernet_header(). */
SEC("xdp")
int mcsnoop_generic(struct xdp_md *context)
{
    return run_xdp(context);
}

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

static __always_inline int discard(const struct port_entry *port, enum discard reason)
{
    count_discard(port->number, reason);
    return TC_ACT_SHOT;
}

static __always_inline int receive(struct __sk_buff *skb, struct claim *claim)
{
    struct bridge_state *bridge;
    struct port_entry *port;
    struct packet packet = {};
    enum discard reason;

    if (!classify_skb(skb, &packet))
        return TC_CONTINUE;
    bridge = entry_at(&state, 0);
    port = port_by_ifindex(skb->ifindex);
    if (!bridge || !port)
        return TC_CONTINUE;
    packet.vlan = vlan_on_port(bridge, port, &packet);

    if (packet.kind >= PACKET_REPORT && !is_turned_round(&packet)) {
        /* What the agent sends on the bridge device is meant for the local stack alone. */
        if (port->number == PORT_LOCAL && is_from_agent(skb, bridge)) {
            set_mark(skb, MARK_LOCAL);
            return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
        }
        if (!port->parse_in_tc)
            place_message(&packet, port);
        else if (!snoop_in_tc(skb, &packet, port))
            return TC_ACT_SHOT;
    }
    if (belongs_to_vlan_device(port, &packet))
        return TC_CONTINUE;
    /* Unmarked, a tagged frame would pass at egress for one that a VLAN device there has sent. */
    if (bridge->vlan_aware || packet.vlan)
        mark_vlan(skb, &packet);
    else if (is_our_mark(skb->tc_index))
        set_mark(skb, 0);

    if (packet.kind == PACKET_DATA)
        claim->traffic_slot = count_traffic(&packet, port->number, skb->len);
    reason = check_rules(&packet, port->send_rules, DISCARD_SEND_DENIED);
    if (reason != DISCARD_NONE)
        return discard(port, reason);
    if (packet.kind != PACKET_DATA)
        return TC_CONTINUE;
    return forward_and_remember(skb, bridge, port, &packet, claim);
}

SEC("tc")
int mcsnoop_ingress(struct __sk_buff *skb)
{
    struct frame frame = frame_from_skb(skb);
    const struct shortcut *shortcut;
    struct claim claim = {};

    if (is_plainly_other(&frame) && !hides_ethernet_header(&frame))
        return TC_CONTINUE;
    shortcut = find_shortcut(skb, &frame, &claim);
    return shortcut ? follow_shortcut(skb, shortcut) : receive(skb, &claim);
}

static __always_inline bool is_older_report(const struct packet *packet)
{
    __u8 type = packet->message.type;

    if (packet->kind != PACKET_REPORT)
        return false;
    return packet->family == FAMILY_IPV4
               ? type == IGMP_TYPE_V1_REPORT || type == IGMP_TYPE_V2_REPORT
               : type == MLD_TYPE_V1_REPORT;
}

/* On a plain interface, egress is the only hook that sees what the machine itself sends. An older
 * report silences the hosts on the wire, so it stands for them. */
static __always_inline void note_local_packet(struct __sk_buff *skb,
                                              const struct bridge_state *bridge,
                                              struct port_entry *wire, const struct packet *packet)
{
    if (packet->kind == PACKET_DATA)
        count_traffic(packet, PORT_LOCAL, skb->len);
    else if (packet->kind == PACKET_QUERY && !is_from_agent(skb, bridge))
        snoop_in_tc(skb, packet, entry_at(&ports, PORT_LOCAL));
    else if (is_older_report(packet))
        snoop_in_tc(skb, packet, wire);
}

static __always_inline enum discard check_membership(struct __sk_buff *skb,
                                                     const struct bridge_state *bridge,
                                                     const struct packet *packet,
                                                     const struct port_entry *entry)
{
    const struct vlan_entry *vlan = entry_at(&vlans, packet->vlan);
    __u32 port = entry->number;
    const struct domain_entry *domain;
    struct bank receivers;

    if (!vlan) /* VLAN_UNKNOWN */
        return DISCARD_NONE;
    domain = domain_of(vlan, packet);
    if (packet->kind == PACKET_REPORT && bridge->is_bridge &&
        !report_may_leave(bridge, domain, port, packet->now) && !is_from_agent(skb, bridge))
        return DISCARD_REPORT_WITHHELD;
    if (packet->kind != PACKET_DATA || !is_filtered(bridge, domain, packet) ||
        packet->now < entry->flood_until)
        return DISCARD_NONE;
    find_receivers(packet, domain, bridge->banks, port / BANK_PORTS, &receivers);
    return (receivers.ports[port / 64 % BANK_WORDS] >> (port % 64)) & 1 ? DISCARD_NONE
                                                                        : DISCARD_NOT_MEMBER;
}

SEC("tc")
int mcsnoop_egress(struct __sk_buff *skb)
{
    __u32 mark = skb->tc_index;
    const struct bridge_state *bridge;
    struct port_entry *port;
    enum discard reason;

    if (is_our_mark(mark))
        set_mark(skb, 0);
    if (is_decided_copy(skb, mark))
        return TC_CONTINUE;

    struct frame frame = frame_from_skb(skb);

    if (is_plainly_other(&frame))
        return TC_CONTINUE;

    struct packet packet = {};

    if (!classify_skb(skb, &packet))
        return TC_CONTINUE;
    bridge = entry_at(&state, 0);
    port = port_by_ifindex(skb->ifindex);
    if (!bridge || !port ||
        (mark == MARK_LOCAL && port->number == PORT_LOCAL && packet.kind >= PACKET_REPORT))
        return TC_CONTINUE;
    packet.vlan = vlan_from_ingress(bridge, port, &packet, mark);
    if (packet.vlan == VLAN_UNKNOWN) {
        if (belongs_to_vlan_device(port, &packet))
            return TC_CONTINUE;
        packet.vlan = vlan_on_the_way_out(bridge, &packet);
    }

    if (!bridge->is_bridge) {
        if (skb->protocol == bpf_htons(PROTOCOL_TURN_ROUND) && is_from_agent(skb, bridge))
            return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
        note_local_packet(skb, bridge, port, &packet);
    }
    reason = check_rules(&packet, port->receive_rules, DISCARD_RECEIVE_DENIED);
    if (reason == DISCARD_NONE)
        reason = check_membership(skb, bridge, &packet, port);
    return reason == DISCARD_NONE ? TC_CONTINUE : discard(port, reason);
}
