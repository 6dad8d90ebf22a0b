// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/view_remotes.h"

#include "output/rows.h"

const struct remotes *remote_next(const struct bridge_view *view, unsigned *position,
                                  unsigned *remote)
{
    for (unsigned port = *position / PORT_COUNT; port < PORT_COUNT; port++) {
        const struct remotes *remotes = bridge_remotes(view, port);

        *remote = remotes ? bitmap_next(remotes_view(remotes).listed->words, PORT_COUNT,
                                        *position % PORT_COUNT)
                          : PORT_COUNT;
        *position = port * PORT_COUNT + (*remote < PORT_COUNT ? *remote + 1 : PORT_COUNT);
        if (*remote < PORT_COUNT)
            return remotes;
    }
    return NULL;
}

bool remote_find(const struct bridge_view *view, const char *text, unsigned *port, unsigned *remote)
{
    const struct remotes *remotes;

    for (unsigned position = 0; (remotes = remote_next(view, &position, remote));) {
        if (name_matches(remote_name(remotes, *remote).text, text)) {
            *port = (position - 1) / PORT_COUNT;
            return true;
        }
    }
    return false;
}

static bool routes(const struct remotes_view *view, enum family family, unsigned remote)
{
    struct domain_state domain;

    return core_domain(view->core, view->vlan, family, &domain) &&
           port_set_has(&domain.routers, remote);
}

bool remote_is_router(const struct remotes *remotes, unsigned remote)
{
    const struct remotes_view view = remotes_view(remotes);

    return routes(&view, FAMILY_IPV4, remote) || routes(&view, FAMILY_IPV6, remote);
}

static json_t *value_pruning(const char *flood_reason)
{
    return json_pack("{sb so}", "active", !flood_reason, "reason", value_text(flood_reason));
}

json_t *value_remotes(const struct bridge_view *view, unsigned port)
{
    const struct remotes *remotes = bridge_remotes(view, port);
    struct remotes_view state;

    if (!remotes)
        return json_null();
    state = remotes_view(remotes);
    /* clang-format off */
    return json_pack("{si si so sb so so}",
        "count", count_ports(state.listed),
        "unheard", count_ports(state.unheard),
        "entries", value_count(state.entries),
        "tagged", state.carries_tags,
        "ipv4", value_pruning(state.flood_reason[FAMILY_IPV4]),
        "ipv6", value_pruning(state.flood_reason[FAMILY_IPV6]));
    /* clang-format on */
}

struct listing {
    struct answer *answer;
    const struct remotes *remotes;
    size_t backlog_limit;
    bool complete;
};

static bool is_asked_for(const struct answer *answer, unsigned remote)
{
    return remote != REMOTE_BRIDGE && (answer->remote == PORT_COUNT || answer->remote == remote);
}

static void list_membership(void *context, const struct membership_view *membership)
{
    struct listing *listing = context;
    struct answer *answer = listing->answer;
    struct port_set *done = &answer->at.walk.remotes_done;

    if (!is_asked_for(answer, membership->port) || port_set_has(done, membership->port))
        return;
    listing->complete &= reply_backlog(&answer->reply) <= listing->backlog_limit;
    if (!listing->complete)
        return;
    port_set_put(done, membership->port, true);
    answer_row(answer, row_group(membership, remote_name(listing->remotes, membership->port).text,
                                 answer->now));
}

bool list_remote_groups(struct answer *answer, const struct membership_view *of_port,
                        size_t backlog_limit)
{
    struct listing listing = {answer, bridge_remotes(&answer->view, of_port->port), backlog_limit,
                              true};
    const struct core *core = listing.remotes ? remotes_view(listing.remotes).core : NULL;
    const struct core_group *group =
        core ? core_find_group(core, of_port->vlan, &of_port->group) : NULL;

    if (group)
        core_group_each_membership(core, group, list_membership, &listing);
    if (listing.complete)
        answer->at.walk.remotes_done = (struct port_set){0};
    return listing.complete;
}

static void list_router(void *context, const struct router_view *router)
{
    const struct listing *listing = context;
    struct answer *answer = listing->answer;

    if (is_asked_for(answer, router->port))
        answer_row(answer, row_router(router, remote_name(listing->remotes, router->port).text,
                                      answer->now));
}

void list_remote_routers(struct answer *answer, const struct domain_state *domain)
{
    const struct port_set served = bridge_router_ports(&answer->view, domain);

    port_set_for_each (port, &served) {
        struct listing listing = {.answer = answer, .remotes = bridge_remotes(&answer->view, port)};

        if (listing.remotes && answer_has_port(answer, port) && remotes_view(listing.remotes).core)
            core_each_router(remotes_view(listing.remotes).core, domain->vlan, domain->family,
                             list_router, &listing);
    }
}

struct remote_verdict {
    const char *cause, *words, *detail;
};

static struct remote_verdict judge(const struct remotes_view *view,
                                   const struct flow_question *question, unsigned remote,
                                   bool reached)
{
    enum family family = addr_family(&question->group);
    const struct core_group *group = core_find_group(view->core, view->vlan, &question->group);
    struct group_ports ports = {0};
    struct port_set naming = {0};

    if (addr_is_link_scope_group(&question->group))
        return (struct remote_verdict){"link_scope", "gets every link-scope group", ""};
    if (question->vlan != view->vlan)
        return (struct remote_verdict){"flooding", "gets all tagged frames", ""};
    if (view->flood_reason[family])
        return (struct remote_verdict){"flooding",
                                       "gets what all remotes get: ", view->flood_reason[family]};
    if (group) {
        core_group_ports(group, &ports);
        core_group_source_ports(group, &question->source, &naming);
    }
    if (!reached && port_set_has(&ports.excluding, remote))
        return (struct remote_verdict){"source_excluded", "excludes that source", ""};
    if (!reached && port_set_has(&ports.members, remote))
        return (struct remote_verdict){"not_member", "wants the group from other sources only", ""};
    if (!reached)
        return (struct remote_verdict){"not_member", "has no host that has joined it", ""};
    if (port_set_has(&ports.excluding, remote) && !port_set_has(&naming, remote))
        return (struct remote_verdict){"member", "has joined it", ""};
    if (port_set_has(&naming, remote) && !port_set_has(&ports.excluding, remote))
        return (struct remote_verdict){"source_member", "has joined it for that source", ""};
    if (routes(view, family, remote))
        return (struct remote_verdict){"router_port", "leads to a router", ""};
    if (port_set_has(view->unheard, remote))
        return (struct remote_verdict){"flooding", "gets everything until it has been heard", ""};
    return (struct remote_verdict){"flooding", "gets it because all remotes do", ""};
}

static json_t *value_reached(const struct remotes *remotes, const struct port_set *reached)
{
    json_auto_t *list = json_array();

    port_set_for_each (remote, reached)
        if (json_array_append_new(list, value_name(remote_name(remotes, remote).text)) < 0)
            return NULL;
    return json_incref(list);
}

bool explain_remotes(json_t *row, const struct answer *answer, const struct flow_question *question)
{
    const struct remotes *remotes = bridge_remotes(&answer->view, answer->port);
    const char *reason = json_string_value(json_object_get(row, "reason"));
    bool delivered = json_is_true(json_object_get(row, "delivered"));
    struct port_set reached = {0};
    struct remotes_view view;
    char text[2048];

    if (!remotes || !remotes_view(remotes).core)
        return json_object_set_new(row, "remotes", json_null()) == 0;
    view = remotes_view(remotes);
    if (delivered)
        reached = remotes_reached(remotes, question->vlan, &question->source, &question->group);
    if (json_object_set_new(row, "remotes", value_reached(remotes, &reached)) < 0)
        return false;
    if (answer->remote == PORT_COUNT || !port_set_has(view.listed, answer->remote)) {
        snprintf(text, sizeof(text), "%s; it goes on to %u of %u remotes", reason,
                 count_ports(&reached), count_ports(view.listed));
        return !delivered || json_object_set_new(row, "reason", value_text(text)) == 0;
    }

    const struct remote_name name = remote_name(remotes, answer->remote);
    bool gets_it = port_set_has(&reached, answer->remote);
    const struct remote_verdict verdict = judge(&view, question, answer->remote, gets_it);

    if (json_object_set_new(row, "port", value_name(name.text)) < 0)
        return false;
    snprintf(text, sizeof(text), "%s; %s %s %s%s", reason, gets_it ? "and" : "but", name.text,
             verdict.words, verdict.detail);
    return !delivered ||
           json_object_update_new(row, json_pack("{sb ss so}", "delivered", gets_it, "cause",
                                                 verdict.cause, "reason", value_text(text))) == 0;
}
