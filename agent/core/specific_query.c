// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "core/specific_query.h"

#include "core/domain.h"
#include "core/proxy.h"
#include "core/tracking.h"

/* Hosts get at least this long for each answer, whatever a query says. */
#define SHORTEST_RESPONSE_MSEC 100U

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

/* A router on the port lowers its own timers when it hears the query, so then the group's other
 * listeners must be asked too. */
static void send_query(const struct membership_change *change, const struct query *query)
{
    struct domain *domain = change->domain;
    const struct membership *membership = change->membership;
    struct port_set ports = port_set_of(membership->port);
    struct message message = querier_message(domain, query);

    if (port_set_has(&domain->state.routers, membership->port)) {
        if (domain->state.querier.role == ROLE_OTHER)
            return;
        for (size_t i = 0; i < membership->group->member_count; i++)
            port_set_put(&ports, membership->group->members[i].port, true);
        proxy_hear_query(domain, change->now, &message);
    }
    domain_send(domain, &ports, &message);
}

static struct query query_for_group(const struct membership_change *change, bool suppress)
{
    return (struct query){
        .group = change->membership->group->address,
        .max_response = change->domain->policy->timers.last_member_query_interval,
        .suppress = suppress,
    };
}

static size_t sources_per_query(const struct membership_change *change)
{
    const struct domain *domain = change->domain;
    unsigned port = change->membership->port;
    struct port_set ports =
        port_set_has(&domain->state.routers, port) ? domain->core->forwarding : port_set_of(port);
    size_t mtu = core_mtu(domain->core, &ports);
    enum family family = domain->state.family;

    if (mtu <= wire_query_size(family, 1))
        return 1;
    return (mtu - wire_query_size(family, 0)) / family_addr_size(family);
}

/* Section 6.6.3.2: the sources with retransmission state on one side of LMQT. Older versions cannot
 * name sources, so for them this only counts. */
static size_t query_sources(const struct membership_change *change, bool suppress)
{
    struct membership *membership = change->membership;
    struct addr *listed = change->domain->core->scratch.queried;
    msec_t lowered = change->now + change->domain->timers.last_member_query_time;
    size_t count = 0;

    for (size_t i = 0; i < membership->source_count; i++) {
        struct source *source = &membership->sources[i];

        if (source->retransmissions > 0 && (source->timer > lowered) == suppress) {
            source->retransmissions--;
            listed[count++] = source->address;
        }
    }
    if (count == 0 || change->domain->state.querier.version < 3)
        return count;

    struct query query = query_for_group(change, suppress);
    size_t most = sources_per_query(change);

    for (size_t sent = 0; sent < count; sent += most) {
        query.sources = listed + sent;
        query.source_count = count - sent < most ? count - sent : most;
        send_query(change, &query);
    }
    return count;
}

static void send_round(const struct membership_change *change)
{
    struct membership *membership = change->membership;
    const struct domain *domain = change->domain;
    bool answered = membership->group_timer > change->now + domain->timers.last_member_query_time;
    bool ask_group = membership->group_retransmissions > 0;
    unsigned version = domain->state.querier.version;

    if (ask_group)
        membership->group_retransmissions--;
    query_sources(change, true);

    bool sources_in_doubt = query_sources(change, false) > 0;

    /* Version 2 has no S flag to send once a host has answered. */
    if (version == 3 ? ask_group : version == 2 && ((ask_group && !answered) || sources_in_doubt)) {
        struct query query = query_for_group(change, answered && version == 3);

        send_query(change, &query);
    }

    bool more = membership->group_retransmissions > 0;

    for (size_t i = 0; i < membership->source_count && !more; i++)
        more = membership->sources[i].retransmissions > 0;
    membership->next_query =
        more ? change->now + domain->policy->timers.last_member_query_interval : 0;
}

void specific_query_continue(const struct membership_change *change)
{
    if (change->membership->next_query && change->membership->next_query <= change->now)
        send_round(change);
}

void specific_query_start(const struct membership_change *change, const struct record *record,
                          const struct transition_result *transition)
{
    struct membership *membership = change->membership;
    const struct domain *domain = change->domain;
    enum leave_mode mode = domain->core->ports[membership->port].config.policy.leave;
    bool immediate = mode == LEAVE_IMMEDIATE;
    bool tracked = mode == LEAVE_TRACKED && tracking_is_complete(membership);
    bool ask = !immediate && is_ours_to_ask(domain, membership);
    unsigned count = domain->timers.last_member_query_count;
    msec_t lowered = change->now + domain->timers.last_member_query_time;
    struct sorted_cursor named = {record->sources, record->source_count};
    bool started = false;

    /* This may be a later part of a long list, which must not undo the first. */
    if (immediate && record->type == RECORD_TO_IN && record->source_count > 0 &&
        !transition->query_group)
        return;

    for (size_t i = 0; i < membership->source_count; i++) {
        struct source *source = &membership->sources[i];

        if (source->timer == 0 || sorted_cursor_has(&named, &source->address) !=
                                      (transition->query_sources == QUERY_NAMED_SOURCES))
            continue;
        membership->leaving = true;
        if (immediate || (tracked && !tracking_wants(membership, source))) {
            source->timer = 0;
        } else if (ask && source->timer > lowered) {
            source_set_timer(source, lowered);
            source->retransmissions = count & SOURCE_RETRANSMISSIONS_MAX;
            started = true;
        }
    }
    if (transition->query_group) {
        membership->leaving = true;
        if (immediate || (tracked && membership->excluding_hosts == 0)) {
            membership->group_timer = 0;
        } else if (ask && membership->group_timer > lowered) {
            membership->group_timer = lowered;
            membership->group_retransmissions = (uint8_t)count;
            started = true;
        }
    }
    membership_expire(membership, change->now);
    if (started)
        send_round(change);
}

/* The bridge passes a query to every port but its own and, from an isolated port, other isolated
 * ones. On its own port we hear the answers if hosts see a router there, and not otherwise. */
static bool reaches(const struct arrival *arrival, unsigned port)
{
    const struct port *ports = arrival->domain->core->ports;

    if (port == arrival->port)
        return port_set_has(&arrival->domain->state.routers, port);
    return !ports[port].config.isolated || !ports[arrival->port].config.isolated;
}

/* Section 6.6.1. */
static void lower_timers(struct membership *membership, const struct query *query, msec_t lowered)
{
    struct sorted_cursor named = {query->sources, query->source_count};

    if (query->source_count == 0)
        membership->group_timer = msec_min(membership->group_timer, lowered);
    for (size_t i = 0; i < membership->source_count; i++) {
        struct source *source = &membership->sources[i];

        if (sorted_cursor_has(&named, &source->address))
            source_set_timer(source, msec_min(source->timer, lowered));
    }
}

/* Hosts take a query to any group that they are in, but only these two are sure to be such. */
static bool is_addressed_to_members(const struct message *message)
{
    return addr_equal(&message->destination, &message->query.group) ||
           addr_is_all_systems(&message->destination);
}

void specific_query_heard(const struct arrival *arrival)
{
    const struct domain *domain = arrival->domain;
    const struct query *query = &arrival->message->query;
    const struct core_group *group =
        group_table_find(&domain->core->groups, domain->state.vlan, &query->group);
    msec_t lowered = arrival->now + domain->timers.last_member_query_count *
                                        msec_max(query->max_response, SHORTEST_RESPONSE_MSEC);

    if (!group || query->suppress || !is_addressed_to_members(arrival->message))
        return;
    for (size_t i = 0; i < group->member_count; i++) {
        struct membership *membership = group->members[i].membership;

        /* A version 1 host takes ten seconds, however short a time the query allows. */
        if (!reaches(arrival, membership->port) || membership_version(membership) == 1)
            continue;
        lower_timers(membership, query, lowered);
        timer_heap_lower(&domain->core->membership_timers, &membership->timer, lowered);
    }
}
