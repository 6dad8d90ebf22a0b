// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A group's requests, and the interface state that they merge to (RFC 9776 3.2, RFC 4605 4.1).
 * Each source counts the requests that name it, so a change costs one pass over the group's
 * sources however many requesters there are. */
#include <errno.h>

#include "protocol/host/host_state.h"

static int compare_by_address(const void *a, const void *b)
{
    return addr_compare(a, b);
}

struct host_group *host_group_find(const struct host *host, const struct addr *address)
{
    return (struct host_group *)group_table_find(&host->groups, 0, address);
}

struct host_group *host_group_add(struct host *host, const struct addr *address)
{
    struct host_group *group = malloc(sizeof(*group));

    if (!group)
        return NULL;
    *group = (struct host_group){
        .node = {.address = *address},
        .epoch = host->epoch,
        .silent = addr_is_never_reported(address),
    };
    group_table_add(&host->groups, &group->node);
    queue_put(&host->full_report.groups, &group->in_full_report, false);
    return group;
}

static void group_free(struct host_group *group)
{
    for (size_t i = 0; i < group->node.member_count; i++)
        free(group->requests[i].sources);
    free(group->requests);
    free(group->sources);
    host_answer_free(group->answer);
    free(group);
}

void host_group_free_all(struct host *host)
{
    for (struct queue_link *link = TAILQ_FIRST(&host->full_report.groups.links); link;) {
        struct host_group *group = OWNER_OF(link, struct host_group, in_full_report);

        link = TAILQ_NEXT(link, entry);
        group_free(group);
    }
    group_table_release(&host->groups);
}

void host_group_release(struct host *host, struct host_group *group)
{
    if (host_group_has_state(group) || is_queued(&group->in_changes))
        return;
    host_answer_cancel(host, group);
    queue_leave(&host->full_report.groups, &group->in_full_report);
    group_table_remove(&host->groups, &group->node);
    group_free(group);
}

void host_group_prune(struct host_group *group)
{
    uint32_t kept = 0;

    for (size_t i = 0; i < group->source_count; i++) {
        const struct host_source *source = &group->sources[i];

        if (source->including || source->excluding || source->retransmissions)
            group->sources[kept++] = *source;
    }
    group->source_count = kept;
    if (kept == 0) {
        free(group->sources);
        group->sources = NULL;
    }
}

static void cancel_changes(struct host *host, struct host_group *group)
{
    group->retransmissions = 0;
    for (size_t i = 0; i < group->source_count; i++)
        group->sources[i].retransmissions = 0;
    host_group_prune(group);
    queue_leave(&host->changes, &group->in_changes);
}

void host_group_catch_up(struct host *host, struct host_group *group)
{
    if (group->epoch == host->epoch)
        return;
    group->epoch = host->epoch;
    cancel_changes(host, group);
    host_answer_cancel(host, group);
}

static struct host_source *find_source(const struct host_group *group, const struct addr *address)
{
    if (group->source_count == 0)
        return NULL;
    return bsearch(address, group->sources, group->source_count, sizeof(*group->sources),
                   compare_by_address);
}

bool host_group_wants(const struct host_group *group, const struct addr *source)
{
    const struct host_source *entry = find_source(group, source);

    return (entry && entry->listed) != host_group_excludes(group);
}

/* Gives each of the filter's sources an entry. */
static int add_sources(struct host *host, struct host_group *group, const struct filter *filter)
{
    size_t old = group->source_count, total = old;

    for (size_t i = 0; i < filter->count; i++)
        total += find_source(group, &filter->sources[i]) == NULL;
    if (total == old)
        return 0;
    if (total > host->view_room) {
        struct addr *view = reallocarray(host->view, 2 * total, sizeof(*view));

        if (!view)
            return -ENOMEM;
        host->view = view;
        host->view_room = 2 * total;
    }

    struct host_source *sources = reallocarray(group->sources, total, sizeof(*sources));

    if (!sources)
        return -ENOMEM;
    group->sources = sources;
    group->source_count = (uint32_t)total;
    /* Merges from the top, until the rest is in place. */
    for (size_t wanted = filter->count; total > old;) {
        int order =
            old ? addr_compare(&sources[old - 1].address, &filter->sources[wanted - 1]) : -1;

        if (order >= 0)
            sources[--total] = sources[--old];
        else
            sources[--total] = (struct host_source){.address = filter->sources[wanted - 1]};
        wanted -= order <= 0;
    }
    return 0;
}

static void count_request(struct host_group *group, const struct host_request *request, int step)
{
    if (request->excluding)
        group->excluding = (uint16_t)(group->excluding + step);
    for (size_t i = 0; i < request->count; i++) {
        struct host_source *source = find_source(group, &request->sources[i]);
        uint16_t *count = request->excluding ? &source->excluding : &source->including;

        *count = (uint16_t)(*count + step);
    }
}

/* EXCLUDE: the intersection of the EXCLUDE lists, less every INCLUDE list. INCLUDE: their union.
 * A source that comes or goes gets `retransmissions`. Returns whether any did. */
static bool merge_requests(struct host *host, struct host_group *group, uint8_t retransmissions)
{
    bool changed = false;

    host->listed_count -= group->listed_count;
    group->listed_count = 0;
    for (size_t i = 0; i < group->source_count; i++) {
        struct host_source *source = &group->sources[i];
        bool listed = host_group_excludes(group)
                          ? source->excluding == group->excluding && source->including == 0
                          : source->including > 0;

        if (listed != source->listed) {
            source->listed = listed;
            source->retransmissions = retransmissions;
            changed = true;
        }
        group->listed_count += listed;
    }
    host->listed_count += group->listed_count;
    host_group_prune(group);
    return changed;
}

/* Where the requester's entry is, or belongs. */
static size_t request_position(const struct host_group *group, unsigned requester)
{
    size_t low = 0, high = group->node.member_count;

    while (low < high) {
        size_t middle = (low + high) / 2;

        if (group->requests[middle].requester < requester)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void host_each_request(const struct host *host, const struct addr *group, unsigned first,
                       void (*visit)(void *context, const struct filter *filter), void *context)
{
    const struct host_group *entry = host_group_find(host, group);

    if (!entry)
        return;
    for (size_t i = request_position(entry, first); i < entry->node.member_count; i++) {
        const struct host_request *request = &entry->requests[i];

        visit(context, &(struct filter){request->excluding ? FILTER_EXCLUDE : FILTER_INCLUDE,
                                        request->count, request->sources});
    }
}

static void remove_requests(struct host_group *group, size_t first, size_t count)
{
    struct host_request *requests = &group->requests[first];

    for (size_t i = 0; i < count; i++) {
        count_request(group, &requests[i], -1);
        free(requests[i].sources);
    }
    group->node.member_count = (uint16_t)(group->node.member_count - count);
    memmove(requests, requests + count, (group->node.member_count - first) * sizeof(*requests));
}

/* Changes no request if it fails. */
static int store_request(struct host *host, struct host_group *group, unsigned requester,
                         const struct filter *filter)
{
    size_t at = request_position(group, requester);
    bool known = at < group->node.member_count && group->requests[at].requester == requester;
    struct host_request request = {
        .requester = requester,
        .count = filter->count & INT32_MAX,
        .excluding = filter->mode == FILTER_EXCLUDE,
    };

    if (filter_is_empty(filter)) {
        if (known)
            remove_requests(group, at, 1);
        return known ? 0 : -ENOENT;
    }
    if (!known) {
        struct host_request *requests =
            reallocarray(group->requests, group->node.member_count + 1U, sizeof(*requests));

        if (!requests)
            return -ENOMEM;
        group->requests = requests;
    }
    if (filter->count > 0) {
        request.sources = reallocarray(NULL, filter->count, sizeof(*request.sources));
        if (!request.sources || add_sources(host, group, filter) < 0) {
            free(request.sources);
            return -ENOMEM;
        }
        memcpy(request.sources, filter->sources, filter->count * sizeof(*request.sources));
    }
    if (known)
        remove_requests(group, at, 1);
    memmove(&group->requests[at + 1], &group->requests[at],
            (group->node.member_count - at) * sizeof(request));
    group->requests[at] = request;
    group->node.member_count++;
    count_request(group, &request, 1);
    return 0;
}

int host_group_request(struct host *host, struct host_group *group, unsigned requester,
                       const struct filter *filter)
{
    bool had_state = host_group_has_state(group);
    bool excluded = host_group_excludes(group);
    uint8_t robustness = (uint8_t)host->settings.robustness;
    int error = store_request(host, group, requester, filter);

    if (error < 0)
        return error;

    bool has_state = host_group_has_state(group);
    bool same_mode = excluded == host_group_excludes(group);

    if (group->silent || host->version < 3) {
        /* Older versions know only whether there is a member. Version 1 has no leave. */
        merge_requests(host, group, 0);
        if (group->silent || had_state == has_state)
            return 0;
        group->retransmissions = has_state ? robustness : host->version == 2;
        return 1;
    }
    if (same_mode)
        return merge_requests(host, group, robustness);
    /* The Filter-Mode-Change Records carry every source, and outlast every pending one. */
    merge_requests(host, group, 0);
    cancel_changes(host, group);
    group->retransmissions = robustness;
    return 1;
}

void host_group_forget_requesters(struct host *host, struct host_group *group, unsigned below)
{
    size_t count = request_position(group, below);

    if (count == 0)
        return;
    remove_requests(group, 0, count);
    merge_requests(host, group, 0);
    if (!host_group_has_state(group))
        cancel_changes(host, group);
}
