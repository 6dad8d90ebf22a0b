// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `show ports` and `show counters`. */
#include "base/discard_text.h"
#include "control/answer.h"
#include "output/rows.h"

static void find_members(struct answer *answer)
{
    for (unsigned vlan = 0; vlan < VLAN_COUNT; vlan++) {
        const struct core_group *group =
            core_find_group(answer->view.core, vlan, &answer->request.group);
        struct group_ports ports;

        if (!group || !request_has_vlan(&answer->request, vlan))
            continue;
        core_group_ports(group, &ports);
        port_set_add_all(&answer->at.members, &ports.members);
    }
    answer->at.has_members = true;
}

static bool is_asked_for(struct answer *answer, const struct link_port *port)
{
    const struct request *request = &answer->request;

    if (!answer_has_port(answer, port->number))
        return false;
    /* A bridge that does not filter VLANs carries them all on every port. */
    if (request->vlan != REQUEST_NO_VLAN && links_bridge(answer->view.links)->vlan_aware &&
        !vlan_set_has(&port->member, request->vlan))
        return false;
    if (request->has_group && !answer->at.has_members)
        find_members(answer);
    return !request->has_group || port_set_has(&answer->at.members, port->number);
}

const struct link_port *next_port(struct answer *answer)
{
    const struct link_port *port;

    do
        port = port_next(&answer->view, &answer->at.position);
    while (port && !is_asked_for(answer, port));
    return port;
}

static void find_router_ports(struct answer *answer)
{
    struct domain_state domain;

    for (unsigned vlan = 0; vlan < VLAN_COUNT; vlan++)
        for (enum family family = 0; family < FAMILY_COUNT; family++)
            if (request_has_vlan(&answer->request, vlan) &&
                core_domain(answer->view.core, vlan, family, &domain))
                port_set_add_all(&answer->at.routers, &domain.routers);
    domain.routers = answer->at.routers;
    answer->at.routers = bridge_router_ports(&answer->view, &domain);
}

bool step_ports(struct answer *answer)
{
    const struct bridge_view *view = &answer->view;
    const struct link_port *port;
    struct core_usage usage;

    if (answer->at.position == 0)
        find_router_ports(answer);
    port = next_port(answer);
    if (!port)
        return false;
    usage = core_port_usage(view->core, port->number);
    /* clang-format off */
    answer_row(answer, json_pack("{so so si si so ss ss so ss? sb sb so so si si sb sb sb}",
        "port", value_name(port->name),
        "unanswered", value_address(core_port_unanswered(view->core, answer->now, port->number)),
        "number", port->number,
        "ifindex", port->ifindex,
        "kind", value_text(port->link_type),
        "state", port->state,
        "hook", datapath_port_hook(view->datapath, port->number),
        "hook_note", value_text(datapath_port_hook_note(view->datapath, port->number)),
        "xdp_obstacle", datapath_port_xdp_obstacle(view->datapath, port->number),
        "unguarded", datapath_port_is_unguarded(view->datapath, port->number),
        "router", port_set_has(&answer->at.routers, port->number),
        "groups", value_count(usage.groups),
        "entries", value_count(usage.entries),
        "pvid", port->pvid,
        "mtu", port->mtu,
        "isolated", port->isolated,
        "hairpin", port->hairpin,
        "mcast_flood", port->floods_multicast));
    /* clang-format on */
    return true;
}

static json_t *value_discards(const struct port_counters *counters)
{
    json_auto_t *discards = json_object();

    for (enum discard reason = DISCARD_NONE + 1; reason < DISCARD_COUNT; reason++)
        if (json_object_set_new(discards, discard_name(reason),
                                value_count(counters->discards[reason])) < 0)
            return NULL;
    return json_incref(discards);
}

bool step_counters(struct answer *answer)
{
    const struct link_port *port = next_port(answer);
    struct port_counters counters;

    if (!port)
        return false;
    datapath_port_counters(answer->view.datapath, port->number, &counters);
    /* clang-format off */
    answer_row(answer, json_pack("{so so so so so so so}",
        "port", value_name(port->name),
        "messages", value_count(counters.messages),
        "fast_path", value_count(counters.fast_path),
        "slow_path", value_count(counters.slow_path),
        "untracked", value_count(counters.untracked),
        "expired", value_count(core_port_expiries(answer->view.core, port->number)),
        "discards", value_discards(&counters)));
    /* clang-format on */
    return true;
}
