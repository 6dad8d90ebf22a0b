// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Answers the agent's inquiry with the functions that judge packets, and adds the details that
 * forwarding has no use for. */
#pragma once

#include "decide/rules.h"
#include "decide/verdict.h"

DEFINE_MAP(inquiries, BPF_MAP_TYPE_ARRAY, __u32, struct inquiry, 1, BPF_F_MMAPABLE);

static __always_inline struct rule_match match_rule(const struct packet *packet, __u32 first_node)
{
    __u32 ruling = first_node ? find_ruling(packet, first_node) : 0;

    return (struct rule_match){ruling >> 1, ruling & RULING_DENIES};
}

static __always_inline enum verdict_cause detail_membership(const struct packet *packet,
                                                            const struct domain_entry *domain,
                                                            __u32 port, bool receives)
{
    const struct flow_entry *any = find_flow(packet, port / BANK_PORTS, false);
    bool joined = joined_in_other_bank(packet, BANK_COUNT, BANK_COUNT);
    struct bank any_source = {}, listeners = {};

    if (any)
        read_ports(&any_source, any);
    find_listeners(packet, port / BANK_PORTS, &listeners);
    if (!receives && !joined)
        return CAUSE_UNREGISTERED;
    if (!receives)
        return bank_has(&any_source, port) ? CAUSE_SOURCE_EXCLUDED : CAUSE_NOT_MEMBER;
    if (bank_has(&listeners, port))
        return bank_has(&any_source, port) ? CAUSE_MEMBER : CAUSE_SOURCE_MEMBER;
    return set_has(domain->routers, port) ? CAUSE_ROUTER_PORT : CAUSE_UNREGISTERED_FLOOD;
}

/* Returns an enum verdict_cause. */
__noinline int explain_membership(const struct packet *packet, const struct port_entry *port)
{
    const struct bridge_state *bridge = packet ? bridge_at(packet->bridge) : NULL;
    const struct vlan_entry *vlan = packet ? vlan_at(packet->bridge, packet->vlan) : NULL;
    enum verdict_cause cause;

    if (!bridge || !vlan || !port)
        return packet && packet->link_scope ? CAUSE_LINK_SCOPE : CAUSE_FLOODING;
    cause = judge_port(bridge, domain_of(vlan, packet), packet, port);
    if (cause != CAUSE_MEMBER && cause != CAUSE_NOT_MEMBER)
        return cause;
    return detail_membership(packet, domain_of(vlan, packet), port->number, cause == CAUSE_MEMBER);
}

static long answer_for_port(__u32 index, const struct packet *packet)
{
    struct inquiry *inquiry = entry_at(&inquiries, 0);
    __u32 number = inquiry ? (inquiry->first_port + index) % PORT_COUNT : 0;
    const struct port_entry *port = port_at(packet->bridge, number);
    struct port_answer answer = {.membership = CAUSE_NOT_ATTACHED};

    if (port && port->ifindex) {
        answer.receive_rule = match_rule(packet, port->receive_rules[0]);
        answer.membership = explain_membership(packet, port);
    }
    barrier_var(number);
    if (inquiry)
        inquiry->ports[number % PORT_COUNT] = answer;
    return 0;
}

static __always_inline void answer_inquiry(struct inquiry *inquiry)
{
    const struct port_entry *from = port_at(inquiry->bridge, inquiry->from);
    struct packet packet = {
        .source = inquiry->source,
        .group = inquiry->group,
        .now = bpf_ktime_get_coarse_ns(),
        .bridge = inquiry->bridge,
        .vlan = inquiry->vlan,
        .kind = PACKET_DATA,
        .family = inquiry->family,
        .link_scope = inquiry->link_scope,
    };

    inquiry->send_rule = match_rule(&packet, from ? from->send_rules[0] : 0);
    bpf_loop(inquiry->port_count, answer_for_port, &packet, 0);
}
