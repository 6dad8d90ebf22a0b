// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/join_list.h"

#include <errno.h>

#include "base/filter_union.h"

static int compare_joins(const void *left_untyped, const void *right_untyped)
{
    const struct join *left = left_untyped, *right = right_untyped;

    if (left->vlan != right->vlan)
        return left->vlan < right->vlan ? -1 : 1;
    return addr_compare(&left->group, &right->group);
}

static int widen(struct join *join, const struct filter *more)
{
    struct addr *sources = calloc(join->filter.count + more->count + 1, sizeof(*sources));

    if (!sources)
        return -ENOMEM;
    join->filter = filter_union(&join->filter, more, sources);
    free(join->owned);
    join->owned = sources;
    return 0;
}

/* Gives the join a copy of the filter, or of its source-specific form. */
static int resolve(struct join *join, const struct policy *policy, const struct policy_join *entry)
{
    const struct filter *filter = &entry->filter;

    if (filter->mode == FILTER_INCLUDE || entry->from_mdb)
        return widen(join, filter);

    const struct ssm_mapping *mapping = policy_ssm_mapping(policy, &join->group);

    if (!mapping)
        return policy_is_ssm(policy, &join->group) ? 0 : widen(join, filter);

    join->owned = calloc(mapping->source_count + 1, sizeof(*join->owned));
    if (!join->owned)
        return -ENOMEM;
    join->filter.sources = join->owned;
    for (size_t i = 0; i < mapping->source_count; i++)
        if (filter_wants(filter, &mapping->sources[i]))
            join->owned[join->filter.count++] = mapping->sources[i];
    return 0;
}

/* Folds each entry into an earlier one of the same group and VLAN, and drops the empty ones. */
static int merge_repeats(struct join_list *list)
{
    size_t kept = 0;
    int error = 0;

    for (size_t i = 0; i < list->count; i++) {
        struct join join = list->joins[i];
        bool repeats = kept > 0 && compare_joins(&list->joins[kept - 1], &join) == 0;

        if (repeats && widen(&list->joins[kept - 1], &join.filter) < 0)
            error = -ENOMEM;
        if (repeats || filter_is_empty(&join.filter))
            free(join.owned);
        else
            list->joins[kept++] = join;
    }
    list->count = kept;
    return error;
}

int join_list_build(struct join_list *list, const struct policy *policy,
                    const struct policy_join *entries, size_t count, unsigned default_vlan)
{
    int error = 0;

    *list = (struct join_list){0};
    if (count == 0)
        return 0;
    list->joins = calloc(count, sizeof(*list->joins));
    if (!list->joins)
        return -ENOMEM;
    list->count = count;

    for (size_t i = 0; i < count && error == 0; i++) {
        struct join *join = &list->joins[i];

        join->vlan = entries[i].vlan == POLICY_DEFAULT_VLAN ? default_vlan : entries[i].vlan;
        join->group = entries[i].group;
        if (join->vlan < VLAN_COUNT)
            error = resolve(join, policy, &entries[i]);
    }
    if (error == 0) {
        qsort(list->joins, count, sizeof(*list->joins), compare_joins);
        error = merge_repeats(list);
    }
    if (error < 0)
        join_list_release(list);
    return error;
}

void join_list_release(struct join_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->joins[i].owned);
    free(list->joins);
    *list = (struct join_list){0};
}

bool join_list_has(const struct join_list *list, const struct join *join)
{
    return list->count > 0 && bsearch(join, list->joins, list->count, sizeof(*join), compare_joins);
}
