// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The views that go through each family of each VLAN: status, bridges, routers, querier and
 * upstream. */
#include "control/answer.h"
#include "control/streams.h"
#include "control/view_remotes.h"
#include "output/rows.h"

static bool is_asked_for(const struct request *request, unsigned vlan, enum family family)
{
    return request_has_vlan(request, vlan) &&
           (!request->has_group || addr_family(&request->group) == family);
}

static bool next_domain(struct answer *answer, struct domain_state *domain)
{
    while (domain_next(&answer->view, &answer->at.position, domain))
        if (is_asked_for(&answer->request, domain->vlan, domain->family))
            return true;
    return false;
}

static const char *kind_of(const struct bridge_view *view)
{
    return links_port(view->links, PORT_LOCAL)->kind == PORT_KIND_LOCAL ? "bridge" : "interface";
}

static void add_unmatched(void *context, const char *pattern, unsigned line)
{
    json_t **list = context;

    if (json_array_append_new(
            *list, json_pack("{so si}", "match", value_name(pattern), "line", line)) < 0) {
        json_decref(*list);
        *list = NULL;
    }
}

static json_t *value_unmatched(const struct bridge_view *view)
{
    json_t *list = json_array();

    bridge_each_unmatched(view, add_unmatched, &list);
    return list;
}

static json_t *mdb_use(const struct bridge_view *view, enum family family)
{
    return json_pack("{sb so}", "active", datapath_is_leased(view->datapath, family), "reason",
                     value_text(view->mdb_flood_reason[family]));
}

static json_t *row_summary(const struct agent_view agent, const struct bridge_view *view,
                           msec_t now)
{
    struct core_usage usage = core_usage(view->core);

    /* clang-format off */
    return json_pack("{so ss ss si so sb sb so so ss s{sb so} s{so so} s{so so so so} so so so so so so so s[] s[]}",
        "interface", value_name(view->name),
        "kind", kind_of(view),
        "version", MCSNOOP_VERSION,
        "pid", getpid(),
        "uptime", value_seconds(now - view->started),
        "adopted", view->adopted,
        "last_reload_failed", agent.last_reload_failed,
        "policy", value_text(agent.policy_path),
        "pin_path", value_text(datapath_pin_path(view->datapath)),
        "tc", datapath_tc_kind(view->datapath),
        "fast_path",
            "active", view->fast_path,
            "reason", value_text(view->fast_path_reason),
        "mdb",
            "ipv4", mdb_use(view, FAMILY_IPV4),
            "ipv6", mdb_use(view, FAMILY_IPV6),
        "table",
            "groups", value_count(usage.groups),
            "memberships", value_count(usage.memberships),
            "entries", value_count(usage.entries),
            "max_entries", value_count(view->policy->datapath.max_entries),
        "map_write_failures", value_count(datapath_write_failures(view->datapath)),
        "netlink_overruns", value_count(links_overruns(view->links)),
        "reloads", value_count(agent.reloads),
        "failed_reloads", value_count(agent.failed_reloads),
        "metrics_error", value_text(agent.metrics_error),
        "unmatched", value_unmatched(view),
        "streams", value_stream_totals(view),
        "domains",
        "ports");
    /* clang-format on */
}

static void list_filtering(struct answer *answer, unsigned vlan, enum family family,
                           const struct domain_state *domain)
{
    struct filtering filtering = domain_filtering(domain);

    /* clang-format off */
    reply_row(&answer->reply, json_pack("{si ss sb ss so sb sb}",
        "vlan", vlan,
        "family", family_name(family),
        "filtering", filtering.active,
        "cause", filtering.cause,
        "reason", value_text(filtering.reason),
        "standing_in", domain && domain->standing_in,
        "older_ssm", domain && domain->older_ssm));
    /* clang-format on */
}

/* A VLAN that is asked for by number gets an answer even if the core has never heard of it. */
static void list_stateless(struct answer *answer)
{
    unsigned vlan = answer->request.vlan;
    struct domain_state domain;

    for (enum family family = 0; vlan != REQUEST_NO_VLAN && family < FAMILY_COUNT; family++)
        if (is_asked_for(&answer->request, vlan, family) &&
            !core_domain(answer->view.core, vlan, family, &domain))
            list_filtering(answer, vlan, family, NULL);
}

/* The summary, its domains and its ports go as separate rows, which the client puts together. */
bool step_status(struct answer *answer)
{
    const struct datapath *datapath = answer->view.datapath;
    const struct link_port *port;
    struct domain_state domain;

    if (answer->at.phase == 0) {
        reply_row(&answer->reply,
                  row_summary(agent_view(&answer->agent), &answer->view, answer->now));
        list_stateless(answer);
        return answer_next_phase(answer);
    }
    if (answer->at.phase == 1) {
        if (!next_domain(answer, &domain))
            return answer_next_phase(answer);
        list_filtering(answer, domain.vlan, domain.family, &domain);
        return true;
    }
    port = next_port(answer);
    if (port)
        reply_row(&answer->reply,
                  json_pack("{so ss so sb so}", "port", value_name(port->name), "hook",
                            datapath_port_hook(datapath, port->number), "hook_note",
                            value_text(datapath_port_hook_note(datapath, port->number)),
                            "unguarded", datapath_port_is_unguarded(datapath, port->number),
                            "remotes", value_remotes(&answer->view, port->number)));
    return port != NULL;
}

static const char *filtering_extent(const struct bridge_view *view)
{
    bool filters = false, floods = false;
    struct domain_state domain;

    for (unsigned position = 0; domain_next(view, &position, &domain);) {
        bool active = domain_filtering(&domain).active;

        filters |= active;
        floods |= !active;
    }
    return !filters ? "none" : floods ? "some" : "all";
}

static json_t *row_unserved(const struct bridge_view *view)
{
    bool failed = view->state == BRIDGE_FAILED;

    return json_pack(
        "{ss so si sn sn sn sn sn sn sn sn sn}", "state", failed ? "failed" : "waiting", "error",
        value_text(failed ? view->error : NULL), "pid", getpid(), "kind", "uptime", "ports",
        "filtering", "fast_path", "groups", "memberships", "entries", "max_entries");
}

static json_t *row_served(const struct bridge_view *view, msec_t now)
{
    struct core_usage usage = core_usage(view->core);

    /* clang-format off */
    return json_pack("{ss sn si ss so si ss sb so so so so}",
        "state", "served",
        "error",
        "pid", getpid(),
        "kind", kind_of(view),
        "uptime", value_seconds(now - view->started),
        "ports", count_ports(links_ports(view->links)),
        "filtering", filtering_extent(view),
        "fast_path", view->fast_path,
        "groups", value_count(usage.groups),
        "memberships", value_count(usage.memberships),
        "entries", value_count(usage.entries),
        "max_entries", value_count(view->policy->datapath.max_entries));
    /* clang-format on */
}

/* The filters choose the bridges in which they would list a port. */
bool step_bridges(struct answer *answer)
{
    const struct request *request = &answer->request;

    if (answer->view.state == BRIDGE_SERVED) {
        if (next_port(answer))
            answer_row(answer, row_served(&answer->view, answer->now));
    } else if (!request->port[0] && !request->has_group && request->vlan == REQUEST_NO_VLAN) {
        answer_row(answer, row_unserved(&answer->view));
    }
    return false;
}

static void list_router(void *context, const struct router_view *router)
{
    struct answer *answer = context;
    const struct domain_state alone = {.routers = port_set_of(router->port)};
    const struct port_set served = bridge_router_ports(&answer->view, &alone);

    if (answer_has_port(answer, router->port) && !port_set_is_empty(&served))
        answer_row(answer, row_router(router, port_name(&answer->view, router->port), answer->now));
}

bool step_routers(struct answer *answer)
{
    struct domain_state domain;

    if (!next_domain(answer, &domain))
        return false;
    if (answer->remote == PORT_COUNT)
        core_each_router(answer->view.core, domain.vlan, domain.family, list_router, answer);
    list_remote_routers(answer, &domain);
    return true;
}

bool step_querier(struct answer *answer)
{
    const struct bridge_view *view = &answer->view;
    struct domain_state domain;
    unsigned port;

    if (!next_domain(answer, &domain))
        return false;
    port = domain.querier.role == ROLE_OTHER  ? domain.querier.port
           : domain.querier.role == ROLE_SELF ? PORT_LOCAL
                                              : PORT_COUNT;
    if (!answer_has_port(answer, port))
        return true;

    const struct vlan_policy *policy = policy_for_vlan(view->policy, domain.vlan);
    json_t *row = row_querier(&domain, policy->querier.mode, port_name(view, port), answer->now);

    json_object_set_new(row, "policy_version", value_count(policy->querier.version));
    answer_row(answer, row);
    return true;
}

static void list_upstream(void *context, const struct upstream_view *upstream)
{
    struct answer *answer = context;
    const struct filter *filter = &upstream->filter;

    if (!request_has_group(&answer->request, &upstream->group))
        return;
    /* clang-format off */
    answer_row(answer, json_pack("{si so ss ss so}",
        "vlan", upstream->vlan,
        "group", value_address(&upstream->group),
        "family", family_name(addr_family(&upstream->group)),
        "mode", filter_mode_name(filter->mode),
        "sources", value_addresses(filter->sources, filter->count)));
    /* clang-format on */
}

static bool leads_upstream(const struct answer *answer, const struct domain_state *domain)
{
    return answer->port == PORT_COUNT || port_set_has(&domain->routers, answer->port);
}

bool step_upstream(struct answer *answer)
{
    struct upstream_walk *walk = &answer->at.upstream;
    struct domain_state domain;

    if (walk->cursor == 0) {
        if (!next_domain(answer, &domain))
            return false;
        if (!leads_upstream(answer, &domain))
            return true;
        *walk = (struct upstream_walk){domain.vlan, domain.family, 0};
    }
    walk->cursor = core_scan_upstream(answer->view.core, walk->vlan, walk->family, walk->cursor,
                                      list_upstream, answer);
    return true;
}
