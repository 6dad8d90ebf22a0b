// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/route.h"

#include "bridge/routing.h"
#include "datapath/routes.h"
#include "output/rows.h"
#include "policy/proxy.h"

static const struct {
    const char *name, *reason;
} causes[ROUTE_CAUSE_COUNT] = {
    [ROUTE_FORWARDED] = {"forwarded", "it is routed"},
    [ROUTE_SAME_LINK] = {"same_link", "it arrives by that interface"},
    [ROUTE_NOT_SENT] = {"not_sent", "nothing goes upstream without 'send: true'"},
    [ROUTE_NOT_JOINED] = {"not_joined", "no host there has joined it"},
    [ROUTE_NOT_QUERIER] = {"not_querier", "another router is the querier there, and forwards"},
    [ROUTE_LINK_DOWN] = {"link_down", "that interface is down"},
    [ROUTE_LINK_SCOPE] = {"link_scope", "its group or its source is valid on one link only"},
    [ROUTE_NO_UPSTREAM] = {"no_upstream", "no entry of proxy.upstream serves the group"},
    [ROUTE_WRONG_UPSTREAM] = {"wrong_upstream", "the group belongs to another upstream interface"},
    [ROUTE_SOURCE_REFUSED] = {"source_refused", "the upstream's 'sources' leaves its source out"},
    [ROUTE_FOREIGN_SOURCE] = {"foreign_source", "another router is the querier where it arrives, "
                                                "and its source is not in the subnet there"},
};

static bool add(json_t *row, json_t *members)
{
    return json_object_update_new(row, members) == 0;
}

bool route_describe(json_t *row, enum route_cause cause, const struct bridge_view *from,
                    const struct bridge_view *to, const struct addr *source,
                    const struct addr *group)
{
    const struct upstream_policy *entry = policy_upstream(routing_policy(to->routing), group);
    const struct prefix sender = {*source, (uint8_t)(8 * family_addr_size(addr_family(source)))};
    char remedy[256] = "";

    if (cause == ROUTE_SOURCE_REFUSED && entry)
        snprintf(remedy, sizeof(remedy),
                 "In the entry for %s on line %u of the policy, add to 'sources' the line: - %s",
                 from->name, entry->line, prefix_text(&sender).text);
    else if (cause == ROUTE_NO_UPSTREAM || cause == ROUTE_WRONG_UPSTREAM)
        snprintf(remedy, sizeof(remedy),
                 "To take it from %s, put first in proxy.upstream the line: "
                 "- {interface: %s, groups: [\"%s\"]}",
                 from->name, from->name, addr_text(group).text);
    return add(row, json_pack("{ss ss so}", "cause", causes[cause].name, "reason",
                              causes[cause].reason, "remedy", value_text(*remedy ? remedy : NULL)));
}

bool route_describe_join(json_t *row, const struct bridge_view *downstream,
                         const struct addr *group, bool is_joined)
{
    const struct upstream_policy *entry =
        policy_upstream(routing_policy(downstream->routing), group);
    const char *note = NULL;
    struct bridge_view upstream;

    if (!entry)
        note = home_prefix_bits(addr_family(group), addr_wire(group))
                   ? "it is a group of the home network"
                   : causes[ROUTE_NO_UPSTREAM].reason;
    else if (!routing_view(downstream->routing, entry->interface, &upstream))
        note = "its upstream interface is missing";
    else if (!links_own_device(upstream.links)->forwarding)
        note = "its upstream interface is down";
    else if (!is_joined)
        note = "no host has joined it";
    return add(row, json_pack("{so sb so}", "upstream", value_name(entry ? entry->interface : NULL),
                              "reported", note == NULL, "note", value_text(note)));
}

struct port_set route_listeners(const struct bridge_view *view, const struct core_group *group)
{
    struct group_ports ports = {0};

    if (group && core_group_vlan(group) == links_port(view->links, PORT_LOCAL)->pvid)
        core_group_ports(group, &ports);
    port_set_put(&ports.members, PORT_LOCAL, false);
    return ports.members;
}

/* For any source, the first stream of the group. */
static bool find_arrival(const struct bridge_view *view, const struct flow_question *question,
                         bool any_source, struct traffic_view *traffic)
{
    unsigned vlan = links_port(view->links, PORT_LOCAL)->pvid;

    if (!any_source)
        return datapath_traffic_find(view->datapath, vlan, &question->source, &question->group,
                                     traffic) &&
               traffic->port != PORT_LOCAL;
    for (unsigned position = 0; position < TRAFFIC_SLOTS;)
        if (stream_next(view, &position, traffic) && traffic->vlan == vlan &&
            traffic->port != PORT_LOCAL && addr_equal(&traffic->group, &question->group))
            return true;
    return false;
}

/* The group's own upstream comes first, and stays in `from` if the stream arrives nowhere. */
static bool find_origin(const struct bridge_view *to, const struct flow_question *question,
                        bool any_source, struct bridge_view *from, struct traffic_view *traffic)
{
    const struct policy *policy = routing_policy(to->routing);
    const struct upstream_policy *entry = policy_upstream(policy, &question->group);
    struct bridge_view other;
    const char *name;

    if (entry && routing_view(to->routing, entry->interface, from) &&
        find_arrival(from, question, any_source, traffic))
        return true;
    for (size_t i = 0; (name = policy_proxy_interface(policy, i)); i++) {
        if (routing_view(to->routing, name, &other) && other.datapath != to->datapath &&
            find_arrival(&other, question, any_source, traffic)) {
            *from = other;
            return true;
        }
    }
    return false;
}

bool route_explain(json_t *row, const struct bridge_view *view, msec_t now,
                   const struct flow_question *question, bool any_source)
{
    if (view->proxy_role != PROXY_DOWNSTREAM || addr_is_link_scope_group(&question->group) ||
        (question->from != PORT_COUNT && question->from != PORT_LOCAL) ||
        question->vlan != links_port(view->links, PORT_LOCAL)->pvid)
        return true;

    struct port_set listeners =
        route_listeners(view, core_find_group(view->core, question->vlan, &question->group));
    struct bridge_view from = {0};
    struct traffic_view traffic;
    bool arrives = find_origin(view, question, any_source, &from, &traffic);
    const struct addr *source = arrives ? &traffic.source : any_source ? NULL : &question->source;
    enum route_cause cause = ROUTE_FORWARDED;
    /* clang-format off */
    json_auto_t *route = json_pack("{sb sb so so so sn sn sn}",
        "joined", !port_set_is_empty(&listeners),
        "arriving", arrives,
        "from", value_name(from.name),
        "source", value_address(source),
        "too_big_length", value_count(datapath_route_trouble(view->datapath, now).too_big_length),
        "cause", "reason", "remedy");
    /* clang-format on */

    /* The machine itself sends it. */
    if (!arrives && question->from == PORT_LOCAL)
        return true;
    if (!route_describe_join(route, view, &question->group, !port_set_is_empty(&listeners)))
        return false;
    if (from.name && source) {
        cause = datapath_explain_route(from.datapath, view->datapath, source, &question->group);
        if (!route_describe(route, cause, &from, view, source, &question->group))
            return false;
    }
    if (cause != ROUTE_FORWARDED && json_is_true(json_object_get(row, "delivered")) &&
        !add(row, json_pack("{sb ss ss}", "delivered", false, "cause", "not_routed", "reason",
                            "the proxy does not route it to this interface")))
        return false;
    return json_object_set(row, "route", route) == 0;
}
