// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Asks the programs for their verdict, and adds what lies outside them: the bridge's own checks,
 * and the ways past the programs. */

#include "datapath/internal.h"

static bool set_has(const __u64 words[PORT_WORDS], unsigned port)
{
    return (words[port / 64] >> (port % 64)) & 1;
}

static const struct inquiry *inquire(const struct datapath *datapath,
                                     const struct flow_question *question, unsigned first_port,
                                     unsigned port_count)
{
    struct inquiry *inquiry = datapath->object->inquiry;
    enum family family = addr_family(&question->group);
    bool sender_has_programs =
        question->from < PORT_COUNT && datapath->status[question->from].attached;

    inquiry->source = packet_address_make(family, &question->source);
    inquiry->group = packet_address_make(family, &question->group);
    inquiry->bridge = datapath->id;
    inquiry->vlan = (uint16_t)question->vlan;
    inquiry->family = (uint8_t)family;
    inquiry->link_scope = addr_is_link_scope_group(&question->group);
    inquiry->from = sender_has_programs ? question->from : PORT_COUNT;
    inquiry->first_port = first_port;
    inquiry->port_count = port_count;
    return object_run(datapath->object->explainer_fd) == 0 ? inquiry : NULL;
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
    enum family family = addr_family(&question->group);
    bool is_router = family == FAMILY_IPV6 && !addr_is_all_systems(&question->group) &&
                     set_has(datapath->vlans[question->vlan].families[family].routers, port);
    bool only_floods = addr_is_link_scope_group(&question->group) && from != PORT_LOCAL &&
                       !is_router &&
                       (family == FAMILY_IPV4 || !datapath->state->filters_link_scope);

    if ((only_floods && datapath->ports[port].members_only) ||
        !set_has(datapath->state->reachable, port) ||
        !forwards_in_vlan(datapath, question->vlan, port) ||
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

static bool has_programs(const struct datapath *datapath, unsigned port)
{
    return datapath->status[port].attached && datapath_port_owns_device(datapath, port);
}

static bool enters_unguarded(const struct datapath *datapath, const struct flow_question *question)
{
    return question->from < PORT_COUNT && port_set_has(&datapath->unguarded_in, question->from);
}

/* Egress delivers an untagged packet whose VLAN ingress has not told it. */
static bool loses_its_vlan(const struct datapath *datapath, const struct flow_question *question,
                           unsigned port)
{
    return enters_unguarded(datapath, question) && datapath->state->vlan_aware &&
           set_has(datapath->vlans[question->vlan].untagged, port);
}

static struct verdict judge(const struct datapath *datapath, const struct flow_question *question,
                            const struct inquiry *inquiry, unsigned port)
{
    struct rule_match rule = inquiry->ports[port].receive_rule;
    enum verdict_cause cause;

    if (inquiry->send_rule.deny && !enters_unguarded(datapath, question))
        return (struct verdict){false, CAUSE_SEND_RULE, inquiry->send_rule.line};
    if (bridge_refuses(datapath, question, port, &cause))
        return (struct verdict){false, cause, 0};
    if (!has_programs(datapath, port))
        return (struct verdict){true, CAUSE_NOT_ATTACHED, 0};
    if (rule.deny && !port_set_has(&datapath->unguarded_out, port))
        return (struct verdict){false, CAUSE_RECEIVE_RULE, rule.line};
    cause = inquiry->ports[port].membership;
    if (cause == CAUSE_ROUTER_PORT && datapath_port_has_gap(datapath, port))
        cause = CAUSE_UNGUARDED;
    if (cause > CAUSE_NOT_ATTACHED && !loses_its_vlan(datapath, question, port))
        return (struct verdict){false, cause, 0};
    if (cause > CAUSE_NOT_ATTACHED || inquiry->send_rule.deny || rule.deny)
        return (struct verdict){true, CAUSE_UNGUARDED, 0};
    return (struct verdict){true, cause, rule.line};
}

struct verdict datapath_explain(const struct datapath *datapath,
                                const struct flow_question *question, unsigned port)
{
    const struct inquiry *inquiry = inquire(datapath, question, port, 1);

    return inquiry ? judge(datapath, question, inquiry, port)
                   : (struct verdict){false, CAUSE_UNKNOWN, 0};
}

void datapath_receivers(const struct datapath *datapath, const struct flow_question *question,
                        struct port_set *ports)
{
    const struct inquiry *inquiry = inquire(datapath, question, 0, datapath_port_room(datapath));

    *ports = (struct port_set){0};
    port_set_for_each (port, links_ports(datapath->hooks.links))
        port_set_put(ports, port, inquiry && judge(datapath, question, inquiry, port).delivered);
}
