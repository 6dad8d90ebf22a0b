// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "core/domain.h"

#include "core/proxy.h"

void domain_wake(struct domain *domain, msec_t when)
{
    domain->settle_at = msec_min(domain->settle_at, when);
    timer_heap_lower(&domain->core->domain_timers, &domain->timer, when);
}

void domain_send(const struct domain *domain, const struct port_set *ports,
                 const struct message *message)
{
    const struct core *core = domain->core;
    struct message addressed = *message;
    struct port_set open;

    for (size_t i = 0; i < PORT_WORDS; i++)
        open.words[i] = ports->words[i] & core->forwarding.words[i];
    if (!core->callbacks.send || port_set_is_empty(&open))
        return;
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
    domain_settle(domain, now);
}

static enum flood_cause flood_cause(const struct domain *domain, msec_t now)
{
    if (domain->state.querier.role == ROLE_NONE)
        return FLOOD_NO_QUERIER;
    if (now < domain->learning_until || now >= domain->covered_until)
        return FLOOD_LEARNING;
    if (now < domain->topology_until || domain->querier_may_have_moved)
        return FLOOD_TOPOLOGY;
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
    return a->flood == b->flood && a->reports == b->reports &&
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
        const struct sighting *sighting = router_ports_sighting(domain, port);
        struct core_event event = domain_event(domain, kind, port);

        if (sighting && sighting->evidence != ROUTER_BY_ADOPTION)
            event.address = &sighting->address;
        core_emit(domain->core, &event);
    }
}

void domain_publish(struct domain *domain, msec_t now)
{
    const struct core *core = domain->core;
    struct domain_state *state = &domain->state;
    struct domain_state before = domain->published;

    state->flood = flood_cause(domain, now);
    if (state->querier.role == ROLE_NONE)
        state->reports = REPORTS_FLOOD;
    else
        state->reports = domain->policy->proxy_reporting ? REPORTS_PROXIED : REPORTS_ROUTERS;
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

void domain_settle(struct domain *domain, msec_t now)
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
    domain->settle_at = earlier_if_ahead(next, domain->topology_until, now);
    domain_wake(domain, domain->settle_at);
}
