// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/router/specific_query.h"

#include "protocol/router/tracking.h"

static struct query query_for_group(const struct asker *asker, bool suppress)
{
    return (struct query){
        .group = asker->membership->group->node.address,
        .max_response = asker->interval,
        .suppress = suppress,
    };
}

/* Section 6.6.3.2: the sources with retransmission state on one side of LMQT. Older versions cannot
 * name sources, so for them this only counts. */
static size_t query_sources(const struct asker *asker, bool suppress)
{
    struct membership *membership = asker->membership;
    struct addr *listed = asker->room;
    msec_t lowered = asker->now + asker->timers->last_member_query_time;
    size_t count = 0;

    for (size_t i = 0; i < membership->source_count; i++) {
        struct source *source = &membership->sources[i];

        if (source->retransmissions > 0 && (source->timer > lowered) == suppress) {
            source->retransmissions--;
            listed[count++] = source->address;
        }
    }
    if (count == 0 || asker->version < 3)
        return count;

    struct query query = query_for_group(asker, suppress);

    query.sources = listed;
    query.source_count = count;
    asker->send(asker->context, &query);
    return count;
}

static void send_round(const struct asker *asker)
{
    struct membership *membership = asker->membership;
    bool answered = membership->group_timer > asker->now + asker->timers->last_member_query_time;
    bool ask_group = membership->group_retransmissions > 0;
    unsigned version = asker->version;

    if (ask_group)
        membership->group_retransmissions--;
    query_sources(asker, true);

    bool sources_in_doubt = query_sources(asker, false) > 0;

    /* Version 2 has no S flag to send once a host has answered. */
    if (version == 3 ? ask_group : version == 2 && ((ask_group && !answered) || sources_in_doubt)) {
        struct query query = query_for_group(asker, answered && version == 3);

        asker->send(asker->context, &query);
    }

    bool more = membership->group_retransmissions > 0;

    for (size_t i = 0; i < membership->source_count && !more; i++)
        more = membership->sources[i].retransmissions > 0;
    membership->next_query = more ? asker->now + asker->interval : 0;
}

/* These two return whether the timer moved. One that is already as low is marked all the same, or a
 * stand-in would renew what the host has just left. */
static bool lower_source_timer(struct source *source, msec_t lowered)
{
    source->lowered = true;
    if (source->timer <= lowered)
        return false;
    source_set_timer(source, lowered);
    return true;
}

static bool lower_group_timer(struct membership *membership, msec_t lowered)
{
    membership->group_lowered = membership->group_timer != 0;
    if (membership->group_timer <= lowered)
        return false;
    membership->group_timer = lowered;
    return true;
}

void specific_query_continue(const struct asker *asker)
{
    if (asker->membership->next_query && asker->membership->next_query <= asker->now)
        send_round(asker);
}

void specific_query_start(const struct asker *asker, const struct record *record,
                          const struct transition_result *transition, enum leave_mode mode,
                          bool ask)
{
    struct membership *membership = asker->membership;
    bool immediate = mode == LEAVE_IMMEDIATE;
    bool tracked = mode == LEAVE_TRACKED && tracking_is_complete(membership);
    unsigned count = asker->timers->last_member_query_count;
    msec_t lowered = asker->now + asker->timers->last_member_query_time;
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
        } else if (ask && lower_source_timer(source, lowered)) {
            source->retransmissions = count & SOURCE_RETRANSMISSIONS_MAX;
            started = true;
        }
    }
    if (transition->query_group) {
        membership->leaving = true;
        if (immediate || (tracked && membership->excluding_hosts == 0)) {
            membership->group_timer = 0;
        } else if (ask && lower_group_timer(membership, lowered)) {
            membership->group_retransmissions = (uint8_t)count;
            started = true;
        }
    }
    membership_expire(membership, asker->now);
    if (!started)
        return;
    membership->answer_by = 0;
    send_round(asker);
}

void specific_query_lower_timers(struct membership *membership, const struct query *query,
                                 msec_t lowered)
{
    struct sorted_cursor named = {query->sources, query->source_count};

    if (query->source_count == 0 && lower_group_timer(membership, lowered))
        membership->answer_by = 0;
    for (size_t i = 0; i < membership->source_count; i++) {
        struct source *source = &membership->sources[i];

        if (sorted_cursor_has(&named, &source->address) && lower_source_timer(source, lowered))
            membership->answer_by = 0;
    }
}
