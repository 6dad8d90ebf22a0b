// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "core/membership.h"

#include <errno.h>

#include "core/domain.h"
#include "core/filter_union.h"
#include "core/proxy.h"
#include "core/tracking.h"

#define SCRATCH_ADDRESS_LISTS 6U

struct membership *membership_find(const struct core *core, unsigned vlan, unsigned port,
                                   const struct addr *group)
{
    const struct core_group *found = group_table_find(&core->groups, vlan, group);
    const struct member *member = found ? group_find_member(found, port) : NULL;

    return member ? member->membership : NULL;
}

struct domain *membership_domain(const struct core *core, const struct membership *membership)
{
    return domain_find(core, membership->group->vlan, addr_family(&membership->group->address));
}

static int enter_group(struct core *core, struct membership *membership, unsigned vlan,
                       const struct addr *address)
{
    struct core_group *group = group_table_find(&core->groups, vlan, address);

    if (!group)
        group = group_table_add(&core->groups, vlan, address);
    membership->group = group;
    /* The first member of a group needs no memory, so a failure leaves no empty group behind. */
    return group ? group_add_member(group, membership->port, membership) : -ENOMEM;
}

struct membership *membership_create(struct domain *domain, unsigned port, const struct addr *group)
{
    struct core *core = domain->core;
    struct membership *membership = malloc(sizeof(*membership));

    if (!membership)
        return NULL;
    *membership = (struct membership){.port = (uint16_t)port};
    if (timer_heap_add(&core->membership_timers, &membership->timer) < 0) {
        free(membership);
        return NULL;
    }
    if (enter_group(core, membership, domain->state.vlan, group) < 0) {
        timer_heap_remove(&core->membership_timers, &membership->timer);
        free(membership);
        return NULL;
    }
    LIST_INSERT_HEAD(&core->ports[port].memberships, membership, of_port);
    core->ports[port].membership_count++;
    core->ports[port].entries++;
    core->entries++;
    domain->membership_count++;
    return membership;
}

void membership_destroy(struct domain *domain, struct membership *membership)
{
    struct core *core = domain->core;
    struct port *port = &core->ports[membership->port];

    group_remove_member(membership->group, membership->port);
    if (membership->group->member_count == 0)
        group_table_remove(&core->groups, membership->group);
    timer_heap_remove(&core->membership_timers, &membership->timer);
    LIST_REMOVE(membership, of_port);
    port->membership_count--;
    port->entries--;
    core->entries--;
    domain->membership_count--;
    free(membership->sources);
    free(membership->later_hosts);
    free(membership);
}

int membership_reserve(struct core *core, size_t source_count)
{
    if (source_count <= core->scratch.capacity)
        return 0;

    size_t capacity = 2 * source_count;
    struct source *merged =
        reallocarray(NULL, capacity, sizeof(*merged) + SCRATCH_ADDRESS_LISTS * sizeof(struct addr));

    if (!merged)
        return -ENOMEM;

    struct addr *lists = (void *)(merged + capacity);

    membership_release_scratch(core);
    core->scratch = (struct scratch){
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

void membership_release_scratch(struct core *core)
{
    free(core->scratch.merged);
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
    if (membership_mode(membership) == FILTER_INCLUDE)
        membership->group_retransmissions = 0;
    tracking_expire(membership, now);
}

static msec_t earlier_if_running(msec_t deadline, msec_t timer)
{
    return timer && timer < deadline ? timer : deadline;
}

static msec_t next_deadline(const struct membership *membership)
{
    msec_t deadline = tracking_deadline(membership);

    deadline = earlier_if_running(deadline, membership->group_timer);
    deadline = earlier_if_running(deadline, membership->v1_host_present);
    deadline = earlier_if_running(deadline, membership->v2_host_present);
    deadline = earlier_if_running(deadline, membership->next_query);
    for (size_t i = 0; i < membership->source_count; i++)
        deadline = earlier_if_running(deadline, membership->sources[i].timer);
    return deadline;
}

static size_t source_entries(const struct membership *membership)
{
    return membership->source_count + membership_static_sources(membership);
}

struct membership_change membership_begin(struct domain *domain, struct membership *membership,
                                          msec_t now)
{
    const struct scratch *scratch = &domain->core->scratch;

    return (struct membership_change){
        .domain = domain,
        .membership = membership,
        .now = now,
        .before = membership_filter(membership, scratch->before, scratch->learned),
        .entries_before = source_entries(membership),
    };
}

static bool same_filter(const struct filter *a, const struct filter *b)
{
    return a->mode == b->mode && a->count == b->count &&
           (a->count == 0 || memcmp(a->sources, b->sources, a->count * sizeof(*a->sources)) == 0);
}

static void announce(const struct membership_change *change, const struct filter *after)
{
    const struct core *core = change->domain->core;
    const struct membership *membership = change->membership;
    const struct core_group *group = membership->group;
    struct member *member = group_find_member(group, membership->port);
    struct core_event event = {
        .kind = filter_is_empty(&change->before) ? EVENT_JOIN : EVENT_CHANGE,
        .vlan = group->vlan,
        .family = change->domain->state.family,
        .port = membership->port,
        .group = &group->address,
        .address = change->reporter,
        .filter = after,
    };

    member->wants = !filter_is_empty(after);
    member->excluding = after->mode == FILTER_EXCLUDE;
    member->naming = after->count > 0;
    if (core->callbacks.filter_changed) {
        struct filter_change told = {
            group->vlan, membership->port, &group->address, group, change->before, *after,
        };

        core->callbacks.filter_changed(core->context, &told);
    }
    if (filter_is_empty(after)) {
        event.kind = membership->leaving ? EVENT_LEAVE : EVENT_EXPIRE;
        event.filter = NULL;
    }
    core_emit(core, &event);
}

void membership_commit(const struct membership_change *change)
{
    struct core *core = change->domain->core;
    struct membership *membership = change->membership;
    struct filter after = membership_filter(membership, core->scratch.after, core->scratch.learned);
    bool changed = !same_filter(&change->before, &after);
    size_t growth = source_entries(membership) - change->entries_before; /* wraps to shrink */

    core->entries += growth;
    core->ports[membership->port].entries += growth;
    if (membership_mode(membership) == FILTER_INCLUDE && membership->source_count == 0)
        membership_forget(membership);
    if (changed) {
        announce(change, &after);
        membership->leaving = membership->leaving && change->reporter;
    }
    if (changed || membership->requested != proxy_speaks_for(change->domain, membership))
        proxy_request(change->domain, membership, change->now, &after);

    if (filter_is_empty(&after))
        membership_destroy(change->domain, membership);
    else
        timer_heap_lower(&core->membership_timers, &membership->timer, next_deadline(membership));
}
