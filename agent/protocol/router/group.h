// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A group in one VLAN, with its member ports. */
#pragma once

#include "base/group_table.h"

struct membership;

/* Repeats enough of a membership that forwarding is worked out without visiting it. */
struct member {
    struct membership *membership;
    uint16_t port;
    bool wants;     /* the port's filter is not empty */
    bool excluding; /* its mode */
    bool naming;    /* it lists a source */
};

struct core_group {
    struct group_node node;
    struct member *members; /* sorted by port; points at `only` until there are two */
    struct member only;
};

static inline struct core_group *group_find(const struct group_table *table, unsigned vlan,
                                            const struct addr *address)
{
    return (struct core_group *)group_table_find(table, vlan, address);
}

struct member *group_find_member(const struct core_group *group, unsigned port);
/* Makes the group if need be, and returns it. NULL without memory. */
struct core_group *group_add_member(struct group_table *table, unsigned vlan,
                                    const struct addr *address, unsigned port,
                                    struct membership *membership);
/* The group ends with its last member. */
void group_remove_member(struct group_table *table, struct core_group *group, unsigned port);
