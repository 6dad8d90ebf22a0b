// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Pending answers to Group Specific and Group-and-Source Specific Queries (RFC 9776 5.2). */
#include "core/upstream_state.h"

struct answer {
    struct upstream_group *group;
    msec_t due;   /* the Group Timer */
    size_t slot;  /* in the heap */
    size_t count; /* 0: the whole group was asked for */
    struct addr sources[];
};

static void place(struct upstream *upstream, struct answer *answer, size_t slot)
{
    upstream->answers[slot] = answer;
    answer->slot = slot;
}

/* Puts an answer into a vacant slot, or as far up or down from it as its time says. */
static void settle(struct upstream *upstream, struct answer *answer, size_t slot)
{
    struct answer **heap = upstream->answers;

    for (; slot > 0 && heap[(slot - 1) / 2]->due > answer->due; slot = (slot - 1) / 2)
        place(upstream, heap[(slot - 1) / 2], slot);
    for (size_t child = 2 * slot + 1; child < upstream->answer_count; child = 2 * slot + 1) {
        child += child + 1 < upstream->answer_count && heap[child + 1]->due < heap[child]->due;
        if (heap[child]->due >= answer->due)
            break;
        place(upstream, heap[child], slot);
        slot = child;
    }
    place(upstream, answer, slot);
}

static bool reserve_slot(struct upstream *upstream)
{
    size_t room = 2 * upstream->answer_count + 8;

    if (upstream->answer_count < upstream->answer_room)
        return true;

    struct answer **answers = reallocarray(upstream->answers, room, sizeof(void *));

    if (!answers)
        return false;
    upstream->answers = answers;
    upstream->answer_room = room;
    return true;
}

void upstream_answer_cancel(struct upstream *upstream, struct upstream_group *group)
{
    struct answer *answer = group->answer;

    if (!answer)
        return;

    struct answer *last = upstream->answers[--upstream->answer_count];

    if (last != answer)
        settle(upstream, last, answer->slot);
    upstream->queried_count -= answer->count;
    group->answer = NULL;
    free(answer);
}

bool upstream_answer_schedule(struct upstream *upstream, struct upstream_group *group, msec_t due,
                              const struct addr *sources, size_t count)
{
    const struct answer *pending = group->answer;
    size_t recorded = pending ? pending->count : 0;
    /* Rule 4: once the whole group is asked for, no sources are recorded. */
    bool whole = count == 0 || (pending && recorded == 0);
    struct answer *answer =
        malloc(sizeof(*answer) + (whole ? 0 : recorded + count) * sizeof(*sources));

    if (!answer || !reserve_slot(upstream)) {
        free(answer);
        return false;
    }
    *answer = (struct answer){.group = group, .due = pending ? MIN(pending->due, due) : due};
    if (!whole) { /* rules 3 and 5 */
        if (pending)
            memcpy(answer->sources, pending->sources, recorded * sizeof(*sources));
        memcpy(answer->sources + recorded, sources, count * sizeof(*sources));
        answer->count = addr_sort_unique(answer->sources, recorded + count);
    }
    upstream_answer_cancel(upstream, group);
    /* Section 9.1: the group's whole state answers for any source, and takes no memory. */
    if (answer->count > UPSTREAM_QUERIED_PER_GROUP ||
        upstream->queried_count + answer->count > UPSTREAM_QUERIED_IN_ALL)
        answer->count = 0;

    struct answer *trimmed = realloc(answer, sizeof(*answer) + answer->count * sizeof(*sources));

    group->answer = trimmed ? trimmed : answer;
    upstream->queried_count += group->answer->count;
    settle(upstream, group->answer, upstream->answer_count++);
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
    while (upstream_answer_deadline(upstream) <= now && packer->cost++ < UPSTREAM_BUDGET) {
        struct upstream_group *group = upstream->answers[0]->group;

        upstream_group_catch_up(upstream, group);
        if (group->answer && group->answer->count == 0)
            packer_current_state(packer, group);
        else if (group->answer)
            pack_queried_sources(packer, group->answer);
        upstream_answer_cancel(upstream, group);
        upstream_group_release(upstream, group);
    }
}

msec_t upstream_answer_deadline(const struct upstream *upstream)
{
    return upstream->answer_count > 0 ? upstream->answers[0]->due : MSEC_NEVER;
}
