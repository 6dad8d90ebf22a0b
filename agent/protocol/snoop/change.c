// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/change.h"

#include <assert.h>

#include "protocol/snoop/probe.h"
#include "protocol/snoop/proxy_reporting.h"

struct membership *membership_prepare(struct domain *domain, struct membership *found,
                                      unsigned port, const struct addr *group, size_t more)
{
    struct core *core = domain->core;

    if (membership_reserve(&core->table, membership_all_sources(found) + more) < 0)
        return NULL;
    if (found)
        return found;
    found = membership_create(&core->table, &core->ports[port].memberships, domain->state.vlan,
                              port, group);
    domain->membership_count += found != NULL;
    return found;
}

struct membership_change membership_begin(struct domain *domain, struct membership *membership,
                                          msec_t now)
{
    const struct scratch *scratch = &domain->core->table.scratch;

    assert(membership_all_sources(membership) <= scratch->capacity);
    return (struct membership_change){
        .domain = domain,
        .membership = membership,
        .now = now,
        .before = membership_filter(membership, scratch->before, scratch->learned),
        .entries_before = membership_all_sources(membership),
    };
}

static void announce(const struct membership_change *change, const struct filter *after)
{
    struct core *core = change->domain->core;
    const struct membership *membership = change->membership;
    const struct core_group *group = membership->group;
    struct member *member = group_find_member(group, membership->port);
    struct core_event event = {
        .kind = filter_is_empty(&change->before) ? EVENT_JOIN : EVENT_CHANGE,
        .vlan = group->node.vlan,
        .family = change->domain->state.family,
        .port = membership->port,
        .group = &group->node.address,
        .address = change->reporter,
        .filter = after,
    };

    member->wants = !filter_is_empty(after);
    member->excluding = after->mode == FILTER_EXCLUDE;
    member->naming = after->count > 0;
    if (core->callbacks.filter_changed) {
        struct filter_change told = {
            group->node.vlan, membership->port, &group->node.address, group, change->before, *after,
        };

        core->callbacks.filter_changed(core->context, &told);
    }
    if (filter_is_empty(after)) {
        event.kind = membership->leaving ? EVENT_LEAVE : EVENT_EXPIRE;
        event.filter = NULL;
    }
    if (event.kind == EVENT_EXPIRE)
        expiries_note(&core->ports[event.port].expiries, change->now, event.vlan, event.group);
    else if (event.kind == EVENT_JOIN)
        expiries_forget(&core->ports[event.port].expiries, event.vlan, event.group);
    core_emit(core, &event);
}

void membership_commit(const struct membership_change *change)
{
    struct core *core = change->domain->core;
    struct membership *membership = change->membership;
    struct filter after =
        membership_filter(membership, core->table.scratch.after, core->table.scratch.learned);
    bool changed = !filter_equal(&change->before, &after);
    size_t growth =
        membership_all_sources(membership) - change->entries_before; /* wraps to shrink */

    core->table.entries += growth;
    core->ports[membership->port].memberships.entries += growth;
    if (membership_mode(membership) == FILTER_INCLUDE && membership->source_count == 0)
        membership_forget(membership);
    if (changed) {
        announce(change, &after);
        membership->leaving = membership->leaving && change->reporter;
    }
    if (changed || proxy_is_behind(change->domain, membership))
        proxy_request(change->domain, membership, change->now, &after);

    if (filter_is_empty(&after)) {
        membership_destroy(&core->table, &core->ports[membership->port].memberships, membership);
        change->domain->membership_count--;
        return;
    }
    probe_plan(change->domain, membership, change->now);
    timer_heap_lower(&core->table.timers, &membership->timer, membership_deadline(membership));
}
