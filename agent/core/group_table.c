// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "core/group_table.h"

#include <errno.h>

#define HASH_BITS 32U
#define FIRST_BITS 6U
#define BUCKETS_MOVED_PER_INSERTION 8U
/* A scan step ends after this many memberships or buckets, whichever comes first. */
#define SCAN_MEMBERS 32U
#define SCAN_BUCKETS 1024U

static uint64_t multiply_and_fold(uint64_t left, uint64_t right)
{
    uint64_t high = (left >> 32) * (right >> 32), cross = (left >> 32) * (uint32_t)right;

    return (left * right) ^ (high + (cross >> 32) + (((uint32_t)left * (right >> 32)) >> 32));
}

/* Keyed, so that a host cannot pick groups that share a bucket. */
static uint32_t hash_group(const struct group_table *table, unsigned vlan,
                           const struct addr *address)
{
    uint64_t halves[2];

    memcpy(halves, address, sizeof(halves));

    uint64_t mixed = multiply_and_fold(halves[0] ^ table->keys[0], halves[1] ^ table->keys[1]);

    return (uint32_t)multiply_and_fold(mixed ^ table->keys[2], vlan ^ table->keys[3]);
}

static unsigned bits_at(const struct group_table *table, uint32_t hash)
{
    return table->bits + (hash >> (HASH_BITS - table->bits) < table->moved);
}

static struct bucket *bucket_at(const struct group_table *table, uint32_t hash)
{
    unsigned bits = bits_at(table, hash);

    return (bits > table->bits ? table->doubled : table->buckets) + (hash >> (HASH_BITS - bits));
}

static void push(struct group_table *table, struct core_group *group)
{
    struct bucket *bucket = bucket_at(table, group->hash);

    group->next = bucket->first;
    bucket->first = group;
}

static void grow_a_little(struct group_table *table)
{
    size_t size = (size_t)1 << table->bits;

    if (!table->doubled && table->count >= size && table->bits < HASH_BITS - 1)
        table->doubled = reallocarray(NULL, 2 * size, sizeof(*table->doubled));
    if (!table->doubled)
        return;

    for (unsigned i = 0; i < BUCKETS_MOVED_PER_INSERTION; i++) {
        struct core_group *group = table->buckets[table->moved].first;

        memset(&table->doubled[2 * table->moved++], 0, 2 * sizeof(*table->doubled));
        while (group) {
            struct core_group *next = group->next;

            push(table, group);
            group = next;
        }
    }
    if (table->moved < size) {
        for (unsigned i = 0; i < BUCKETS_MOVED_PER_INSERTION; i++)
            __builtin_prefetch(table->buckets[table->moved + i].first);
        return;
    }
    free(table->buckets);
    table->buckets = table->doubled;
    table->doubled = NULL;
    table->moved = 0;
    table->bits++;
}

int group_table_init(struct group_table *table, const uint64_t keys[4])
{
    *table = (struct group_table){.bits = FIRST_BITS};
    memcpy(table->keys, keys, sizeof(table->keys));
    table->buckets = calloc((size_t)1 << FIRST_BITS, sizeof(*table->buckets));
    return table->buckets ? 0 : -ENOMEM;
}

void group_table_release(struct group_table *table)
{
    free(table->buckets);
    free(table->doubled);
}

struct core_group *group_table_find(const struct group_table *table, unsigned vlan,
                                    const struct addr *address)
{
    struct core_group *group = bucket_at(table, hash_group(table, vlan, address))->first;

    while (group && (group->vlan != vlan || !addr_equal(&group->address, address)))
        group = group->next;
    return group;
}

void group_table_prefetch_bucket(const struct group_table *table, unsigned vlan,
                                 const struct addr *address)
{
    __builtin_prefetch(bucket_at(table, hash_group(table, vlan, address)));
}

void group_table_prefetch_group(const struct group_table *table, unsigned vlan,
                                const struct addr *address)
{
    __builtin_prefetch(bucket_at(table, hash_group(table, vlan, address))->first);
}

struct core_group *group_table_add(struct group_table *table, unsigned vlan,
                                   const struct addr *address)
{
    struct core_group *group = malloc(sizeof(*group));

    if (!group)
        return NULL;
    *group = (struct core_group){
        .address = *address,
        .hash = hash_group(table, vlan, address),
        .vlan = (uint16_t)vlan,
        .members = &group->only,
    };
    grow_a_little(table);
    push(table, group);
    table->count++;
    return group;
}

void group_table_remove(struct group_table *table, struct core_group *group)
{
    struct core_group **link = &bucket_at(table, group->hash)->first;

    while (*link != group)
        link = &(*link)->next;
    *link = group->next;
    table->count--;
    if (group->members != &group->only)
        free(group->members);
    free(group);
}

uint64_t group_table_scan(const struct group_table *table, uint64_t cursor,
                          void (*visit)(void *context, const struct core_group *group),
                          void *context)
{
    unsigned members = 0;

    for (unsigned i = 0; i < SCAN_BUCKETS && members < SCAN_MEMBERS && cursor <= UINT32_MAX; i++) {
        uint32_t hash = (uint32_t)cursor;

        for (const struct core_group *group = bucket_at(table, hash)->first; group;
             group = group->next) {
            members += group->member_count;
            visit(context, group);
        }
        cursor += UINT64_C(1) << (HASH_BITS - bits_at(table, hash));
    }
    return cursor <= UINT32_MAX ? cursor : 0;
}

/* The index of the first member whose port is not below `port`. */
static size_t member_position(const struct core_group *group, unsigned port)
{
    size_t low = 0, high = group->member_count;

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

    return at < group->member_count && group->members[at].port == port ? &group->members[at] : NULL;
}

int group_add_member(struct core_group *group, unsigned port, struct membership *membership)
{
    size_t count = group->member_count, at = member_position(group, port);

    /* The array has room up to the next power of two. */
    if (count > 0 && (count & (count - 1)) == 0) {
        bool was_inline = group->members == &group->only;
        struct member *members =
            reallocarray(was_inline ? NULL : group->members, 2 * count, sizeof(*members));

        if (!members)
            return -ENOMEM;
        if (was_inline)
            members[0] = group->only;
        group->members = members;
    }
    if (at < count)
        memmove(&group->members[at + 1], &group->members[at], (count - at) * sizeof(struct member));
    group->members[at] = (struct member){.membership = membership, .port = (uint16_t)port};
    group->member_count++;
    return 0;
}

void group_remove_member(struct core_group *group, unsigned port)
{
    size_t at = member_position(group, port);

    group->member_count--;
    memmove(&group->members[at], &group->members[at + 1],
            (group->member_count - at) * sizeof(struct member));
}
