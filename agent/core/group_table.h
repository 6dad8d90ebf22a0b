// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The groups of all VLANs, each with its member ports. The table doubles a few buckets at a time,
 * so no insertion pays for all of it. Buckets are picked by the hash's high bits: their order is
 * then the same at every size, and a place in the hash space serves as a cursor. */
#pragma once

#include "core/inspect.h"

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
    struct core_group *next;
    struct addr address;
    uint32_t hash;
    uint16_t vlan;
    uint16_t member_count;
    struct member *members; /* sorted by port; points at `only` until there are two */
    struct member only;
};

struct bucket {
    struct core_group *first;
};

struct group_table {
    struct bucket *buckets;
    unsigned bits;
    struct bucket *doubled; /* while growing; holds what was in the first `moved` buckets */
    size_t moved;
    size_t count;
    uint64_t keys[4];
};

int group_table_init(struct group_table *table, const uint64_t keys[4]); /* 0 or -ENOMEM */
void group_table_release(struct group_table *table);                     /* of an empty table */
struct core_group *group_table_find(const struct group_table *table, unsigned vlan,
                                    const struct addr *address);
/* Begin to load what a find will need: its bucket, and some time later the bucket's first group. */
void group_table_prefetch_bucket(const struct group_table *table, unsigned vlan,
                                 const struct addr *address);
void group_table_prefetch_group(const struct group_table *table, unsigned vlan,
                                const struct addr *address);
/* The group must not exist yet. NULL when out of memory. */
struct core_group *group_table_add(struct group_table *table, unsigned vlan,
                                   const struct addr *address);
void group_table_remove(struct group_table *table, struct core_group *group);
/* As core_scan_groups. */
uint64_t group_table_scan(const struct group_table *table, uint64_t cursor,
                          void (*visit)(void *context, const struct core_group *group),
                          void *context);

struct member *group_find_member(const struct core_group *group, unsigned port);
int group_add_member(struct core_group *group, unsigned port, struct membership *membership);
void group_remove_member(struct core_group *group, unsigned port);
