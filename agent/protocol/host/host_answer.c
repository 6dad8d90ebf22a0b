// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Pending answers to Group Specific and Group-and-Source Specific Queries (RFC 9776 5.2). */
#include "protocol/host/host_state.h"

struct host_answer {
    struct timer timer; /* the Group Timer; first, so that it leads back here */
    struct host_group *group;
    size_t count; /* 0: the whole group was asked for */
    struct addr *sources;
};

void host_answer_free(struct host_answer *answer)
{
    if (answer)
        free(answer->sources);
    free(answer);
}

static void clear_sources(struct host *host, struct host_answer *answer)
{
    host->queried_count -= answer->count;
    free(answer->sources);
    answer->sources = NULL;
    answer->count = 0;
}

void host_answer_cancel(struct host *host, struct host_group *group)
{
    if (!group->answer)
        return;
    timer_heap_remove(&host->answers, &group->answer->timer);
    clear_sources(host, group->answer);
    host_answer_free(group->answer);
    group->answer = NULL;
}

/* Past the bounds (section 9.1) the group's whole state answers, which takes no memory. */
static void record_sources(struct host *host, struct host_answer *answer,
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
    clear_sources(host, answer);
    if (!merged || total > HOST_QUERIED_PER_GROUP ||
        host->queried_count + total > HOST_QUERIED_IN_ALL)
        return;
    answer->sources = reallocarray(NULL, total, sizeof(*merged));
    if (!answer->sources)
        return;
    memcpy(answer->sources, merged, total * sizeof(*merged));
    answer->count = total;
    host->queried_count += total;
}

bool host_answer_schedule(struct host *host, struct host_group *group, msec_t due,
                          const struct addr *sources, size_t count)
{
    bool whole_group = count == 0 || (group->answer && group->answer->count == 0);

    if (!group->answer) { /* rule 3 */
        struct host_answer *answer = calloc(1, sizeof(*answer));

        if (!answer || timer_heap_add(&host->answers, &answer->timer) < 0) {
            free(answer);
            return false;
        }
        answer->group = group;
        group->answer = answer;
    }
    if (whole_group) /* rule 4 */
        clear_sources(host, group->answer);
    else /* rule 5 */
        record_sources(host, group->answer, sources, count);
    timer_heap_lower(&host->answers, &group->answer->timer, due);
    return true;
}

/* INCLUDE (A): IS_IN (A*B). EXCLUDE (A): IS_IN (B-A). Nothing if that is empty. */
static void pack_queried_sources(struct packer *packer, struct host_answer *answer)
{
    size_t wanted = 0;

    for (size_t i = 0; i < answer->count; i++)
        if (host_group_wants(answer->group, &answer->sources[i]))
            answer->sources[wanted++] = answer->sources[i];
    packer->cost += answer->count;
    if (wanted > 0)
        packer_record(packer, RECORD_IS_IN, &answer->group->node.address, wanted);
    for (size_t i = 0; i < wanted; i++)
        packer_source(packer, &answer->sources[i]);
}

void host_answer_send(struct host *host, msec_t now, struct packer *packer)
{
    packer->cost = 0;
    while (packer->cost++ < HOST_BUDGET) {
        const struct host_answer *due = (const void *)timer_heap_due(&host->answers, now);

        if (!due)
            break;

        struct host_group *group = due->group;

        host_group_catch_up(host, group);
        if (group->answer && group->answer->count == 0)
            packer_current_state(packer, group);
        else if (group->answer)
            pack_queried_sources(packer, group->answer);
        host_answer_cancel(host, group);
        host_group_release(host, group);
    }
}
