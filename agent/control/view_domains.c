// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The views that go through each family of each VLAN: status, routers, querier and upstream. */
#include <event2/buffer.h>

#include "control/answer.h"
#include "control/rows.h"

static bool is_asked_for(const struct request *request, unsigned vlan, enum family family)
{
    return request_has_vlan(request, vlan) &&
           (!request->has_group || addr_family(&request->group) == family);
}

static bool next_domain(struct answer *answer, struct domain_state *domain)
{
    while (answer->position < VLAN_COUNT * FAMILY_COUNT) {
        unsigned vlan = answer->position / FAMILY_COUNT;
        enum family family = answer->position++ % FAMILY_COUNT;

        if (is_asked_for(&answer->request, vlan, family) &&
            core_domain(answer->view.core, vlan, family, domain))
            return true;
    }
    return false;
}

static json_t *row_summary(const struct daemon_view *view, msec_t now)
{
    const struct link_bridge *bridge = links_bridge(view->links);
    struct core_usage usage = core_usage(view->core);

    /* clang-format off */
    return json_pack("{so ss ss si so sb so so ss s{sb so} s{so so so so} so so so so s[] s[]}",
        "interface", value_name(bridge->name),
        "kind", bridge->is_bridge ? "bridge" : "interface",
        "version", MCSNOOP_VERSION,
        "pid", getpid(),
        "uptime", value_seconds(now - view->started),
        "adopted", view->adopted,
        "policy", value_text(view->options->policy_path),
        "pin_path", value_text(datapath_pin_path(view->datapath)),
        "tc", datapath_tc_kind(view->datapath),
        "fast_path",
            "active", view->fast_path,
            "reason", value_text(view->fast_path_reason),
        "table",
            "groups", value_count(usage.groups),
            "memberships", value_count(usage.memberships),
            "entries", value_count(usage.entries),
            "max_entries", value_count(view->policy->datapath.max_entries),
        "map_write_failures", value_count(datapath_write_failures(view->datapath)),
        "netlink_overruns", value_count(links_overruns(view->links)),
        "reloads", value_count(view->reloads),
        "failed_reloads", value_count(view->failed_reloads),
        "domains",
        "ports");
    /* clang-format on */
}

static void list_filtering(struct answer *answer, unsigned vlan, enum family family,
                           const struct domain_state *domain)
{
    struct filtering filtering = domain_filtering(&answer->view, domain);

    /* clang-format off */
    reply_row(&answer->reply, json_pack("{si ss sb ss so}",
        "vlan", vlan,
        "family", family_name(family),
        "filtering", filtering.active,
        "cause", filtering.cause,
        "reason", value_text(filtering.reason)));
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

    if (answer->phase == 0) {
        reply_row(&answer->reply, row_summary(&answer->view, answer->now));
        list_stateless(answer);
        return answer_next_phase(answer);
    }
    if (answer->phase == 1) {
        if (!next_domain(answer, &domain))
            return answer_next_phase(answer);
        list_filtering(answer, domain.vlan, domain.family, &domain);
        return true;
    }
    port = next_port(answer);
    if (port)
        reply_row(&answer->reply,
                  json_pack("{so ss so}", "port", value_name(port->name), "hook",
                            datapath_port_hook(datapath, port->number), "hook_note",
                            value_text(datapath_port_hook_note(datapath, port->number))));
    return port != NULL;
}

static void list_router(void *context, const struct router_view *router)
{
    struct answer *answer = context;

    if (answer_has_port(answer, router->port))
        reply_row(&answer->reply,
                  row_router(router, port_name(&answer->view, router->port), answer->now));
}

bool step_routers(struct answer *answer)
{
    struct domain_state domain;

    if (!next_domain(answer, &domain))
        return false;
    core_each_router(answer->view.core, domain.vlan, domain.family, list_router, answer);
    return true;
}

bool step_querier(struct answer *answer)
{
    const struct daemon_view *view = &answer->view;
    struct domain_state domain;
    unsigned port;

    if (!next_domain(answer, &domain))
        return false;
    port = domain.querier.role == ROLE_OTHER  ? domain.querier.port
           : domain.querier.role == ROLE_SELF ? PORT_LOCAL
                                              : PORT_COUNT;
    if (answer_has_port(answer, port))
        reply_row(&answer->reply,
                  row_querier(&domain, policy_for_vlan(view->policy, domain.vlan)->querier.mode,
                              port_name(view, port), answer->now));
    return true;
}

/* In the snapshot, its sources follow it. */
struct upstream_record {
    unsigned vlan;
    struct addr group;
    enum filter_mode mode;
    size_t source_count;
};

static void copy_upstream(void *context, const struct upstream_view *upstream)
{
    struct answer *answer = context;
    const struct filter *filter = &upstream->filter;
    struct upstream_record record = {upstream->vlan, upstream->group, filter->mode, filter->count};

    if (!request_has_group(&answer->request, &upstream->group))
        return;
    if (evbuffer_add(answer->snapshot, &record, sizeof(record)) < 0 ||
        (filter->count > 0 &&
         evbuffer_add(answer->snapshot, filter->sources, filter->count * sizeof(struct addr)) < 0))
        reply_row(&answer->reply, NULL);
}

static json_t *take_upstream(struct evbuffer *snapshot)
{
    struct upstream_record record;
    AUTO_FREE struct addr *sources = NULL;

    evbuffer_remove(snapshot, &record, sizeof(record));
    sources = calloc(record.source_count + 1, sizeof(*sources));
    if (!sources)
        return NULL;
    evbuffer_remove(snapshot, sources, record.source_count * sizeof(*sources));
    /* clang-format off */
    return json_pack("{si so ss ss so}",
        "vlan", record.vlan,
        "group", value_address(&record.group),
        "family", family_name(addr_family(&record.group)),
        "mode", filter_mode_name(record.mode),
        "sources", value_addresses(sources, record.source_count));
    /* clang-format on */
}

static bool leads_upstream(const struct answer *answer, const struct domain_state *domain)
{
    return answer->port == PORT_COUNT || port_set_has(&domain->routers, answer->port);
}

/* The host side has no cursor. Copying a domain's state is far quicker than formatting it. */
bool step_upstream(struct answer *answer)
{
    struct domain_state domain;

    if (!answer->snapshot)
        answer->snapshot = evbuffer_new();
    if (!answer->snapshot)
        reply_row(&answer->reply, NULL);
    else if (evbuffer_get_length(answer->snapshot) > 0)
        reply_row(&answer->reply, take_upstream(answer->snapshot));
    else if (!next_domain(answer, &domain))
        return false;
    else if (leads_upstream(answer, &domain))
        core_each_upstream(answer->view.core, domain.vlan, domain.family, copy_upstream, answer);
    return true;
}
