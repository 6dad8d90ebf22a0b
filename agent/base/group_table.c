// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "base/group_table.h"

#include <assert.h>
#include <errno.h>

#include "base/random.h"

#define HASH_BITS 32U
#define FIRST_BITS 3U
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

static void push(struct group_table *table, struct group_node *group)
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
        struct group_node *group = table->buckets[table->moved].first;

        memset(&table->doubled[2 * table->moved++], 0, 2 * sizeof(*table->doubled));
        while (group) {
            struct group_node *next = group->next;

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

int group_table_init(struct group_table *table, uint64_t seed)
{
    *table = (struct group_table){.bits = FIRST_BITS};
    for (size_t i = 0; i < ARRAY_SIZE(table->keys); i++)
        table->keys[i] = random_next(&seed);
    table->buckets = calloc((size_t)1 << FIRST_BITS, sizeof(*table->buckets));
    return table->buckets ? 0 : -ENOMEM;
}

void group_table_release(struct group_table *table)
{
    free(table->buckets);
    free(table->doubled);
}

struct group_node *group_table_find(const struct group_table *table, unsigned vlan,
                                    const struct addr *address)
{
    struct group_node *group = bucket_at(table, hash_group(table, vlan, address))->first;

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

void group_table_add(struct group_table *table, struct group_node *group)
{
    group->hash = hash_group(table, group->vlan, &group->address);
    grow_a_little(table);
    push(table, group);
    table->count++;
}

void group_table_remove(struct group_table *table, struct group_node *group)
{
    struct group_node **link = &bucket_at(table, group->hash)->first;

    assert(group->member_count == 0);
    while (*link != group)
        link = &(*link)->next;
    *link = group->next;
    table->count--;
}

uint64_t group_table_scan(const struct group_table *table, uint64_t cursor,
                          void (*visit)(void *context, const struct group_node *group),
                          void *context)
{
    unsigned members = 0;

    for (unsigned i = 0; i < SCAN_BUCKETS && members < SCAN_MEMBERS && cursor <= UINT32_MAX; i++) {
        uint32_t hash = (uint32_t)cursor;

        for (const struct group_node *group = bucket_at(table, hash)->first; group;
             group = group->next) {
            members += group->member_count;
            visit(context, group);
        }
        cursor += UINT64_C(1) << (HASH_BITS - bits_at(table, hash));
    }
    return cursor <= UINT32_MAX ? cursor : 0;
}
