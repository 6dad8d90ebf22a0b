// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The core's life, its clock, reload, and taking over from an earlier agent. */
#include <errno.h>

#include "base/sparse.h"
#include "protocol/router/tracking.h"
#include "protocol/snoop/follower.h"
#include "protocol/snoop/leave.h"
#include "protocol/snoop/probe.h"
#include "protocol/snoop/proxy_reporting.h"

/* One core_advance handles this many domains, and memberships with this many entries. */
#define DOMAINS_PER_TURN 8U
#define ENTRIES_PER_TURN 256U

struct core *core_new(const struct policy *policy, const struct core_callbacks *callbacks,
                      void *context, uint64_t seed)
{
    struct core *core = sparse_alloc(sizeof(*core));

    if (!core)
        return NULL;
    core->policy = policy;
    core->next_forget = MSEC_NEVER;
    if (callbacks)
        core->callbacks = *callbacks;
    core->context = context;
    core->random_state = seed;
    if (membership_table_init(&core->table, random_next(&core->random_state)) < 0) {
        core_free(core);
        return NULL;
    }
    return core;
}

void core_free(struct core *core)
{
    if (!core)
        return;
    if (core->leader)
        core->leader->ports[core->leader_port].follower = NULL;
    for (struct port *port = core->ports; port < core->ports + PORT_COUNT; port++) {
        while (!LIST_EMPTY(&port->memberships.list))
            membership_destroy(&core->table, &port->memberships,
                               LIST_FIRST(&port->memberships.list));
        if (!port->present)
            continue;
        join_list_release(&port->statics);
        expiries_release(&port->expiries);
    }
    vlan_set_for_each (vlan, &core->live_vlans)
        vlan_destroy(core, vlan);
    join_list_release(&core->joins);
    membership_table_release(&core->table);
    free(core->domain_timers.slots);
    sparse_free(core, sizeof(*core));
}

void core_set_policy(struct core *core, msec_t now, const struct policy *policy)
{
    struct port_set refused = core->refused;

    core->policy = policy;
    core->refused = (struct port_set){0};
    for (struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain))
        domain->policy = policy_for_vlan(policy, domain->state.vlan);
    for (struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain)) {
        domain_update(domain, now);
        /* The new policy may allow what the old one refused. */
        querier_refresh(domain, now, &refused);
    }
    if (proxy_apply_joins(core, now) < 0)
        core_emit(core, &(struct core_event){.kind = EVENT_DISCARD,
                                             .port = PORT_LOCAL,
                                             .reason = DISCARD_NO_MEMORY});
}

void core_set_mac(struct core *core, const uint8_t mac[MAC_SIZE])
{
    memcpy(core->mac, mac, MAC_SIZE);
    core->has_mac = true;
}

void core_refresh(struct core *core, msec_t now, unsigned vlan, const struct port_set *ports)
{
    for (struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain))
        if (vlan == CORE_ALL_VLANS || vlan == domain->state.vlan)
            querier_refresh(domain, now, ports);
}

msec_t core_refresh_time(const struct core *core)
{
    msec_t longest = 0;

    for (const struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain))
        longest = msec_max(longest, querier_refresh_response_time(domain));
    /* The second query comes a second after the first. */
    return 2 * MSEC_PER_SECOND + with_slack(longest);
}

void core_topology_change(struct core *core, msec_t now)
{
    for (struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain))
        domain_topology_change(domain, now);
}

void core_review_flooding(struct core *core, msec_t now)
{
    for (struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain))
        domain_update(domain, now);
}

void core_port_rerouted(struct core *core, msec_t now, unsigned port)
{
    struct port_set rerouted = port_set_of(port);

    for (struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain)) {
        domain_report_again(domain, now);
        router_ports_solicit(domain, now, &rerouted);
    }
}

static void run_membership(struct core *core, struct membership *membership, msec_t now)
{
    struct domain *domain = membership_domain(core, membership);

    /* If the querier is gone, flooding must begin before anything expires. */
    domain_catch_up(domain, now);
    follower_renew_unanswered(domain, membership, now);

    struct membership_change change = membership_begin(domain, membership, now);

    timer_heap_move(&core->table.timers, &membership->timer, MSEC_NEVER);
    probe_keep_unanswered(&change);
    probe_make_up_for_missed(&change);
    membership_expire(membership, now);
    leave_continue(&change);
    probe_send_due(&change);
    membership_commit(&change);
}

void core_advance(struct core *core, msec_t now)
{
    const struct timer *previous = NULL;
    struct timer *due;

    /* A domain that is due twice in a row has a host side that used up its own share. */
    for (unsigned turn = 0; turn < DOMAINS_PER_TURN; turn++) {
        due = timer_heap_due(&core->domain_timers, now);
        if (!due || due == previous)
            break;
        previous = due;
        domain_run(OWNER_OF(due, struct domain, timer), now);
    }
    for (size_t entries = 0;
         entries < ENTRIES_PER_TURN && (due = timer_heap_due(&core->table.timers, now));) {
        struct membership *membership = OWNER_OF(due, struct membership, timer);

        entries += 1 + membership->source_count;
        run_membership(core, membership, now);
    }
    if (core->rescanning)
        proxy_rescan(core, now);
    if (core->next_forget <= now)
        ports_forget_stopped(core, now);
}

msec_t core_next_deadline(const struct core *core)
{
    if (core->rescanning)
        return core->rescan_since;
    return msec_min(msec_min(core->next_forget, timer_heap_deadline(&core->domain_timers)),
                    timer_heap_deadline(&core->table.timers));
}

int core_adopt_domain(struct core *core, msec_t now, const struct domain_state *state)
{
    if (state->vlan >= VLAN_COUNT || state->family >= FAMILY_COUNT)
        return -EINVAL;

    struct domain *domain = domain_get(core, now, state->vlan, state->family);

    if (!domain)
        return -ENOMEM;
    querier_adopt(domain, now, &state->querier);
    querier_elect(domain, now);
    if (state->flood == FLOOD_NONE) {
        domain->covered_until = now + domain->timers.group_membership_interval;
        domain->learning_until = 0;
    }
    if (state->older_ssm)
        domain_older_query(domain, now, &(struct message){0});
    if (domain->state.querier.role != ROLE_NONE)
        host_adopt_version(domain->host, now, domain->state.querier.version);

    int error = router_ports_adopt(domain, now, &state->routers);

    domain->started = true;
    domain_update(domain, now);
    return error;
}

int core_adopt_membership(struct core *core, msec_t now, unsigned vlan, unsigned port,
                          const struct addr *group, const struct filter *filter)
{
    if (vlan >= VLAN_COUNT || port >= PORT_COUNT || !addr_is_multicast(group))
        return -EINVAL;
    if (!port_set_has(&core->forwarding, port) || filter_is_empty(filter) ||
        policy_always_floods(core->policy, group))
        return 0;

    struct domain *domain = domain_get(core, now, vlan, addr_family(group));
    struct membership *membership =
        domain ? membership_prepare(domain, membership_find(&core->table, vlan, port, group), port,
                                    group, filter->count)
               : NULL;

    if (!membership)
        return -ENOMEM;

    struct membership_change change = membership_begin(domain, membership, now);
    struct record record = {filter->mode == FILTER_INCLUDE ? RECORD_IS_IN : RECORD_IS_EX, *group,
                            filter->count, filter->sources};
    msec_t expires = now + domain->timers.group_membership_interval;
    struct transition_result transition;
    int error = transition_apply(membership, &record, expires, SIZE_MAX, core->table.scratch.merged,
                                 &transition);

    tracking_doubt(membership, expires);
    /* It may have been a mapped host's, and then only we report it upstream. */
    membership->mapped = filter->mode == FILTER_INCLUDE &&
                         policy_ssm_mapping(core->policy, group) &&
                         !port_set_has(&domain->state.routers, port);
    membership_commit(&change);
    return error;
}
