// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/proxy_reporting.h"

#include <errno.h>

#include "protocol/snoop/relay.h"

/* A port's number is its requester id for proxy reporting. */
#define REQUESTER_POLICY PORT_COUNT
#define REQUESTER_COMMAND (PORT_COUNT + 1)

static void send_report(void *context, const struct message *report)
{
    struct domain *domain = context;

    relay_own_report(domain, domain->host_time, report);
}

static struct host_settings current_settings(const struct domain *domain)
{
    const struct querier_state *querier = &domain->state.querier;
    const struct timer_policy *timers = &domain->policy->timers;
    struct port_set ports = relay_router_ports(domain);
    bool follows = querier->role == ROLE_OTHER;
    unsigned version = follows ? 3 : domain->policy->querier.version;

    return (struct host_settings){
        .robustness = follows ? querier->robustness : timers->robustness,
        .query_interval = follows ? querier->query_interval : timers->query_interval,
        .unsolicited_report_interval = timers->unsolicited_report_interval,
        .mtu = core_mtu(domain->core, &ports),
        .max_version = domain->state.family == FAMILY_IPV6 && version < 2 ? 2 : version,
    };
}

int proxy_init(struct domain *domain)
{
    struct host_settings settings = current_settings(domain);

    domain->proxying = domain->policy->proxy_reporting;
    domain->host = host_new(domain->state.family, &settings, send_report, domain,
                            random_next(&domain->core->random_state));
    return domain->host ? 0 : -ENOMEM;
}

void proxy_schedule(struct domain *domain)
{
    timer_heap_lower(&domain->core->domain_timers, &domain->timer,
                     host_next_deadline(domain->host));
}

/* A router that just sent a General Query gets its answer anyway. */
static bool has_uninformed_router(const struct domain *domain, const struct port_set *before)
{
    struct port_set added = domain->state.routers;

    port_set_remove_all(&added, before);
    port_set_for_each (port, &added) {
        const struct router_entry *entry = router_ports_entry(domain, port);

        if (!entry || entry->evidence != ROUTER_BY_QUERY)
            return true;
    }
    return false;
}

static void check_all_requests(const struct domain *domain, msec_t now)
{
    if (domain->membership_count == 0)
        return;
    domain->core->rescanning = true;
    domain->core->rescan_since = now;
    domain->core->rescan_cursor = 0;
}

static void follow_host_version(struct domain *domain, msec_t now)
{
    if (domain->host_was_older == (host_version(domain->host) < 3))
        return;
    domain->host_was_older = !domain->host_was_older;
    check_all_requests(domain, now);
}

void proxy_update(struct domain *domain, msec_t now, const struct port_set *routers_before)
{
    struct host_settings settings = current_settings(domain);
    bool switched = domain->proxying != domain->policy->proxy_reporting;
    bool role_changed = domain->was_standing_in != domain->state.standing_in;
    bool routers_changed =
        memcmp(routers_before, &domain->state.routers, sizeof(*routers_before)) != 0;

    host_configure(domain->host, &settings);
    if (switched && domain->proxying) {
        host_forget_requesters(domain->host, PORT_COUNT);
        /* A router that tracks hosts knows only us so far. */
        querier_refresh(domain, now, &domain->core->forwarding);
    }
    domain->proxying = domain->policy->proxy_reporting;
    domain->was_standing_in = domain->state.standing_in;
    if (switched || role_changed || (domain->proxying && routers_changed))
        check_all_requests(domain, now);
    if (routers_changed && !host_is_idle(domain->host) &&
        has_uninformed_router(domain, routers_before))
        host_announce(domain->host, now);
    proxy_schedule(domain);
}

void proxy_hear_query(struct domain *domain, msec_t now, const struct message *query)
{
    host_query(domain->host, now, query);
    follow_host_version(domain, now);
    proxy_schedule(domain);
}

static int request(struct domain *domain, msec_t now, unsigned requester, const struct addr *group,
                   const struct filter *filter)
{
    static const struct filter nothing = {FILTER_INCLUDE, 0, NULL};

    /* A port is bounded by max-sources. */
    if (requester >= PORT_COUNT && filter && filter->count > CORE_JOIN_MAX_SOURCES)
        return -E2BIG;

    int error = host_listen(domain->host, now, requester, group, filter ? filter : &nothing);

    proxy_schedule(domain);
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

/* Only an older report makes an any-source membership there, and in version 3 routers would ignore
 * it. */
static bool is_any_source_in_ssm(const struct domain *domain, const struct membership *membership)
{
    return membership_mode(membership) == FILTER_EXCLUDE &&
           policy_is_ssm(domain->core->policy, &membership->group->node.address);
}

bool proxy_is_behind(const struct domain *domain, const struct membership *membership)
{
    return membership->requested != proxy_speaks_for(domain, membership) ||
           (membership->requested && is_any_source_in_ssm(domain, membership));
}

void proxy_request(struct domain *domain, struct membership *membership, msec_t now,
                   const struct filter *filter)
{
    const struct addr *group = &membership->group->node.address;
    bool wanted = proxy_speaks_for(domain, membership) && !filter_is_empty(filter);
    struct filter named;

    if (!wanted && !membership->requested)
        return;
    if (wanted && !membership->mapped && proxy_leaves_to_hosts(domain, membership->port)) {
        filter = membership->fixed;
    } else if (wanted && !domain->host_was_older && is_any_source_in_ssm(domain, membership)) {
        named = membership_requested(membership, domain->core->table.scratch.queried);
        filter = &named;
    }

    int error = request(domain, now, membership->port, group, wanted ? filter : NULL);

    /* After a failure the flag disagrees with proxy_speaks_for, so the next report tries again. */
    if (error == 0 || error == -ENOENT) {
        membership->requested = wanted;
    } else {
        membership->requested = !wanted;
        count_failure(domain, membership->port, group, error);
    }
}

static void request_as_it_is(struct domain *domain, struct membership *membership, msec_t now)
{
    const struct scratch *scratch = &domain->core->table.scratch;
    struct filter filter = membership_filter(membership, scratch->after, scratch->learned);

    proxy_request(domain, membership, now, &filter);
}

/* The local stack reports from the address that we do, and a router that tracks hosts would take
 * the leave of one for that of both. So while we report anything, we report for it too. */
static void follow_local_stack(struct domain *domain, msec_t now)
{
    struct port_set local = port_set_of(PORT_LOCAL);
    struct membership *membership;

    if (domain->state.speaks_for_local != host_is_idle(domain->host))
        return;
    domain->state.speaks_for_local = !domain->state.speaks_for_local;
    domain_publish(domain, now);
    if (!domain->state.speaks_for_local)
        return;
    LIST_FOREACH (membership, &domain->core->ports[PORT_LOCAL].memberships.list, of_port)
        if (membership_domain(domain->core, membership) == domain)
            request_as_it_is(domain, membership, now);
    querier_refresh(domain, now, &local);
}

void proxy_run(struct domain *domain, msec_t now)
{
    follow_local_stack(domain, now);
    domain->host_time = now;
    if (host_next_deadline(domain->host) <= now)
        host_advance(domain->host, now);
    follow_host_version(domain, now);
    follow_local_stack(domain, now);
}

struct rescan {
    struct core *core;
    msec_t now;
};

static void rescan_group(void *context, const struct core_group *group)
{
    const struct rescan *rescan = context;

    for (size_t i = 0; i < group->node.member_count; i++) {
        struct membership *membership = group->members[i].membership;
        struct domain *domain = membership_domain(rescan->core, membership);

        /* Where hosts now speak for themselves, we go on until their next report has passed. */
        if (!domain->proxying || !membership->requested ||
            !proxy_leaves_to_hosts(domain, membership->port))
            request_as_it_is(domain, membership, rescan->now);
    }
}

void proxy_rescan(struct core *core, msec_t now)
{
    struct rescan rescan = {core, now};

    core->rescan_cursor = core_scan_groups(core, core->rescan_cursor, rescan_group, &rescan);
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
    struct policy_join entry = {.vlan = vlan, .group = *group, .filter = *filter};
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
