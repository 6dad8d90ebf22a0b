// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/router/group.h"

#include <assert.h>

/* The index of the first member whose port is not below `port`. */
static size_t member_position(const struct core_group *group, unsigned port)
{
    size_t low = 0, high = group->node.member_count;

    while (low < high) {
        size_t middle = (low + high) / 2;

        if (group->members[middle].port < port)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct member *group_find_member(const struct core_group *group, unsigned port)
{
    size_t at = member_position(group, port);

    return at < group->node.member_count && group->members[at].port == port ? &group->members[at]
                                                                            : NULL;
}

struct core_group *group_add_member(struct group_table *table, unsigned vlan,
                                    const struct addr *address, unsigned port,
                                    struct membership *membership)
{
    struct core_group *group = group_find(table, vlan, address);

    if (!group) {
        group = malloc(sizeof(*group));
        if (!group)
            return NULL;
        *group = (struct core_group){.node = {.address = *address, .vlan = (uint16_t)vlan},
                                     .members = &group->only};
        group_table_add(table, &group->node);
    }

    size_t count = group->node.member_count, at = member_position(group, port);

    /* The array has room up to the next power of two. */
    if (count > 0 && (count & (count - 1)) == 0) {
        bool was_inline = group->members == &group->only;
        struct member *members =
            reallocarray(was_inline ? NULL : group->members, 2 * count, sizeof(*members));

        if (!members)
            return NULL;
        if (was_inline)
            members[0] = group->only;
        group->members = members;
    }
    if (at < count)
        memmove(&group->members[at + 1], &group->members[at], (count - at) * sizeof(struct member));
    group->members[at] = (struct member){.membership = membership, .port = (uint16_t)port};
    group->node.member_count++;
    return group;
}

void group_remove_member(struct group_table *table, struct core_group *group, unsigned port)
{
    size_t at = member_position(group, port);

    assert(at < group->node.member_count && group->members[at].port == port);
    group->node.member_count--;
    memmove(&group->members[at], &group->members[at + 1],
            (group->node.member_count - at) * sizeof(struct member));
    if (group->node.member_count > 0)
        return;
    group_table_remove(table, &group->node);
    if (group->members != &group->only)
        free(group->members);
    free(group);
}
