// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Ports coming, changing and going, and their static members. */
#include <errno.h>

#include "protocol/router/tracking.h"
#include "protocol/snoop/probe.h"
#include "protocol/snoop/proxy_reporting.h"

/* A port that forwards again within this has kept its memberships. */
#define FLAP_MSEC 5000U

static void set_static(struct domain *domain, struct membership *membership, msec_t now,
                       const struct filter *filter)
{
    struct membership_change change = membership_begin(domain, membership, now);

    membership->fixed = filter;
    if (!filter)
        membership->leaving = true;
    membership_commit(&change);
}

static int add_static(struct core *core, msec_t now, unsigned port, const struct join *join)
{
    if (policy_always_floods(core->policy, &join->group))
        return 0;

    struct domain *domain = domain_get(core, now, join->vlan, addr_family(&join->group));
    struct membership *found = membership_find(&core->table, join->vlan, port, &join->group);
    struct membership *membership =
        domain ? membership_prepare(domain, found, port, &join->group, join->filter.count) : NULL;

    if (!membership)
        return -ENOMEM;
    set_static(domain, membership, now, &join->filter);
    return 0;
}

/* New members first: one that is in both lists is never without its stream. */
static int replace_statics(struct core *core, msec_t now, unsigned port, struct join_list statics)
{
    struct join_list *old = &core->ports[port].statics;
    int error = 0;

    for (size_t i = 0; i < statics.count; i++)
        if (add_static(core, now, port, &statics.joins[i]) < 0)
            error = -ENOMEM;
    for (size_t i = 0; i < old->count; i++) {
        const struct join *join = &old->joins[i];
        struct membership *membership =
            membership_find(&core->table, join->vlan, port, &join->group);

        if (membership && membership->fixed == &join->filter)
            set_static(membership_domain(core, membership), membership, now, NULL);
    }
    join_list_release(old);
    *old = statics;
    return error;
}

static int build_statics(struct join_list *statics, const struct core *core,
                         const struct core_port_config *config)
{
    size_t own = config->policy.static_count, count = own + config->permanent_count;
    struct policy_join *both = calloc(count + 1, sizeof(*both));

    if (!both)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++)
        both[i] = i < own ? config->policy.statics[i] : config->permanent[i - own];

    int error = join_list_build(statics, core->policy, both, count, config->default_vlan);

    free(both);
    return error;
}

static bool is_in_vlan(unsigned actual, unsigned wanted)
{
    return wanted == CORE_ALL_VLANS || actual == wanted;
}

/* A listener that never answers could not be learned again, so only the port's end ends it. */
static void forget_memberships(struct core *core, msec_t now, unsigned port, unsigned vlan,
                               bool for_good)
{
    struct membership *next = LIST_FIRST(&core->ports[port].memberships.list);

    while (next) {
        struct membership *membership = next;

        next = LIST_NEXT(membership, of_port);
        if (!is_in_vlan(membership->group->node.vlan, vlan) ||
            (!for_good && probe_has_unanswered(membership_domain(core, membership), membership)))
            continue;

        struct membership_change change =
            membership_begin(membership_domain(core, membership), membership, now);

        membership_forget(membership);
        membership->leaving = true;
        membership_commit(&change);
    }
}

/* Whatever was asked or answered on the link is lost, so nothing runs out until it can be again. */
static void hold_timers(struct core *core, msec_t now, unsigned port)
{
    struct membership *membership;

    LIST_FOREACH (membership, &core->ports[port].memberships.list, of_port) {
        msec_t until = now + FLAP_MSEC + with_slack(V1_RESPONSE_MSEC);

        membership->answer_by = 0;
        tracking_doubt(membership, until);
        if (membership->group_timer)
            membership->group_timer = msec_max(membership->group_timer, until);
        for (size_t i = 0; i < membership->source_count; i++)
            if (membership->sources[i].timer)
                source_set_timer(&membership->sources[i],
                                 msec_max(membership->sources[i].timer, until));
    }
}

void ports_forget_stopped(struct core *core, msec_t now)
{
    core->next_forget = MSEC_NEVER;
    for (unsigned number = 0; number < PORT_COUNT; number++) {
        struct port *port = &core->ports[number];

        if (port->forget_at > now) {
            core->next_forget = msec_min(core->next_forget, port->forget_at);
        } else if (port->forget_at) {
            port->forget_at = 0;
            forget_memberships(core, now, number, CORE_ALL_VLANS, false);
        }
    }
}

static void forget_routers(struct domain *domain, msec_t now, unsigned port)
{
    election_forget_port(&domain->querier.election, port);
    router_ports_forget(domain, port);
    domain_update(domain, now);
}

void core_flush_port_vlan(struct core *core, msec_t now, unsigned port, unsigned vlan)
{
    if (port >= PORT_COUNT)
        return;
    forget_memberships(core, now, port, vlan, true);
    for (struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain))
        if (is_in_vlan(domain->state.vlan, vlan))
            forget_routers(domain, now, port);
}

static bool is_configured_router(const struct core_port_config *config)
{
    return config->policy.router == ROUTER_ALWAYS ||
           (config->policy.router == ROUTER_AUTO && config->wants_everything);
}

/* Has every domain follow a port's new configuration. */
static void update_domains(struct core *core, msec_t now, unsigned number,
                           const struct core_port_config *before)
{
    const struct core_port_config *config = &core->ports[number].config;
    struct port_set port = port_set_of(number);
    bool started = config->forwarding && !before->forwarding;
    bool stopped = before->forwarding && !config->forwarding;
    bool banned = config->policy.router == ROUTER_NEVER && before->policy.router != ROUTER_NEVER;
    bool changed = is_configured_router(config) != is_configured_router(before) ||
                   (config->mtu != before->mtu && before->forwarding);

    port_set_put(&core->forwarding, number, config->forwarding);
    port_set_put(&core->configured_routers, number, is_configured_router(config));
    port_set_put(&core->never_routers, number, config->policy.router == ROUTER_NEVER);
    if (!started && !stopped && !banned && !changed)
        return;
    if (started || stopped)
        core->ports[number].forget_at = stopped ? now + FLAP_MSEC : 0;
    if (stopped) {
        core->next_forget = msec_min(core->next_forget, now + FLAP_MSEC);
        hold_timers(core, now, number);
    }

    for (struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain)) {
        if (stopped)
            election_forget_port(&domain->querier.election, number);
        if (banned)
            forget_routers(domain, now, number);
        else if (stopped || changed || router_ports_entry(domain, number))
            domain_update(domain, now);
        if (!started)
            continue;
        querier_refresh(domain, now, &port);
        if (core->vlans[domain->state.vlan]->kept)
            router_ports_solicit(domain, now, &port);
        if (port_set_has(&domain->state.routers, number))
            domain_report_again(domain, now);
        domain_wake(domain, now);
    }
}

int core_set_port(struct core *core, msec_t now, unsigned number,
                  const struct core_port_config *config)
{
    struct port *port = &core->ports[number];
    struct core_port_config before = port->config;
    struct join_list statics;

    if (!port->present)
        core->port_count++;
    port->present = true;
    port->config = *config;
    update_domains(core, now, number, &before);
    /* What the rate limit refused never came here. */
    if (before.forwarding && config->policy.igmp_rate > before.policy.igmp_rate) {
        struct port_set just_this = port_set_of(number);

        core_refresh(core, now, CORE_ALL_VLANS, &just_this);
    }

    int error = 0;

    /* Most calls are about the link. A new policy has its list at another address. */
    if (port->statics_failed || config->policy.statics != before.policy.statics ||
        config->policy.static_count != before.policy.static_count ||
        config->permanent != before.permanent || config->default_vlan != before.default_vlan) {
        error = build_statics(&statics, core, config);
        if (error == 0)
            error = replace_statics(core, now, number, statics);
        port->statics_failed = error != 0;
    }
    if (error == 0 && number == PORT_LOCAL)
        error = proxy_apply_joins(core, now);
    return error;
}

void core_remove_port(struct core *core, msec_t now, unsigned number)
{
    struct port *port = &core->ports[number];
    struct core_port_config before = port->config;

    if (!port->present)
        return;
    forget_memberships(core, now, number, CORE_ALL_VLANS, true);
    port->config = (struct core_port_config){0};
    update_domains(core, now, number, &before);
    for (struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain))
        router_ports_forget(domain, number);
    replace_statics(core, now, number, (struct join_list){0});
    expiries_release(&port->expiries);
    port->present = false;
    port_set_put(&core->refused, number, false);
    core->port_count--;
}
