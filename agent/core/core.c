// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The core's life, its clock, reload, and taking over from an earlier agent. */
#include <errno.h>

#include "core/proxy.h"
#include "core/specific_query.h"
#include "core/tracking.h"

#define FIRST_SCRATCH_SOURCES 32U
/* One core_advance handles this many domains, and memberships with this many entries. */
#define DOMAINS_PER_TURN 8U
#define ENTRIES_PER_TURN 256U

struct core *core_new(const struct policy *policy, const struct core_callbacks *callbacks,
                      void *context, uint64_t seed)
{
    struct core *core = calloc(1, sizeof(*core));
    uint64_t keys[4];

    if (!core)
        return NULL;
    core->policy = policy;
    if (callbacks)
        core->callbacks = *callbacks;
    core->context = context;
    core->random_state = seed;
    for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
        keys[i] = core_random(core);
    if (group_table_init(&core->groups, keys) < 0 ||
        membership_reserve(core, FIRST_SCRATCH_SOURCES) < 0) {
        core_free(core);
        return NULL;
    }
    return core;
}

void core_free(struct core *core)
{
    if (!core)
        return;
    while (core->membership_timers.count > 0) {
        struct timer *last = core->membership_timers.slots[core->membership_timers.count - 1].timer;
        struct membership *membership = OWNER_OF(last, struct membership, timer);

        membership_destroy(membership_domain(core, membership), membership);
    }
    for (size_t port = 0; port < PORT_COUNT; port++)
        join_list_release(&core->ports[port].statics);
    vlan_set_for_each (vlan, &core->live_vlans)
        vlan_destroy(core, vlan);
    join_list_release(&core->joins);
    group_table_release(&core->groups);
    membership_release_scratch(core);
    free(core->membership_timers.slots);
    free(core->domain_timers.slots);
    free(core);
}

void core_set_policy(struct core *core, msec_t now, const struct policy *policy)
{
    struct port_set refused = {0};

    core->policy = policy;
    for (unsigned port = 0; port < PORT_COUNT; port++) {
        port_set_put(&refused, port, core->ports[port].was_refused);
        core->ports[port].was_refused = false;
    }
    for (struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain))
        domain->policy = policy_for_vlan(policy, domain->state.vlan);
    for (struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain)) {
        domain_settle(domain, now);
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

static void run_membership(struct core *core, struct membership *membership, msec_t now)
{
    struct domain *domain = membership_domain(core, membership);

    /* If the querier is gone, flooding must begin before anything expires. */
    domain_catch_up(domain, now);

    struct membership_change change = membership_begin(domain, membership, now);

    timer_heap_move(&core->membership_timers, &membership->timer, MSEC_NEVER);
    membership_expire(membership, now);
    specific_query_continue(&change);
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
         entries < ENTRIES_PER_TURN && (due = timer_heap_due(&core->membership_timers, now));) {
        struct membership *membership = OWNER_OF(due, struct membership, timer);

        entries += 1 + membership->source_count;
        run_membership(core, membership, now);
    }
    if (core->rescanning)
        proxy_rescan(core, now);
}

msec_t core_next_deadline(const struct core *core)
{
    if (core->rescanning)
        return core->rescan_since;
    return msec_min(timer_heap_deadline(&core->domain_timers),
                    timer_heap_deadline(&core->membership_timers));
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
    if (domain->state.querier.role == ROLE_OTHER)
        upstream_adopt_version(domain->upstream, now, domain->state.querier.version);

    int error = router_ports_adopt(domain, now, &state->routers);

    domain->started = true;
    domain_settle(domain, now);
    return error;
}

int core_adopt_membership(struct core *core, msec_t now, unsigned vlan, unsigned port,
                          const struct addr *group, const struct filter *filter)
{
    if (vlan >= VLAN_COUNT || port >= PORT_COUNT || !addr_is_multicast(group))
        return -EINVAL;
    if (!port_set_has(&core->forwarding, port) || filter_is_empty(filter) ||
        addr_is_link_scope_group(group))
        return 0;

    struct domain *domain = domain_get(core, now, vlan, addr_family(group));
    struct membership *membership = membership_find(core, vlan, port, group);
    size_t held = membership ? membership->source_count + membership_static_sources(membership) : 0;

    if (!domain || membership_reserve(core, held + filter->count) < 0)
        return -ENOMEM;
    if (!membership)
        membership = membership_create(domain, port, group);
    if (!membership)
        return -ENOMEM;

    struct membership_change change = membership_begin(domain, membership, now);
    struct record record = {filter->mode == FILTER_INCLUDE ? RECORD_IS_IN : RECORD_IS_EX, *group,
                            filter->count, filter->sources};
    msec_t expires = now + domain->timers.group_membership_interval;
    struct transition_result transition;
    int error =
        transition_apply(membership, &record, expires, SIZE_MAX, core->scratch.merged, &transition);

    tracking_doubt(membership, expires);
    /* It may have been a mapped host's, and then only we report it upstream. */
    membership->mapped = filter->mode == FILTER_INCLUDE &&
                         policy_ssm_mapping(core->policy, group) &&
                         !port_set_has(&domain->state.routers, port);
    membership_commit(&change);
    return error;
}
