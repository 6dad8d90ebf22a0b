// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The programs' verdict, worked out again from the live maps, with its cause. */

#include <bpf/bpf.h>

#include "base/clock.h"
#include "datapath/internal.h"

/* What holds for a flow on every port. */
struct flow_facts {
    struct rule_entry send_rule;
    bool joined;
    struct port_set any_source;
    struct port_set listeners;
};

static bool set_has(const __u64 words[PORT_WORDS], unsigned port)
{
    return (words[port / 64] >> (port % 64)) & 1;
}

static struct rule_entry match_rule(const struct datapath *datapath, uint32_t first_node,
                                    const struct flow_question *question)
{
    enum family family = addr_family(&question->group);
    struct rule_entry best = {.position = RULE_NONE}, entry;
    struct rule_key key = {
        .prefix_length = RULE_NODE_BITS + 8 * (uint32_t)family_addr_size(family),
        .node = first_node + family + (addr_is_link_scope_group(&question->group) ? 2 : 0),
    };

    for (int i = 0; first_node && key.node && i < RULE_WALK_MAX; i++) {
        union packet_address address =
            packet_address_make(family, i == 0 ? &question->group : &question->source);

        memcpy(key.address, &address, sizeof(key.address));
        if (bpf_map_lookup_elem(datapath->rules_fd, &key, &entry) != 0)
            break;
        if (entry.position < best.position)
            best = entry;
        key.node = entry.next_node;
    }
    return best;
}

static bool read_flow(const struct datapath *datapath, const struct flow_id *flow,
                      struct flow_entry *entry, struct port_set *ports)
{
    union any_flow_key key = flow_key_make(flow);

    if (bpf_map_lookup_elem(datapath->flows_fd[addr_family(&flow->group)], &key, entry) != 0)
        return false;
    memcpy(&ports->words[flow->bank * BANK_WORDS], entry->ports, sizeof(entry->ports));
    return true;
}

static struct flow_facts gather_facts(const struct datapath *datapath,
                                      const struct flow_question *question)
{
    struct flow_facts facts = {0};

    if (question->from < PORT_COUNT && datapath->status[question->from].attached)
        facts.send_rule =
            match_rule(datapath, datapath->ports[question->from].send_rules[0], question);
    for (unsigned bank = 0; bank < datapath->state->banks && bank < BANK_COUNT; bank++) {
        struct flow_id flow = {question->vlan, bank, question->group,
                               addr_unspecified(addr_family(&question->group))};
        struct flow_entry entry;

        if (!read_flow(datapath, &flow, &entry, &facts.any_source))
            continue;
        facts.joined = true;
        memcpy(&facts.listeners.words[bank * BANK_WORDS], entry.ports, sizeof(entry.ports));
        flow.source = question->source;
        if (entry.has_sources)
            read_flow(datapath, &flow, &entry, &facts.listeners);
    }
    return facts;
}

static bool forwards_in_vlan(const struct datapath *datapath, unsigned vlan, unsigned number)
{
    const struct link_port *port = links_port(datapath->hooks.links, number);

    return port && port->forwarding &&
           (!datapath->state->vlan_aware || set_has(datapath->vlans[vlan].members, number));
}

/* Whether the bridge itself keeps the packet from the port. */
static bool bridge_refuses(const struct datapath *datapath, const struct flow_question *question,
                           unsigned port, enum verdict_cause *cause)
{
    unsigned from = question->from;
    /* What the bridge device sends is flooded whatever a port's mcast_flood says. */
    bool floods = set_has(datapath->state->reachable, port) || from == PORT_LOCAL;

    if (!floods || !forwards_in_vlan(datapath, question->vlan, port) ||
        (from < PORT_COUNT && !forwards_in_vlan(datapath, question->vlan, from)))
        *cause = CAUSE_PORT_BLOCKED;
    else if (from == port && !datapath->ports[port].hairpin)
        *cause = CAUSE_SAME_PORT;
    else if (from < PORT_COUNT && datapath->ports[from].isolated && datapath->ports[port].isolated)
        *cause = CAUSE_ISOLATED;
    else
        return false;
    return true;
}

static enum verdict_cause judge_membership(const struct datapath *datapath,
                                           const struct flow_question *question,
                                           const struct flow_facts *facts, unsigned port)
{
    const struct domain_entry *domain =
        &datapath->vlans[question->vlan].families[addr_family(&question->group)];
    bool any_source = port_set_has(&facts->any_source, port);
    bool router = set_has(domain->routers, port);

    if (addr_is_link_scope_group(&question->group))
        return CAUSE_LINK_SCOPE;
    if (!domain->filtering || datapath->state->flood_all ||
        datapath_floods_port(datapath, port, clock_now()))
        return CAUSE_FLOODING;
    if (port_set_has(&facts->listeners, port))
        return any_source ? CAUSE_MEMBER : CAUSE_SOURCE_MEMBER;
    if (!facts->joined && !set_has(domain->unregistered, port))
        return CAUSE_UNREGISTERED;
    if (router)
        return CAUSE_ROUTER_PORT;
    if (!facts->joined)
        return CAUSE_UNREGISTERED_FLOOD;
    return any_source ? CAUSE_SOURCE_EXCLUDED : CAUSE_NOT_MEMBER;
}

static bool has_programs(const struct datapath *datapath, unsigned port)
{
    return datapath->status[port].attached && datapath_port_owns_device(datapath, port);
}

static struct verdict judge(const struct datapath *datapath, const struct flow_question *question,
                            const struct flow_facts *facts, unsigned port)
{
    struct rule_entry rule;
    enum verdict_cause cause;

    if (facts->send_rule.deny)
        return (struct verdict){false, CAUSE_SEND_RULE, facts->send_rule.line};
    if (bridge_refuses(datapath, question, port, &cause))
        return (struct verdict){false, cause, 0};
    if (!has_programs(datapath, port))
        return (struct verdict){true, CAUSE_NOT_ATTACHED, 0};
    rule = match_rule(datapath, datapath->ports[port].receive_rules[0], question);
    if (rule.deny)
        return (struct verdict){false, CAUSE_RECEIVE_RULE, rule.line};
    cause = judge_membership(datapath, question, facts, port);
    if (cause > CAUSE_NOT_ATTACHED)
        return (struct verdict){false, cause, 0};
    return (struct verdict){true, cause, rule.line};
}

struct verdict datapath_explain(const struct datapath *datapath,
                                const struct flow_question *question, unsigned port)
{
    struct flow_facts facts = gather_facts(datapath, question);

    return judge(datapath, question, &facts, port);
}

void datapath_receivers(const struct datapath *datapath, const struct flow_question *question,
                        struct port_set *ports)
{
    struct flow_facts facts = gather_facts(datapath, question);

    *ports = (struct port_set){0};
    port_set_for_each (port, links_ports(datapath->hooks.links)) {
        /* Rules cost system calls, so they are asked only about ports that would get the flow. */
        if (judge_membership(datapath, question, &facts, port) <= CAUSE_NOT_ATTACHED ||
            !has_programs(datapath, port))
            port_set_put(ports, port, judge(datapath, question, &facts, port).delivered);
    }
}
