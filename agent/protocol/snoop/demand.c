// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/demand.h"

#include "protocol/snoop/domain.h"

static bool takes(const struct filter *filter, const struct addr *source)
{
    return addr_is_unspecified(source) ? filter->mode == FILTER_EXCLUDE
                                       : filter_wants(filter, source);
}

/* 0 if it does not want the source. */
static msec_t wanted_until(const struct membership *membership, const struct addr *address)
{
    const struct source *source = membership_source(membership, address);

    if (membership->fixed && takes(membership->fixed, address))
        return MSEC_NEVER;
    return source ? source->timer : membership->group_timer;
}

struct poll {
    const struct addr *source;
    struct audience audience;
};

static void ask_request(void *context, const struct filter *filter)
{
    struct poll *poll = context;

    poll->audience.is_waiting |= takes(filter, poll->source);
}

/* A router with fast leave stops a stream at once, while we still ask for other listeners. */
struct audience core_audience(const struct core *core, msec_t now, unsigned vlan,
                              const struct addr *group, const struct addr *source)
{
    const struct domain *domain = domain_find(core, vlan, addr_family(group));
    const struct core_group *joined = core_find_group(core, vlan, group);
    struct poll poll = {.source = source};

    if (!domain)
        return poll.audience;
    for (size_t i = 0; joined && i < joined->node.member_count; i++) {
        msec_t until = wanted_until(joined->members[i].membership, source);

        port_set_put(&poll.audience.ports, joined->members[i].port, until != 0);
        poll.audience.is_waiting |= until > now + domain->timers.last_member_query_time;
    }
    host_each_request(domain->host, group, PORT_COUNT, ask_request, &poll);
    return poll.audience;
}

void core_each_demand(const struct core *core, unsigned vlan, const struct addr *group,
                      void (*visit)(void *context, const struct filter *filter), void *context)
{
    const struct domain *domain = domain_find(core, vlan, addr_family(group));
    const struct core_group *joined = core_find_group(core, vlan, group);
    const struct scratch *scratch = &core->table.scratch;

    for (size_t i = 0; joined && i < joined->node.member_count; i++) {
        struct filter filter =
            membership_filter(joined->members[i].membership, scratch->block, scratch->forward);

        visit(context, &filter);
    }
    if (domain)
        host_each_request(domain->host, group, PORT_COUNT, visit, context);
}

struct scan {
    const struct core *core;
    void (*visit)(void *context, unsigned vlan, const struct addr *group);
    void *context;
};

static void scan_joined(void *context, const struct core_group *group)
{
    const struct scan *scan = context;

    scan->visit(scan->context, core_group_vlan(group), core_group_address(group));
}

static void scan_requested(void *context, const struct upstream_view *view)
{
    const struct scan *scan = context;

    if (!core_find_group(scan->core, view->vlan, &view->group))
        scan->visit(scan->context, view->vlan, &view->group);
}

bool core_scan_demand(const struct core *core, struct demand_cursor *cursor,
                      void (*visit)(void *context, unsigned vlan, const struct addr *group),
                      void *context)
{
    struct scan scan = {core, visit, context};

    if (!cursor->has_all_groups) {
        cursor->place = core_scan_groups(core, cursor->place, scan_joined, &scan);
        cursor->has_all_groups = cursor->place == 0;
        return true;
    }
    cursor->place = core_scan_upstream(core, cursor->vlan, cursor->family, cursor->place,
                                       scan_requested, &scan);
    if (cursor->place != 0 || ++cursor->family < FAMILY_COUNT)
        return true;
    cursor->family = 0;
    cursor->vlan = bitmap_next(core->live_vlans.words, VLAN_COUNT, cursor->vlan + 1);
    if (cursor->vlan < VLAN_COUNT)
        return true;
    *cursor = (struct demand_cursor){0};
    return false;
}
