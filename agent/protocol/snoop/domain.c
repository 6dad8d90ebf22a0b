// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/domain.h"

#include "protocol/snoop/proxy_reporting.h"

void domain_wake(struct domain *domain, msec_t when)
{
    domain->update_at = msec_min(domain->update_at, when);
    timer_heap_lower(&domain->core->domain_timers, &domain->timer, when);
}

/* A host's Older Version Querier Present Interval (RFC 9776 section 8.12), and with the defaults.
 */
#define DEFAULT_OLDER_QUERIER_MSEC 350000U

void domain_older_query(struct domain *domain, msec_t now, const struct message *query)
{
    const struct querier_state *querier = &domain->state.querier;
    msec_t until = now + querier->robustness * querier->query_interval +
                   10 * msec_max(query->query.max_response, querier->response_interval);

    domain->older_hosts_until = msec_max(domain->older_hosts_until, until);
    domain->slow_older_hosts_until = now + DEFAULT_OLDER_QUERIER_MSEC;
    if (!domain->state.older_ssm)
        domain_wake(domain, now);
}

bool domain_may_hide_routers(const struct domain *domain)
{
    return domain->state.standing_in ||
           bitmap_next(domain->state.routers.words, PORT_COUNT, PORT_LOCAL + 1) == PORT_COUNT;
}

void domain_report_again(struct domain *domain, msec_t now)
{
    querier_refresh(domain, now, &domain->core->forwarding);
    host_announce(domain->host, now);
    domain_wake(domain, now);
}

void domain_send(struct domain *domain, msec_t now, const struct port_set *ports,
                 const struct message *message)
{
    const struct core *core = domain->core;
    struct message addressed = *message;
    struct port_set open;

    for (size_t i = 0; i < PORT_WORDS; i++)
        open.words[i] = ports->words[i] & core->forwarding.words[i];
    if (!core->callbacks.send || port_set_is_empty(&open))
        return;
    if (message->kind == MESSAGE_QUERY && message->version < 3)
        domain_older_query(domain, now, message);
    addressed.destination = wire_destination(message);
    core->callbacks.send(core->context, domain->state.vlan, &open, &addressed);
}

/* The table can be trusted while the answers to one General Query keep it alive until those to the
 * next are in. The first query, or a querier that slows down, leaves a gap: we flood across it. */
void domain_hosts_asked(struct domain *domain, msec_t now, msec_t max_response, bool by_querier)
{
    msec_t answered = now + with_slack(max_response);

    if (domain->learning_until > now)
        domain->learning_until = msec_min(domain->learning_until, answered);
    else if (answered > domain->covered_until && (by_querier || domain->covered_until <= now))
        domain->learning_until = answered;
    else if (answered > domain->covered_until)
        return; /* These answers come too late, and a loser of the election starts no flood. */
    domain->covered_until = now + domain->timers.group_membership_interval;

    if (by_querier && domain->querier_may_have_moved) {
        domain->querier_may_have_moved = false;
        domain->topology_until = msec_max(domain->topology_until, answered);
    }
}

/* Our refresh finds the hosts. Another querier is found only by its next query, and until then
 * streams and reports might miss it. */
void domain_topology_change(struct domain *domain, msec_t now)
{
    const struct port_set *all = &domain->core->forwarding;

    domain_catch_up(domain, now);
    querier_refresh(domain, now, all);
    router_ports_solicit(domain, now, all);
    domain->topology_until = now + 2 * with_slack(querier_refresh_response_time(domain));
    domain->querier_may_have_moved = domain->state.querier.role == ROLE_OTHER;
    domain_update(domain, now);
}

/* Every reason for a domain to flood is here, the weightiest first. */
static enum flood_cause flood_cause(const struct domain *domain, msec_t now)
{
    const struct core *core = domain->core;

    if (domain->state.querier.role == ROLE_NONE)
        return FLOOD_NO_QUERIER;
    if (now < domain->learning_until ||
        (now >= domain->covered_until && !(domain->state.standing_in && domain->covered_until)))
        return FLOOD_LEARNING;
    if (now < domain->topology_until || domain->querier_may_have_moved)
        return FLOOD_TOPOLOGY;
    if (core->callbacks.flood_cause)
        return core->callbacks.flood_cause(core->context, &domain->state);
    return FLOOD_NONE;
}

static bool same_querier(const struct querier_state *a, const struct querier_state *b)
{
    return a->role == b->role &&
           (a->role == ROLE_NONE || (addr_equal(&a->address, &b->address) && a->port == b->port &&
                                     a->version == b->version));
}

static bool same_state(const struct domain_state *a, const struct domain_state *b)
{
    return a->flood == b->flood && a->reports == b->reports && a->standing_in == b->standing_in &&
           a->older_ssm == b->older_ssm && a->speaks_for_local == b->speaks_for_local &&
           same_querier(&a->querier, &b->querier) && a->querier.version == b->querier.version &&
           a->querier.robustness == b->querier.robustness &&
           a->querier.query_interval == b->querier.query_interval &&
           a->querier.response_interval == b->querier.response_interval &&
           a->querier.deadline == b->querier.deadline &&
           memcmp(&a->routers, &b->routers, sizeof(a->routers)) == 0;
}

static void tell_querier(const struct domain *domain)
{
    const struct querier_state *querier = &domain->state.querier;
    struct core_event event = domain_event(domain, EVENT_QUERIER, querier->port);

    if (querier->role != ROLE_NONE) {
        event.address = &querier->address;
        event.version = querier->version;
    }
    core_emit(domain->core, &event);
    if (querier->role == ROLE_SELF && addr_is_unspecified(&querier->address)) {
        event.kind = EVENT_NO_ADDRESS;
        core_emit(domain->core, &event);
    }
}

static void tell_routers(const struct domain *domain, enum core_event_kind kind,
                         struct port_set ports, const struct port_set *except)
{
    port_set_remove_all(&ports, except);
    port_set_for_each (port, &ports) {
        const struct router_entry *entry = router_ports_entry(domain, port);
        struct core_event event = domain_event(domain, kind, port);

        if (entry && entry->evidence != ROUTER_BY_ADOPTION)
            event.address = &entry->address;
        core_emit(domain->core, &event);
    }
}

static enum report_path report_path(const struct domain *domain)
{
    if (domain->state.querier.role == ROLE_NONE)
        return REPORTS_FLOOD;
    if (domain->policy->proxy_reporting && !domain->state.standing_in)
        return REPORTS_PROXIED;
    return domain->state.querier.role == ROLE_SELF && domain_may_hide_routers(domain)
               ? REPORTS_SPREAD
               : REPORTS_ROUTERS;
}

void domain_publish(struct domain *domain, msec_t now)
{
    const struct core *core = domain->core;
    struct domain_state *state = &domain->state;
    struct domain_state before = domain->published;

    state->flood = flood_cause(domain, now);
    state->reports = report_path(domain);
    state->older_ssm = now < domain->older_hosts_until ||
                       (state->querier.role != ROLE_NONE && state->querier.version < 3);
    if (!domain->started || same_state(&before, state))
        return;

    domain->published = *state;
    if (core->callbacks.domain_changed)
        core->callbacks.domain_changed(core->context, state);
    if (!same_querier(&before.querier, &state->querier))
        tell_querier(domain);
    tell_routers(domain, EVENT_ROUTER_ADDED, state->routers, &before.routers);
    tell_routers(domain, EVENT_ROUTER_REMOVED, before.routers, &state->routers);
    if (before.flood != state->flood) {
        struct core_event event = domain_event(
            domain, state->flood == FLOOD_NONE ? EVENT_FILTERING : EVENT_FLOODING, PORT_COUNT);

        event.flood = state->flood;
        core_emit(core, &event);
    }
}

static msec_t earlier_if_ahead(msec_t next, msec_t moment, msec_t now)
{
    return moment > now ? msec_min(next, moment) : next;
}

/* Older hosts behind a router port hear the other ports' reports, and so withheld their own. */
static void ask_former_router_ports(struct domain *domain, msec_t now, struct port_set former)
{
    port_set_remove_all(&former, &domain->state.routers);
    port_set_for_each (port, &former)
        port_set_put(&former, port, port_set_has(&domain->core->forwarding, port));
    querier_refresh(domain, now, &former);
}

void domain_update(struct domain *domain, msec_t now)
{
    struct port_set routers_before = domain->state.routers;
    msec_t next = querier_elect(domain, now);

    next = msec_min(next, router_ports_update(domain, now));
    ask_former_router_ports(domain, now, routers_before);
    proxy_update(domain, now, &routers_before);
    if (domain->state.querier.role == ROLE_NONE)
        domain->covered_until = domain->learning_until = 0;
    next = domain->started ? msec_min(next, querier_send_due(domain, now)) : now;
    domain_publish(domain, now);

    next = earlier_if_ahead(next, domain->covered_until, now);
    next = earlier_if_ahead(next, domain->learning_until, now);
    next = earlier_if_ahead(next, domain->older_hosts_until, now);
    domain->update_at = earlier_if_ahead(next, domain->topology_until, now);
    domain_wake(domain, domain->update_at);
}
