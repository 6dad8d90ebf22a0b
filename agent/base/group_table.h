// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A hash table of groups, by VLAN and address. The table doubles a few buckets at a time,
 * so no insertion pays for all of it. Buckets are picked by the hash's high bits: their order is
 * then the same at every size, and a place in the hash space serves as a cursor. */
#pragma once

#include "base/addr.h"
#include "base/util.h"

/* The first field of the owner's structure for a group. */
struct group_node {
    struct group_node *next;
    struct addr address;
    uint32_t hash;
    uint16_t vlan;
    uint16_t member_count; /* kept by the owner; it bounds a step of a scan */
};

struct bucket {
    struct group_node *first;
};

struct group_table {
    struct bucket *buckets;
    unsigned bits;
    struct bucket *doubled; /* while growing; holds what was in the first `moved` buckets */
    size_t moved;
    size_t count;
    uint64_t keys[4];
};

int group_table_init(struct group_table *table, uint64_t seed); /* 0 or -ENOMEM */
void group_table_release(struct group_table *table); /* leaves the groups to their owner */
struct group_node *group_table_find(const struct group_table *table, unsigned vlan,
                                    const struct addr *address);
/* Begin to load what a find will need: its bucket, and some time later the bucket's first group. */
void group_table_prefetch_bucket(const struct group_table *table, unsigned vlan,
                                 const struct addr *address);
void group_table_prefetch_group(const struct group_table *table, unsigned vlan,
                                const struct addr *address);
/* Its address and VLAN are set, and not in the table yet. */
void group_table_add(struct group_table *table, struct group_node *group);
void group_table_remove(struct group_table *table, struct group_node *group);
/* Visits a few groups and returns the cursor for the next call; start with 0, and 0 is the end.
 * The table may change between calls: a group that stays in it is visited exactly once. */
uint64_t group_table_scan(const struct group_table *table, uint64_t cursor,
                          void (*visit)(void *context, const struct group_node *group),
                          void *context);
