// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Pending answers to Group Specific and Group-and-Source Specific Queries (RFC 9776 5.2). */
#include "core/upstream_state.h"

struct answer {
    struct timer timer; /* the Group Timer; first, so that it leads back here */
    struct upstream_group *group;
    size_t count; /* 0: the whole group was asked for */
    struct addr *sources;
};

void upstream_answer_free(struct answer *answer)
{
    if (answer)
        free(answer->sources);
    free(answer);
}

static void clear_sources(struct upstream *upstream, struct answer *answer)
{
    upstream->queried_count -= answer->count;
    free(answer->sources);
    answer->sources = NULL;
    answer->count = 0;
}

void upstream_answer_cancel(struct upstream *upstream, struct upstream_group *group)
{
    if (!group->answer)
        return;
    timer_heap_remove(&upstream->answers, &group->answer->timer);
    clear_sources(upstream, group->answer);
    upstream_answer_free(group->answer);
    group->answer = NULL;
}

/* Past the bounds (section 9.1) the group's whole state answers, which takes no memory. */
static void record_sources(struct upstream *upstream, struct answer *answer,
                           const struct addr *sources, size_t count)
{
    size_t total = answer->count + count;
    AUTO_FREE struct addr *merged = reallocarray(NULL, total, sizeof(*merged));

    if (merged) {
        memcpy(merged, sources, count * sizeof(*merged));
        if (answer->count > 0)
            memcpy(merged + count, answer->sources, answer->count * sizeof(*merged));
        total = addr_sort_unique(merged, total);
    }
    clear_sources(upstream, answer);
    if (!merged || total > UPSTREAM_QUERIED_PER_GROUP ||
        upstream->queried_count + total > UPSTREAM_QUERIED_IN_ALL)
        return;
    answer->sources = reallocarray(NULL, total, sizeof(*merged));
    if (!answer->sources)
        return;
    memcpy(answer->sources, merged, total * sizeof(*merged));
    answer->count = total;
    upstream->queried_count += total;
}

bool upstream_answer_schedule(struct upstream *upstream, struct upstream_group *group, msec_t due,
                              const struct addr *sources, size_t count)
{
    bool whole_group = count == 0 || (group->answer && group->answer->count == 0);

    if (!group->answer) { /* rule 3 */
        struct answer *answer = calloc(1, sizeof(*answer));

        if (!answer || timer_heap_add(&upstream->answers, &answer->timer) < 0) {
            free(answer);
            return false;
        }
        answer->group = group;
        group->answer = answer;
    }
    if (whole_group) /* rule 4 */
        clear_sources(upstream, group->answer);
    else /* rule 5 */
        record_sources(upstream, group->answer, sources, count);
    timer_heap_lower(&upstream->answers, &group->answer->timer, due);
    return true;
}

/* INCLUDE (A): IS_IN (A*B). EXCLUDE (A): IS_IN (B-A). Nothing if that is empty. */
static void pack_queried_sources(struct packer *packer, struct answer *answer)
{
    size_t wanted = 0;

    for (size_t i = 0; i < answer->count; i++)
        if (upstream_group_wants(answer->group, &answer->sources[i]))
            answer->sources[wanted++] = answer->sources[i];
    packer->cost += answer->count;
    if (wanted > 0)
        packer_record(packer, RECORD_IS_IN, &answer->group->address, wanted);
    for (size_t i = 0; i < wanted; i++)
        packer_source(packer, &answer->sources[i]);
}

void upstream_answer_send(struct upstream *upstream, msec_t now, struct packer *packer)
{
    packer->cost = 0;
    while (packer->cost++ < UPSTREAM_BUDGET) {
        const struct answer *due = (const void *)timer_heap_due(&upstream->answers, now);

        if (!due)
            break;

        struct upstream_group *group = due->group;

        upstream_group_catch_up(upstream, group);
        if (group->answer && group->answer->count == 0)
            packer_current_state(packer, group);
        else if (group->answer)
            pack_queried_sources(packer, group->answer);
        upstream_answer_cancel(upstream, group);
        upstream_group_release(upstream, group);
    }
}
