// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/router/membership.h"

#include <assert.h>
#include <errno.h>
#include <sys/param.h>

#include "base/filter_union.h"
#include "protocol/router/tracking.h"

#define SCRATCH_ADDRESS_LISTS 6U
#define RESERVED_FRACTION 10U
#define FIRST_SCRATCH_SOURCES 8U

int membership_table_init(struct membership_table *table, uint64_t seed)
{
    *table = (struct membership_table){0};
    if (group_table_init(&table->groups, seed) < 0)
        return -ENOMEM;
    return membership_reserve(table, FIRST_SCRATCH_SOURCES);
}

void membership_table_release(struct membership_table *table)
{
    assert(table->groups.count == 0);
    group_table_release(&table->groups);
    free(table->scratch.merged);
    free(table->timers.slots);
}

struct membership *membership_find(const struct membership_table *table, unsigned vlan,
                                   unsigned port, const struct addr *group)
{
    const struct core_group *found = group_find(&table->groups, vlan, group);
    const struct member *member = found ? group_find_member(found, port) : NULL;

    return member ? member->membership : NULL;
}

struct membership *membership_create(struct membership_table *table, struct port_memberships *owned,
                                     unsigned vlan, unsigned port, const struct addr *group)
{
    struct membership *membership = malloc(sizeof(*membership));

    if (!membership)
        return NULL;
    *membership = (struct membership){.port = (uint16_t)port};
    if (timer_heap_add(&table->timers, &membership->timer) < 0) {
        free(membership);
        return NULL;
    }
    membership->group = group_add_member(&table->groups, vlan, group, port, membership);
    if (!membership->group) {
        timer_heap_remove(&table->timers, &membership->timer);
        free(membership);
        return NULL;
    }
    LIST_INSERT_HEAD(&owned->list, membership, of_port);
    owned->count++;
    owned->entries++;
    table->entries++;
    return membership;
}

void membership_destroy(struct membership_table *table, struct port_memberships *owned,
                        struct membership *membership)
{
    group_remove_member(&table->groups, membership->group, membership->port);
    timer_heap_remove(&table->timers, &membership->timer);
    LIST_REMOVE(membership, of_port);
    owned->count--;
    owned->entries--;
    table->entries--;
    free(membership->sources);
    free(membership->later_hosts);
    free(membership);
}

size_t membership_free_entries(const struct membership_table *table,
                               const struct port_memberships *owned, size_t limit,
                               unsigned port_count)
{
    size_t unreserved = left_of(limit - limit / RESERVED_FRACTION, table->entries);
    size_t owed = left_of(limit / port_count, owned->entries);

    return unreserved >= owed ? unreserved : MIN(owed, left_of(limit, table->entries));
}

int membership_reserve(struct membership_table *table, size_t source_count)
{
    if (source_count <= table->scratch.capacity)
        return 0;

    size_t capacity = 2 * source_count;
    struct source *merged =
        reallocarray(NULL, capacity, sizeof(*merged) + SCRATCH_ADDRESS_LISTS * sizeof(struct addr));

    if (!merged)
        return -ENOMEM;

    struct addr *lists = (void *)(merged + capacity);

    free(table->scratch.merged);
    table->scratch = (struct scratch){
        .capacity = capacity,
        .merged = merged,
        .before = lists,
        .after = lists + capacity,
        .learned = lists + 2 * capacity,
        .queried = lists + 3 * capacity,
        .forward = lists + 4 * capacity,
        .block = lists + 5 * capacity,
    };
    return 0;
}

/* Gives back the memory past `count` sources. */
static void shorten_sources(struct membership *membership, size_t count)
{
    if (count == membership->source_count)
        return;
    membership->source_count = (uint32_t)count;
    if (count == 0) {
        free(membership->sources);
        membership->sources = NULL;
        return;
    }

    struct source *shorter = reallocarray(membership->sources, count, sizeof(*shorter));

    if (shorter)
        membership->sources = shorter;
}

int membership_store_sources(struct membership *membership, const struct source *sources,
                             size_t count)
{
    if (count > membership->source_count) {
        struct source *longer = reallocarray(membership->sources, count, sizeof(*longer));

        if (!longer)
            return -ENOMEM;
        membership->sources = longer;
        membership->source_count = (uint32_t)count;
    }
    shorten_sources(membership, count);
    if (count > 0)
        memcpy(membership->sources, sources, count * sizeof(*sources));
    return 0;
}

const struct source *membership_source(const struct membership *membership,
                                       const struct addr *address)
{
    size_t low = 0, high = membership->source_count;

    while (low < high) {
        size_t middle = (low + high) / 2;
        int order = addr_compare(&membership->sources[middle].address, address);

        if (order == 0)
            return &membership->sources[middle];
        if (order < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return NULL;
}

struct filter membership_filter(const struct membership *membership, struct addr *room,
                                struct addr *spare)
{
    struct addr *listed = membership->fixed ? spare : room;
    struct filter learned = {.mode = membership_mode(membership), .sources = listed};

    for (size_t i = 0; i < membership->source_count; i++)
        if (membership_lists(membership, &membership->sources[i]))
            listed[learned.count++] = membership->sources[i].address;
    return membership->fixed ? filter_union(&learned, membership->fixed, room) : learned;
}

struct filter membership_requested(const struct membership *membership, struct addr *room)
{
    struct filter requested = {.mode = FILTER_INCLUDE, .sources = room};

    for (size_t i = 0; i < membership->source_count; i++)
        if (membership->sources[i].timer)
            room[requested.count++] = membership->sources[i].address;
    return requested;
}

unsigned membership_version(const struct membership *membership)
{
    if (membership->v1_host_present)
        return 1;
    return membership->v2_host_present ? 2 : 3;
}

void membership_forget(struct membership *membership)
{
    shorten_sources(membership, 0);
    membership->group_timer = 0;
    membership->v1_host_present = 0;
    membership->v2_host_present = 0;
    membership->next_query = 0;
    membership->group_retransmissions = 0;
    membership->hosts = 0;
    membership->excluding_hosts = 0;
    membership->unsure_until_second = 0;
    membership->mapped = false;
    membership->group_answered = membership->relay_owed = false;
}

/* Sections 6.2.2, 6.3, 6.5 and 7.3.2. */
void membership_expire(struct membership *membership, msec_t now)
{
    size_t kept = 0;

    if (membership->group_timer <= now)
        membership->group_timer = 0;
    if (membership->v1_host_present <= now)
        membership->v1_host_present = 0;
    if (membership->v2_host_present <= now)
        membership->v2_host_present = 0;

    for (size_t i = 0; i < membership->source_count; i++) {
        struct source source = membership->sources[i];

        if (source.timer <= now) {
            if (membership_mode(membership) == FILTER_INCLUDE)
                continue;
            source.timer = 0;
            source.retransmissions = 0;
        }
        membership->sources[kept++] = source;
    }
    shorten_sources(membership, kept);
    if (membership_mode(membership) == FILTER_INCLUDE) {
        membership->group_retransmissions = 0;
        membership->group_answered = false;
    }
    tracking_expire(membership, now);
}

static msec_t earlier_if_running(msec_t deadline, msec_t timer)
{
    return timer && timer < deadline ? timer : deadline;
}

msec_t membership_deadline(const struct membership *membership)
{
    msec_t deadline = tracking_deadline(membership);

    deadline = earlier_if_running(deadline, membership->group_timer);
    deadline = earlier_if_running(deadline, membership->v1_host_present);
    deadline = earlier_if_running(deadline, membership->v2_host_present);
    deadline = earlier_if_running(deadline, membership->next_query);
    deadline = earlier_if_running(deadline, membership->next_probe);
    for (size_t i = 0; i < membership->source_count; i++)
        deadline = earlier_if_running(deadline, membership->sources[i].timer);
    return deadline;
}
