// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/leave.h"

#include <sys/param.h>

#include "protocol/router/specific_query.h"
#include "protocol/snoop/follower.h"
#include "protocol/snoop/probe.h"
#include "protocol/snoop/proxy_reporting.h"
#include "protocol/snoop/relay.h"

/* Normally the querier asks. But it never sees a leave that stops at a proxy, and ignores that of
 * a mapped host. While listening for a querier, nobody else would ask at all. */
static bool is_ours_to_ask(const struct domain *domain, const struct membership *membership)
{
    if (domain->state.querier.version == 1)
        return false;
    if (domain->state.querier.role == ROLE_SELF || proxy_speaks_for(domain, membership))
        return true;
    return domain->state.querier.role == ROLE_NONE && domain->policy->querier.mode != QUERIER_OFF;
}

/* Whether the port's hosts hear the other ports' reports, and its routers go by them. */
static bool shares_reports(const struct domain *domain, unsigned port)
{
    return domain->state.querier.role == ROLE_NONE || port_set_has(&domain->state.routers, port);
}

/* Section 7.3.2: a version 1 host could not answer in time, on whichever port it is. */
static bool would_miss_v1_host(const struct domain *domain, const struct membership *membership)
{
    const struct core_group *group = membership->group;

    if (!shares_reports(domain, membership->port))
        return false;
    for (size_t i = 0; i < group->node.member_count; i++)
        if (membership_version(group->members[i].membership) == 1)
            return true;
    return false;
}

/* A router on the port lowers its own timers when it hears the query. So the group's other
 * listeners must be asked too, and so must the ports on which reports may have been suppressed. */
static struct port_set ports_to_ask(const struct domain *domain,
                                    const struct membership *membership)
{
    struct port_set ports = domain->state.routers;

    if (!shares_reports(domain, membership->port))
        return port_set_of(membership->port);
    if (domain->state.querier.role == ROLE_NONE)
        return domain->core->forwarding;
    for (size_t i = 0; i < membership->group->node.member_count; i++)
        port_set_put(&ports, membership->group->members[i].port, true);
    return ports;
}

static void send_query(const struct membership_change *change, const struct query *query)
{
    struct domain *domain = change->domain;
    struct port_set ports = ports_to_ask(domain, change->membership);
    struct message message = querier_message(domain, query);
    bool shared = shares_reports(domain, change->membership->port);

    if (shared && domain->state.querier.role == ROLE_OTHER) {
        if (change->membership->port != PORT_LOCAL)
            return;
        ports = port_set_of(PORT_LOCAL);
    }
    domain_send(domain, change->now, &ports, &message);
    if (shared)
        proxy_hear_query(domain, change->now, &message);
    else if (!query->suppress)
        relay_after_query(change, &message);
}

static size_t sources_per_query(const struct membership_change *change)
{
    const struct domain *domain = change->domain;
    struct port_set ports = ports_to_ask(domain, change->membership);
    size_t mtu = core_mtu(domain->core, &ports);
    enum family family = domain->state.family;

    if (mtu <= wire_query_size(family, 1))
        return 1;
    return (mtu - wire_query_size(family, 0)) / family_addr_size(family);
}

static void send_in_parts(const void *change, const struct query *query)
{
    size_t most = query->source_count > 0 ? sources_per_query(change) : 0, sent = 0;
    struct query part = *query;

    do {
        part.sources = sent > 0 ? query->sources + sent : query->sources;
        part.source_count = MIN(most, query->source_count - sent);
        send_query(change, &part);
        sent += most;
    } while (sent < query->source_count);
}

static struct asker asker_for(const struct membership_change *change)
{
    const struct domain *domain = change->domain;

    return (struct asker){
        .membership = change->membership,
        .now = change->now,
        .version = domain->state.querier.version,
        .timers = &domain->timers,
        .interval = domain->policy->timers.last_member_query_interval,
        .room = domain->core->table.scratch.queried,
        .send = send_in_parts,
        .context = change,
    };
}

void leave_start(const struct membership_change *change, const struct record *record,
                 const struct transition_result *transition)
{
    const struct domain *domain = change->domain;
    const struct membership *membership = change->membership;
    struct asker asker = asker_for(change);
    enum leave_mode mode = domain->core->ports[membership->port].config.policy.leave;

    /* A host that never answers is not tracked for long. */
    if (mode != LEAVE_QUERY && follower_has_unanswered(domain, membership))
        mode = LEAVE_QUERY;
    specific_query_start(&asker, record, transition, mode,
                         is_ours_to_ask(domain, membership) &&
                             !would_miss_v1_host(domain, membership));
}

void leave_continue(const struct membership_change *change)
{
    struct asker asker = asker_for(change);

    specific_query_continue(&asker);
}

/* On the query's own port we hear the answers if hosts see a router there, and not otherwise. */
static bool reaches(const struct arrival *arrival, unsigned port)
{
    if (port == arrival->port)
        return port_set_has(&arrival->domain->state.routers, port);
    return arrival_reaches(arrival, port);
}

/* Hosts take a query to any group that they are in, but only these two are sure to be such. */
static bool is_addressed_to_members(const struct message *message)
{
    return addr_equal(&message->destination, &message->query.group) ||
           addr_is_all_systems(&message->destination);
}

void leave_hear_query(const struct arrival *arrival)
{
    const struct domain *domain = arrival->domain;
    const struct query *query = &arrival->message->query;
    const struct core_group *group =
        group_find(&domain->core->table.groups, domain->state.vlan, &query->group);
    msec_t lowered = arrival->now + domain->timers.last_member_query_count *
                                        msec_max(query->max_response, SHORTEST_RESPONSE_MSEC);

    if (query->purpose != QUERY_OF_QUERIER) {
        relay_answer_poll(arrival);
        return;
    }
    if (!group || query->suppress || arrival->message->to_one_station ||
        !is_addressed_to_members(arrival->message))
        return;
    for (size_t i = 0; i < group->node.member_count; i++) {
        struct membership *membership = group->members[i].membership;

        /* A version 1 host takes ten seconds, however short a time the query allows. */
        if (!reaches(arrival, membership->port) || membership_version(membership) == 1)
            continue;
        specific_query_lower_timers(membership, query, lowered);
        probe_plan(domain, membership, arrival->now);
        timer_heap_lower(&domain->core->table.timers, &membership->timer,
                         membership->next_probe ? msec_min(membership->next_probe, lowered)
                                                : lowered);
    }
}
