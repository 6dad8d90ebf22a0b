// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/router/transitions.h"

enum source_action {
    KEEP, /* as it is, which for a new source is absent */
    DELETE,
    GMI,
    ZERO,
    GROUP_TIMER,
};

/* With the state INCLUDE(A) and the record's sources B, the columns are A-B, A*B and B-A. With
 * EXCLUDE(X,Y) and the record's A, they are X-A and Y-A, X*A, Y*A and A-X-Y. */
struct row {
    enum source_action unnamed;
    enum source_action running;
    enum source_action blocked;
    enum source_action fresh;
    enum queried_sources query_sources;
    bool query_group;
    bool group_timer; /* "Group Timer=GMI", after which the mode is EXCLUDE */
};

static const struct row include_rows[] = {
    /* INCLUDE(A+B); (B)=GMI */
    [RECORD_IS_IN] = {.running = GMI, .fresh = GMI},
    /* EXCLUDE(A*B,B-A); (B-A)=0, Delete(A-B), Group Timer=GMI */
    [RECORD_IS_EX] = {.fresh = ZERO, .unnamed = DELETE, .group_timer = true},
    /* INCLUDE(A+B); (B)=GMI */
    [RECORD_ALLOW] = {.running = GMI, .fresh = GMI},
    /* INCLUDE(A); Send Q(G,A*B) */
    [RECORD_BLOCK] = {.query_sources = QUERY_NAMED_SOURCES},
    /* EXCLUDE(A*B,B-A); (B-A)=0, Delete(A-B), Send Q(G,A*B), Group Timer=GMI */
    [RECORD_TO_EX] = {.fresh = ZERO,
                      .unnamed = DELETE,
                      .query_sources = QUERY_NAMED_SOURCES,
                      .group_timer = true},
    /* INCLUDE(A+B); (B)=GMI, Send Q(G,A-B) */
    [RECORD_TO_IN] = {.running = GMI, .fresh = GMI, .query_sources = QUERY_OTHER_SOURCES},
};

static const struct row exclude_rows[] = {
    /* EXCLUDE(X+A,Y-A); (A)=GMI */
    [RECORD_IS_IN] = {.running = GMI, .blocked = GMI, .fresh = GMI},
    /* EXCLUDE(A-Y,Y*A); (A-X-Y)=GMI, Delete(X-A), Delete(Y-A), Group Timer=GMI */
    [RECORD_IS_EX] = {.fresh = GMI, .unnamed = DELETE, .group_timer = true},
    /* EXCLUDE(X+A,Y-A); (A)=GMI */
    [RECORD_ALLOW] = {.running = GMI, .blocked = GMI, .fresh = GMI},
    /* EXCLUDE(X+(A-Y),Y); (A-X-Y)=Group Timer, Send Q(G,A-Y) */
    [RECORD_BLOCK] = {.fresh = GROUP_TIMER, .query_sources = QUERY_NAMED_SOURCES},
    /* EXCLUDE(A-Y,Y*A); (A-X-Y)=Group Timer, Delete(X-A), Delete(Y-A), Send Q(G,A-Y),
     * Group Timer=GMI */
    [RECORD_TO_EX] = {.fresh = GROUP_TIMER,
                      .unnamed = DELETE,
                      .query_sources = QUERY_NAMED_SOURCES,
                      .group_timer = true},
    /* EXCLUDE(X+A,Y-A); (A)=GMI, Send Q(G,X-A), Send Q(G) */
    [RECORD_TO_IN] = {.running = GMI,
                      .blocked = GMI,
                      .fresh = GMI,
                      .query_sources = QUERY_OTHER_SOURCES,
                      .query_group = true},
};

size_t transition_staying(const struct membership *membership, const struct record *record)
{
    size_t staying = membership->source_count;

    /* That column is the same in both modes. */
    if (include_rows[record->type].unnamed == DELETE) {
        struct sorted_cursor named = {record->sources, record->source_count};

        for (size_t i = 0; i < membership->source_count; i++)
            staying -= !sorted_cursor_has(&named, &membership->sources[i].address);
    }
    return staying;
}

int transition_apply(struct membership *membership, const struct record *record, msec_t refreshed,
                     size_t vacant, struct source *room, struct transition_result *result)
{
    const struct row *row = membership_mode(membership) == FILTER_INCLUDE
                                ? &include_rows[record->type]
                                : &exclude_rows[record->type];
    const msec_t timers[] = {[GMI] = refreshed, [GROUP_TIMER] = membership->group_timer};
    size_t old = 0, named = 0, count = 0;

    *result = (struct transition_result){row->query_sources, row->query_group, false, 0};
    while (old < membership->source_count || named < record->source_count) {
        int order = old == membership->source_count ? 1
                    : named == record->source_count
                        ? -1
                        : addr_compare(&membership->sources[old].address, &record->sources[named]);
        struct source source;
        enum source_action action;

        if (order > 0) {
            source = (struct source){.address = record->sources[named++]};
            action = row->fresh;
            if (action == KEEP)
                continue;
            if (vacant == 0) {
                result->cut_short = true;
                continue;
            }
            vacant--;
        } else {
            source = membership->sources[old++];
            action = order < 0 ? row->unnamed : source.timer ? row->running : row->blocked;
            named += order == 0;
        }
        if (action == DELETE) {
            result->orphaned_hosts |= source.hosts;
            continue;
        }
        if (action != KEEP)
            source_set_timer(&source, timers[action]);
        room[count++] = source;
    }

    int error = membership_store_sources(membership, room, count);

    if (error == 0 && row->group_timer)
        membership->group_timer = refreshed;
    return error;
}
