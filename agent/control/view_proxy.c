// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `show proxy`. Each row has a `list`, which says whether it is an interface, a group that is
 * joined downstream, or a stream that is wanted at another interface. */
#include "bridge/routing.h"
#include "control/answer.h"
#include "control/route.h"
#include "datapath/routes.h"
#include "output/rows.h"
#include "policy/proxy.h"

enum {
    PHASE_INTERFACE,
    PHASE_GROUPS,
    PHASE_STREAMS
};

static json_t *describe_family(const struct bridge_view *view, enum family family)
{
    unsigned vlan = links_port(view->links, PORT_LOCAL)->pvid;
    struct domain_state domain = {0};
    struct addr address;
    bool has_address = links_address(view->links, vlan, family, &address);
    unsigned version;

    core_domain(view->core, vlan, family, &domain);
    version = view->proxy_role == PROXY_UPSTREAM
                  ? routing_version(view->routing, view->name, family)
                  : domain.querier.version;
    /* clang-format off */
    return json_pack("{so si so}",
        "address", value_address(has_address ? &address : NULL),
        "version", family == FAMILY_IPV6 && version > 1 ? version - 1 : version,
        "other_querier",
            value_address(domain.querier.role == ROLE_OTHER ? &domain.querier.address : NULL));
    /* clang-format on */
}

static uint64_t count_sourceless_joins(const struct bridge_view *view)
{
    uint64_t count = 0;

    port_set_for_each (port, links_ports(view->links)) {
        struct port_counters counters = {0};

        datapath_port_counters(view->datapath, port, &counters);
        count += counters.discards[DISCARD_SSM_ANY_SOURCE];
    }
    return count;
}

static void list_interface(struct answer *answer, bool is_served)
{
    const struct bridge_view *view = &answer->view;
    const struct link_port *device = is_served ? links_own_device(view->links) : NULL;
    const char *state = view->state == BRIDGE_FAILED ? "failed" : "missing";
    struct route_trouble trouble = {0};
    struct port_counters counters = {0};

    if (is_served) {
        state = device->forwarding ? "up" : "down";
        trouble = datapath_route_trouble(view->datapath, answer->now);
        datapath_port_counters(view->datapath, device->number, &counters);
    }
    /* clang-format off */
    answer_row(answer, json_pack("{ss ss ss so so so so so so so so sb}",
        "list", "interfaces",
        "role", view->proxy_role == PROXY_UPSTREAM ? "upstream" : "downstream",
        "state", state,
        "mtu", is_served ? value_count(device->mtu) : json_null(),
        "ipv4", is_served ? describe_family(view, FAMILY_IPV4) : json_null(),
        "ipv6", is_served ? describe_family(view, FAMILY_IPV6) : json_null(),
        "source_refused", value_count(counters.discards[DISCARD_SOURCE_REFUSED]),
        "ttl_expired", value_count(counters.discards[DISCARD_TTL_EXPIRED]),
        "too_big", value_count(counters.discards[DISCARD_TOO_BIG]),
        "ssm_any_source", value_count(is_served ? count_sourceless_joins(view) : 0),
        "too_big_length", value_count(trouble.too_big_length),
        "ttl_expired_lately", trouble.ttl_expired));
    /* clang-format on */
}

static bool list_join(struct answer *answer, const struct core_group *group)
{
    const struct addr *address = core_group_address(group);
    struct port_set ports = route_listeners(&answer->view, group);
    json_auto_t *row = NULL;

    if (port_set_is_empty(&ports) || addr_is_link_scope_group(address))
        return true;
    row = json_pack("{ss so so}", "list", "groups", "group", value_address(address), "ports",
                    value_ports(&answer->view, &ports));
    answer_row(answer,
               route_describe_join(row, &answer->view, address, true) ? json_incref(row) : NULL);
    return true;
}

static void list_exit(struct answer *answer, const struct traffic_view *traffic,
                      const struct bridge_view *to)
{
    const struct bridge_view *from = &answer->view;
    enum route_cause cause =
        datapath_explain_route(from->datapath, to->datapath, &traffic->source, &traffic->group);
    json_auto_t *row = NULL;

    if (cause == ROUTE_SAME_LINK || cause == ROUTE_NOT_SENT || cause == ROUTE_NOT_JOINED)
        return;
    row = json_pack("{ss so so so so}", "list", "streams", "to", value_name(to->name), "group",
                    value_address(&traffic->group), "source", value_address(&traffic->source),
                    "packet_rate", value_count(traffic->packet_rate));
    answer_row(answer, route_describe(row, cause, from, to, &traffic->source, &traffic->group)
                           ? json_incref(row)
                           : NULL);
}

static bool step_arrivals(struct answer *answer)
{
    const struct bridge_view *view = &answer->view;
    struct traffic_view traffic;
    struct bridge_view to;

    if (next_stream(answer, &traffic) && traffic.port != PORT_LOCAL &&
        traffic.vlan == links_port(view->links, PORT_LOCAL)->pvid &&
        !addr_is_link_scope_group(&traffic.group)) {
        for (size_t i = 0; i < answer->roster.count; i++)
            if (routing_view(view->routing, answer->roster.entries[i].name, &to))
                list_exit(answer, &traffic, &to);
    }
    return answer->at.position < TRAFFIC_SLOTS;
}

bool step_proxy(struct answer *answer)
{
    struct bridge_view same;
    bool is_served = routing_view(answer->view.routing, answer->view.name, &same);

    if (answer->at.phase == PHASE_INTERFACE) {
        list_interface(answer, is_served);
        return answer_next_phase(answer);
    }
    if (!is_served)
        return false;
    if (answer->at.phase == PHASE_STREAMS)
        return step_arrivals(answer);
    return (answer->view.proxy_role == PROXY_DOWNSTREAM && walk_groups(answer, list_join)) ||
           answer_next_phase(answer);
}
