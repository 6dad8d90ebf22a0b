// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A group's requests, and the interface state that they merge to (RFC 9776 3.2, RFC 4605 4.1).
 * Each source counts the requests that name it, so a change costs one pass over the group's
 * sources however many requesters there are. */
#include <errno.h>
#include <search.h>

#include "core/upstream_state.h"

static int compare_by_address(const void *a, const void *b)
{
    return addr_compare(a, b);
}

struct upstream_group *upstream_group_find(const struct upstream *upstream,
                                           const struct addr *address)
{
    struct upstream_group **node = tfind(address, &upstream->tree, compare_by_address);

    return node ? *node : NULL;
}

struct upstream_group *upstream_group_add(struct upstream *upstream, const struct addr *address)
{
    struct upstream_group *group = malloc(sizeof(*group));

    if (!group)
        return NULL;
    *group = (struct upstream_group){
        .address = *address,
        .epoch = upstream->epoch,
        .silent = addr_is_never_reported(address),
    };
    if (!tsearch(group, &upstream->tree, compare_by_address)) {
        free(group);
        return NULL;
    }
    ring_init(&group->in_changes);
    ring_init(&group->in_sweep);
    ring_move_last(&upstream->sweep.settled, &group->in_sweep);
    upstream->group_count++;
    return group;
}

static void group_free(void *node)
{
    struct upstream_group *group = node;

    for (size_t i = 0; i < group->request_count; i++)
        free(group->requests[i].sources);
    free(group->requests);
    free(group->sources);
    upstream_answer_free(group->answer);
    free(group);
}

void upstream_group_free_all(struct upstream *upstream)
{
    tdestroy(upstream->tree, group_free);
}

void upstream_group_release(struct upstream *upstream, struct upstream_group *group)
{
    if (upstream_group_has_state(group) || !ring_is_empty(&group->in_changes))
        return;
    upstream_answer_cancel(upstream, group);
    ring_leave(&group->in_sweep);
    tdelete(group, &upstream->tree, compare_by_address);
    upstream->group_count--;
    group_free(group);
}

void upstream_group_prune(struct upstream_group *group)
{
    uint32_t kept = 0;

    for (size_t i = 0; i < group->source_count; i++) {
        const struct upstream_source *source = &group->sources[i];

        if (source->including || source->excluding || source->retransmissions)
            group->sources[kept++] = *source;
    }
    group->source_count = kept;
    if (kept == 0) {
        free(group->sources);
        group->sources = NULL;
    }
}

static void cancel_changes(struct upstream_group *group)
{
    group->retransmissions = 0;
    for (size_t i = 0; i < group->source_count; i++)
        group->sources[i].retransmissions = 0;
    upstream_group_prune(group);
    ring_leave(&group->in_changes);
}

void upstream_group_catch_up(struct upstream *upstream, struct upstream_group *group)
{
    if (group->epoch == upstream->epoch)
        return;
    group->epoch = upstream->epoch;
    cancel_changes(group);
    upstream_answer_cancel(upstream, group);
}

static struct upstream_source *find_source(const struct upstream_group *group,
                                           const struct addr *address)
{
    if (group->source_count == 0)
        return NULL;
    return bsearch(address, group->sources, group->source_count, sizeof(*group->sources),
                   compare_by_address);
}

bool upstream_group_wants(const struct upstream_group *group, const struct addr *source)
{
    const struct upstream_source *entry = find_source(group, source);

    return (entry && entry->listed) != upstream_group_excludes(group);
}

/* Gives each of the filter's sources an entry. */
static int add_sources(struct upstream *upstream, struct upstream_group *group,
                       const struct filter *filter)
{
    size_t old = group->source_count, total = old;

    for (size_t i = 0; i < filter->count; i++)
        total += find_source(group, &filter->sources[i]) == NULL;
    if (total == old)
        return 0;
    if (total > upstream->view_room) {
        struct addr *view = reallocarray(upstream->view, 2 * total, sizeof(*view));

        if (!view)
            return -ENOMEM;
        upstream->view = view;
        upstream->view_room = 2 * total;
    }

    struct upstream_source *sources = reallocarray(group->sources, total, sizeof(*sources));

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
            sources[--total] = (struct upstream_source){.address = filter->sources[wanted - 1]};
        wanted -= order <= 0;
    }
    return 0;
}

static void count_request(struct upstream_group *group, const struct request *request, int step)
{
    if (request->excluding)
        group->excluding = (uint16_t)(group->excluding + step);
    for (size_t i = 0; i < request->count; i++) {
        struct upstream_source *source = find_source(group, &request->sources[i]);
        uint16_t *count = request->excluding ? &source->excluding : &source->including;

        *count = (uint16_t)(*count + step);
    }
}

/* EXCLUDE: the intersection of the EXCLUDE lists, less every INCLUDE list. INCLUDE: their union.
 * A source that comes or goes gets `retransmissions`. Returns whether any did. */
static bool merge_requests(struct upstream *upstream, struct upstream_group *group,
                           uint8_t retransmissions)
{
    bool changed = false;

    upstream->listed_count -= group->listed_count;
    group->listed_count = 0;
    for (size_t i = 0; i < group->source_count; i++) {
        struct upstream_source *source = &group->sources[i];
        bool listed = upstream_group_excludes(group)
                          ? source->excluding == group->excluding && source->including == 0
                          : source->including > 0;

        if (listed != source->listed) {
            source->listed = listed;
            source->retransmissions = retransmissions;
            changed = true;
        }
        group->listed_count += listed;
    }
    upstream->listed_count += group->listed_count;
    upstream_group_prune(group);
    return changed;
}

/* Where the requester's entry is, or belongs. */
static size_t request_position(const struct upstream_group *group, unsigned requester)
{
    size_t low = 0, high = group->request_count;

    while (low < high) {
        size_t middle = (low + high) / 2;

        if (group->requests[middle].requester < requester)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void remove_requests(struct upstream_group *group, size_t first, size_t count)
{
    struct request *requests = &group->requests[first];

    for (size_t i = 0; i < count; i++) {
        count_request(group, &requests[i], -1);
        free(requests[i].sources);
    }
    group->request_count = (uint16_t)(group->request_count - count);
    memmove(requests, requests + count, (group->request_count - first) * sizeof(*requests));
}

/* Changes no request if it fails. */
static int store_request(struct upstream *upstream, struct upstream_group *group,
                         unsigned requester, const struct filter *filter)
{
    size_t at = request_position(group, requester);
    bool known = at < group->request_count && group->requests[at].requester == requester;
    struct request request = {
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
        struct request *requests =
            reallocarray(group->requests, group->request_count + 1U, sizeof(*requests));

        if (!requests)
            return -ENOMEM;
        group->requests = requests;
    }
    if (filter->count > 0) {
        request.sources = reallocarray(NULL, filter->count, sizeof(*request.sources));
        if (!request.sources || add_sources(upstream, group, filter) < 0) {
            free(request.sources);
            return -ENOMEM;
        }
        memcpy(request.sources, filter->sources, filter->count * sizeof(*request.sources));
    }
    if (known)
        remove_requests(group, at, 1);
    memmove(&group->requests[at + 1], &group->requests[at],
            (group->request_count - at) * sizeof(request));
    group->requests[at] = request;
    group->request_count++;
    count_request(group, &request, 1);
    return 0;
}

int upstream_group_request(struct upstream *upstream, struct upstream_group *group,
                           unsigned requester, const struct filter *filter)
{
    bool had_state = upstream_group_has_state(group);
    bool excluded = upstream_group_excludes(group);
    uint8_t robustness = (uint8_t)upstream->settings.robustness;
    int error = store_request(upstream, group, requester, filter);

    if (error < 0)
        return error;

    bool has_state = upstream_group_has_state(group);
    bool same_mode = excluded == upstream_group_excludes(group);

    if (group->silent || upstream->version < 3) {
        /* Older versions know only whether there is a member. Version 1 has no leave. */
        merge_requests(upstream, group, 0);
        if (group->silent || had_state == has_state)
            return 0;
        group->retransmissions = has_state ? robustness : upstream->version == 2;
        return 1;
    }
    if (same_mode)
        return merge_requests(upstream, group, robustness);
    /* The Filter-Mode-Change Records carry every source, and outlast every pending one. */
    merge_requests(upstream, group, 0);
    cancel_changes(group);
    group->retransmissions = robustness;
    return 1;
}

void upstream_group_forget_ports(struct upstream *upstream, struct upstream_group *group)
{
    size_t ports = request_position(group, PORT_COUNT);

    if (ports == 0)
        return;
    remove_requests(group, 0, ports);
    merge_requests(upstream, group, 0);
    if (!upstream_group_has_state(group))
        cancel_changes(group);
}
