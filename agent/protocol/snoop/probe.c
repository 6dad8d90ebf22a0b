// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/probe.h"

#include "protocol/router/tracking.h"
#include "protocol/snoop/inspect.h"
#include "protocol/snoop/proxy_reporting.h"
#include "protocol/snoop/relay.h"

#define LAST_CALL_RESPONSE_MSEC 1000U

/* MSEC_NEVER if none runs. */
static msec_t earliest_timer(const struct membership *membership)
{
    msec_t earliest = membership->group_timer ? membership->group_timer : MSEC_NEVER;

    for (size_t i = 0; i < membership->source_count; i++)
        if (membership->sources[i].timer)
            earliest = msec_min(earliest, membership->sources[i].timer);
    return earliest;
}

static msec_t response_time(const struct domain *domain, const struct membership *membership)
{
    return membership_version(membership) == 1 ? with_slack(V1_RESPONSE_MSEC)
                                               : domain->state.querier.response_interval;
}

/* Each Query Interval after the last refresh, as a querier would ask. */
static msec_t next_periodic(const struct domain *domain, msec_t expiry, msec_t now)
{
    const struct querier_state *querier = &domain->state.querier;
    msec_t lifetime = domain->timers.group_membership_interval;
    msec_t round = (lifetime - msec_min(lifetime, expiry - now)) / querier->query_interval + 1;

    if (!domain->state.standing_in || round > querier->robustness)
        return MSEC_NEVER;
    return expiry + round * querier->query_interval - lifetime;
}

void probe_plan(const struct domain *domain, struct membership *membership, msec_t now)
{
    msec_t expiry = earliest_timer(membership), lead = response_time(domain, membership);
    msec_t next;

    if (membership->relay_owed)
        return;
    if (expiry == MSEC_NEVER || expiry <= now) {
        membership->next_probe = 0;
        return;
    }
    next = next_periodic(domain, expiry, now);
    if (membership->answer_by < expiry) {
        next = msec_min(next, expiry - msec_min(lead, (expiry - now) / 2));
        /* Reports that do not refresh this timer must not put its last call off. */
        if (membership->next_probe && membership->next_probe + lead >= expiry)
            next = msec_min(next, membership->next_probe);
    }
    membership->next_probe = next == MSEC_NEVER ? 0 : next;
}

/* What is known of the timers that run out by some moment. */
struct ending {
    bool wanted;   /* by a host that has not left, for all we know */
    bool silenced; /* its host used to answer, and no leave has been heard */
};

static struct ending ending_by(const struct membership *membership, msec_t moment)
{
    struct ending ending = {.wanted = !tracking_is_complete(membership)};

    if (membership->group_timer && membership->group_timer <= moment) {
        ending.wanted |= membership->excluding_hosts != 0;
        ending.silenced |= membership->group_answered && !membership->group_lowered;
    }
    for (size_t i = 0; i < membership->source_count; i++) {
        const struct source *source = &membership->sources[i];

        if (source->timer && source->timer <= moment) {
            ending.wanted |= tracking_wants(membership, source);
            ending.silenced |= source->answered && !source->lowered;
        }
    }
    return ending;
}

static struct message probe_for(const struct membership_change *change, msec_t max_response)
{
    struct query query = {
        .purpose = QUERY_POLL,
        .group = change->membership->group->node.address,
        .max_response = max_response,
        .suppress = change->domain->state.querier.version == 3,
    };
    struct message message = querier_message(change->domain, &query);

    /* A version 1 host takes only what is sent to all systems. */
    message.readdressed = membership_version(change->membership) == 1;
    return message;
}

static void send_probe(const struct membership_change *change, const struct message *message)
{
    struct domain *domain = change->domain;
    struct port_set port = port_set_of(change->membership->port);

    if (message->version == 1 || message->readdressed)
        querier_await_answers(domain, change->now, &port, V1_RESPONSE_MSEC);
    domain_send(domain, change->now, &port, message);
    if (message->version < 3)
        relay_after_query(change, message);
}

static void send_last_call(const struct membership_change *change, msec_t expiry)
{
    struct domain *domain = change->domain;
    struct membership *membership = change->membership;
    msec_t left = expiry - change->now;
    struct message message = probe_for(
        change, msec_max(SHORTEST_RESPONSE_MSEC, msec_min(LAST_CALL_RESPONSE_MSEC, left / 2)));

    /* It serves the timers that end a little later too. */
    membership->answer_by = expiry + left;

    struct ending ending = ending_by(membership, membership->answer_by);

    if (!ending.wanted)
        return;
    message.source = querier_other_address(domain);
    send_probe(change, &message);
    /* Some hosts answer General Queries only. */
    if (domain->state.standing_in && ending.silenced &&
        !querier_has_polled(domain, change->now, membership->port))
        querier_poll_port(domain, change->now, membership->port, message.query.max_response);
}

/* A router port gets every stream anyway, and so does every port while nobody queries. */
static bool decides_forwarding(const struct domain *domain, const struct membership *membership)
{
    return domain->state.querier.role != ROLE_NONE &&
           !port_set_has(&domain->state.routers, membership->port);
}

void probe_send_due(const struct membership_change *change)
{
    const struct domain *domain = change->domain;
    struct membership *membership = change->membership;
    msec_t expiry = earliest_timer(membership), lead = response_time(domain, membership);

    if (!membership->next_probe || membership->next_probe > change->now)
        return;
    membership->next_probe = 0;
    if (membership->relay_owed) {
        relay_pay_owed(change);
        return;
    }
    if (expiry == MSEC_NEVER)
        return;
    if (expiry > change->now + lead) {
        struct message message = probe_for(change, domain->state.querier.response_interval);

        if (!domain->state.standing_in)
            return;
        membership->answer_by = msec_min(change->now + with_slack(lead), expiry - 1);
        send_probe(change, &message);
    } else if (membership->answer_by >= expiry) {
        return;
    } else if (decides_forwarding(domain, membership) || proxy_speaks_for(domain, membership)) {
        send_last_call(change, expiry);
    } else {
        membership->answer_by = expiry;
    }
}

void probe_make_up_for_missed(const struct membership_change *change)
{
    struct domain *domain = change->domain;
    const struct membership *membership = change->membership;

    if (domain->state.standing_in && membership->next_probe &&
        membership->next_probe < change->now && ending_by(membership, change->now).silenced &&
        !querier_has_polled(domain, change->now, membership->port))
        querier_poll_port(
            domain, change->now, membership->port,
            msec_min(LAST_CALL_RESPONSE_MSEC, domain->state.querier.response_interval));
}

static bool keeps_unanswered(const struct domain *domain, const struct membership *membership)
{
    const struct core *leader = domain->core->leader;

    return domain->policy->querier.mode == QUERIER_AUTO &&
           domain->state.querier.role != ROLE_OTHER &&
           domain->core->ports[membership->port].config.unanswered != UNANSWERED_FORGOTTEN &&
           (!leader ||
            core_find_group(leader, domain->state.vlan, &membership->group->node.address));
}

static bool group_is_unanswered(const struct membership *membership)
{
    return membership->group_timer && !membership->group_answered && !membership->group_lowered;
}

static bool source_is_unanswered(const struct source *source)
{
    return source->timer && !source->answered && !source->lowered;
}

static bool is_unanswered(const struct membership *membership)
{
    bool found = group_is_unanswered(membership);

    for (size_t i = 0; i < membership->source_count && !found; i++)
        found = source_is_unanswered(&membership->sources[i]);
    return found;
}

bool probe_has_unanswered(const struct domain *domain, const struct membership *membership)
{
    return keeps_unanswered(domain, membership) && is_unanswered(membership);
}

struct filter probe_unanswered_filter(const struct membership *membership, struct addr *room)
{
    bool excludes = group_is_unanswered(membership);
    struct filter filter = {excludes ? FILTER_EXCLUDE : FILTER_INCLUDE, 0, room};

    for (size_t i = 0; i < membership->source_count; i++) {
        const struct source *source = &membership->sources[i];

        if (excludes ? !source->timer || source->lowered : source_is_unanswered(source))
            room[filter.count++] = source->address;
    }
    return filter;
}

bool probe_is_running_out(const struct membership *membership, msec_t now)
{
    return earliest_timer(membership) <= now;
}

void probe_keep_unanswered(const struct membership_change *change)
{
    struct membership *membership = change->membership;
    msec_t renewed = change->now + change->domain->timers.group_membership_interval;

    if (!probe_is_running_out(membership, change->now) || !is_unanswered(membership))
        return;
    if (decides_forwarding(change->domain, membership))
        change->domain->core->ports[membership->port].expiries.unanswered = (struct expiry){
            membership->group->node.address, membership->group->node.vlan, change->now};
    if (!keeps_unanswered(change->domain, membership))
        return;
    if (group_is_unanswered(membership))
        membership->group_timer = renewed;
    for (size_t i = 0; i < membership->source_count; i++)
        if (source_is_unanswered(&membership->sources[i]))
            source_set_timer(&membership->sources[i], renewed);
    tracking_doubt(membership, renewed);
    membership->answer_by = 0;
}

/* An older report does not say why it was sent. One that follows another closely is a repeat. */
bool probe_is_answer(const struct arrival *arrival, const struct membership *membership,
                     uint8_t record_type, msec_t refreshed)
{
    const struct domain *domain = arrival->domain;

    if (arrival->now > membership->answer_by &&
        !querier_awaits_answers(domain, arrival->now, arrival->port))
        return false;
    if (arrival->message->version == 3)
        return record_type == RECORD_IS_IN || record_type == RECORD_IS_EX;
    return earliest_timer(membership) <= refreshed - domain->state.querier.query_interval / 2;
}

void probe_note_refresh(struct membership *membership, msec_t refreshed, bool is_answer)
{
    if (membership->group_timer == refreshed) {
        membership->group_answered |= is_answer;
        membership->group_lowered = false;
    }
    for (size_t i = 0; i < membership->source_count; i++) {
        struct source *source = &membership->sources[i];

        if (source->timer == refreshed) {
            source->answered |= is_answer;
            source->lowered = false;
        }
    }
}
