// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "core/proxy.h"

#include <errno.h>

static bool has_outside_router(const struct domain *domain)
{
    return bitmap_next(domain->state.routers.words, PORT_COUNT, PORT_LOCAL + 1) < PORT_COUNT;
}

/* While no router is known, one may be behind any port. But if we are the querier, every snooper
 * sends us all streams anyway, and a proxy has no reason to tell each host what the others want. */
static struct port_set report_ports(const struct domain *domain)
{
    const struct core *core = domain->core;
    struct port_set ports = domain->state.routers;

    if (has_outside_router(domain) || (domain->proxying && domain->state.querier.role == ROLE_SELF))
        return ports;
    ports = core->forwarding;
    port_set_remove_all(&ports, &core->never_routers);
    port_set_put(&ports, PORT_LOCAL, port_set_has(&domain->state.routers, PORT_LOCAL));
    return ports;
}

/* An older host that hears a report for its group withholds its own, and would lose the stream. */
static void spare_listeners(const struct domain *domain, const struct addr *address,
                            struct port_set *ports)
{
    const struct core_group *group =
        group_table_find(&domain->core->groups, domain->state.vlan, address);

    for (size_t i = 0; group && i < group->member_count; i++)
        if (!port_set_has(&domain->state.routers, group->members[i].port))
            port_set_put(ports, group->members[i].port, false);
}

static void send_report(void *context, const struct message *report)
{
    const struct domain *domain = context;
    struct port_set ports = report_ports(domain);
    struct message message = *report;

    if (report->version < 3 && report->record_count > 0)
        spare_listeners(domain, &report->records[0].group, &ports);
    message.source = querier_own_address(domain);
    domain_send(domain, &ports, &message);
}

static struct upstream_settings current_settings(const struct domain *domain)
{
    const struct querier_state *querier = &domain->state.querier;
    const struct timer_policy *timers = &domain->policy->timers;
    struct port_set ports = report_ports(domain);
    bool follows = querier->role == ROLE_OTHER;
    unsigned version = follows ? 3 : domain->policy->querier.version;

    return (struct upstream_settings){
        .robustness = follows ? querier->robustness : timers->robustness,
        .query_interval = follows ? querier->query_interval : timers->query_interval,
        .unsolicited_report_interval = timers->unsolicited_report_interval,
        .mtu = core_mtu(domain->core, &ports),
        .max_version = domain->state.family == FAMILY_IPV6 && version < 2 ? 2 : version,
    };
}

int proxy_init(struct domain *domain)
{
    struct upstream_settings settings = current_settings(domain);

    domain->proxying = domain->policy->proxy_reporting;
    domain->upstream = upstream_new(domain->state.family, &settings, send_report, domain,
                                    core_random(domain->core));
    return domain->upstream ? 0 : -ENOMEM;
}

static void schedule(struct domain *domain)
{
    timer_heap_lower(&domain->core->domain_timers, &domain->timer,
                     upstream_next_deadline(domain->upstream));
}

/* A router that just sent a General Query gets its answer anyway. */
static bool has_uninformed_router(const struct domain *domain, const struct port_set *before)
{
    struct port_set added = domain->state.routers;

    port_set_remove_all(&added, before);
    port_set_for_each (port, &added) {
        const struct sighting *sighting = router_ports_sighting(domain, port);

        if (!sighting || sighting->evidence != ROUTER_BY_QUERY)
            return true;
    }
    return false;
}

void proxy_update(struct domain *domain, msec_t now, const struct port_set *routers_before)
{
    struct upstream_settings settings = current_settings(domain);
    bool switched = domain->proxying != domain->policy->proxy_reporting;
    bool routers_changed =
        memcmp(routers_before, &domain->state.routers, sizeof(*routers_before)) != 0;

    upstream_configure(domain->upstream, &settings);
    if (switched && domain->proxying) {
        upstream_forget_ports(domain->upstream);
        /* A router that tracks hosts knows only us so far. */
        querier_refresh(domain, now, &domain->core->forwarding);
    }
    domain->proxying = domain->policy->proxy_reporting;
    if (domain->membership_count > 0 && (switched || (domain->proxying && routers_changed))) {
        domain->core->rescanning = true;
        domain->core->rescan_since = now;
        domain->core->rescan_cursor = 0;
    }
    if (routers_changed && !upstream_is_idle(domain->upstream) &&
        has_uninformed_router(domain, routers_before))
        upstream_announce(domain->upstream, now);
    schedule(domain);
}

void proxy_hear_query(struct domain *domain, msec_t now, const struct message *query)
{
    upstream_query(domain->upstream, now, query);
    schedule(domain);
}

static int request(struct domain *domain, msec_t now, unsigned requester, const struct addr *group,
                   const struct filter *filter)
{
    static const struct filter nothing = {FILTER_INCLUDE, 0, NULL};
    int error =
        upstream_listen(domain->upstream, now, requester, group, filter ? filter : &nothing);

    schedule(domain);
    return error;
}

static void count_failure(const struct domain *domain, unsigned port, const struct addr *group,
                          int error)
{
    struct core_event event = domain_event(domain, EVENT_DISCARD, port);

    event.group = group;
    event.reason = error == -E2BIG ? DISCARD_SOURCE_LIMIT : DISCARD_NO_MEMORY;
    core_emit(domain->core, &event);
}

void proxy_request(struct domain *domain, struct membership *membership, msec_t now,
                   const struct filter *filter)
{
    const struct addr *group = &membership->group->address;
    bool wanted = proxy_speaks_for(domain, membership) && !filter_is_empty(filter);

    if (!wanted && !membership->requested)
        return;
    /* For a router port only what no host will report: the static member. */
    if (wanted && !membership->mapped && port_set_has(&domain->state.routers, membership->port))
        filter = membership->fixed;

    int error = request(domain, now, membership->port, group, wanted ? filter : NULL);

    /* After a failure the flag disagrees with proxy_speaks_for, so the next report tries again. */
    if (error == 0 || error == -ENOENT) {
        membership->requested = wanted;
    } else {
        membership->requested = !wanted;
        count_failure(domain, membership->port, group, error);
    }
}

struct rescan {
    struct core *core;
    msec_t now;
};

static void rescan_group(void *context, const struct core_group *group)
{
    const struct rescan *rescan = context;
    const struct scratch *scratch = &rescan->core->scratch;

    for (size_t i = 0; i < group->member_count; i++) {
        struct membership *membership = group->members[i].membership;
        struct domain *domain = membership_domain(rescan->core, membership);
        struct filter filter = membership_filter(membership, scratch->after, scratch->learned);

        /* On a new router port we go on speaking for the hosts until their next report passes. */
        if (!domain->proxying || !membership->requested ||
            !port_set_has(&domain->state.routers, membership->port))
            proxy_request(domain, membership, rescan->now, &filter);
    }
}

void proxy_rescan(struct core *core, msec_t now)
{
    struct rescan rescan = {core, now};

    core->rescan_cursor =
        group_table_scan(&core->groups, core->rescan_cursor, rescan_group, &rescan);
    core->rescanning = core->rescan_cursor != 0;
}

int proxy_apply_joins(struct core *core, msec_t now)
{
    struct join_list joins;
    int result =
        join_list_build(&joins, core->policy, core->policy->joins, core->policy->join_count,
                        core->ports[PORT_LOCAL].config.default_vlan);

    if (result < 0)
        return result;
    for (size_t i = 0; i < joins.count; i++) {
        const struct join *join = &joins.joins[i];
        struct domain *domain = domain_get(core, now, join->vlan, addr_family(&join->group));
        int error =
            domain ? request(domain, now, REQUESTER_POLICY, &join->group, &join->filter) : -ENOMEM;

        if (error == -ENOMEM)
            result = error;
        else if (error < 0)
            count_failure(domain, PORT_LOCAL, &join->group, error);
    }
    for (size_t i = 0; i < core->joins.count; i++) {
        const struct join *join = &core->joins.joins[i];
        struct domain *domain = domain_find(core, join->vlan, addr_family(&join->group));

        if (domain && !join_list_has(&joins, join))
            request(domain, now, REQUESTER_POLICY, &join->group, NULL);
    }
    join_list_release(&core->joins);
    core->joins = joins;
    return result;
}

int core_join(struct core *core, msec_t now, unsigned vlan, const struct addr *group,
              const struct filter *filter)
{
    struct policy_join entry = {vlan, *group, *filter};
    struct join_list resolved;

    if (vlan == POLICY_DEFAULT_VLAN)
        vlan = core->ports[PORT_LOCAL].config.default_vlan;
    if (vlan >= VLAN_COUNT || !addr_is_multicast(group))
        return -EINVAL;
    if (filter->count > CORE_JOIN_MAX_SOURCES)
        return -E2BIG;

    struct domain *domain = domain_find(core, vlan, addr_family(group));

    if (filter_is_empty(filter))
        return domain ? request(domain, now, REQUESTER_COMMAND, group, NULL) : -ENOENT;

    int error = join_list_build(&resolved, core->policy, &entry, 1, vlan);

    if (error == 0 && resolved.count == 0)
        error = -EINVAL;
    if (error == 0) {
        domain = domain_get(core, now, vlan, addr_family(group));
        error = domain ? request(domain, now, REQUESTER_COMMAND, group, &resolved.joins[0].filter)
                       : -ENOMEM;
    }
    join_list_release(&resolved);
    return error;
}

/* Two kinds of record go on as they are. One came by a router port, for the other routers. The
 * other is of IPv6 link scope: we keep no state for it, but a switch further up may snoop it, and
 * would then hold back neighbour discovery. */
void proxy_relay_record(struct relay *relay, const struct arrival *arrival,
                        const struct record *record)
{
    const struct domain *domain = arrival->domain;

    if (!port_set_has(&domain->state.routers, arrival->port) &&
        !(domain->state.family == FAMILY_IPV6 && addr_is_link_scope_group(&record->group)))
        return;
    relay->records[relay->count++] = *record;
    if (relay->count == RELAY_RECORDS_MAX)
        proxy_relay_flush(relay, arrival);
}

void proxy_relay_flush(struct relay *relay, const struct arrival *arrival)
{
    if (relay->count == 0)
        return;

    struct port_set ports = arrival->domain->state.routers;
    struct message message = *arrival->message;

    /* Behind a proxy, hosts are not seen under their own addresses. */
    if (!port_set_has(&ports, arrival->port))
        message.source = querier_own_address(arrival->domain);
    port_set_put(&ports, arrival->port, false);
    message.records = relay->records;
    message.record_count = relay->count;
    domain_send(arrival->domain, &ports, &message);
    relay->count = 0;
}
