// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Ports coming, changing and going, and their static members. */
#include <errno.h>

#include "core/proxy.h"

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
    if (addr_is_link_scope_group(&join->group))
        return 0;

    struct domain *domain = domain_get(core, now, join->vlan, addr_family(&join->group));
    struct membership *membership = membership_find(core, join->vlan, port, &join->group);
    size_t learned = membership ? membership->source_count : 0;

    if (!domain || membership_reserve(core, learned + join->filter.count) < 0)
        return -ENOMEM;
    if (!membership)
        membership = membership_create(domain, port, &join->group);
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
        struct membership *membership = membership_find(core, join->vlan, port, &join->group);

        if (membership && membership->fixed == &join->filter)
            set_static(membership_domain(core, membership), membership, now, NULL);
    }
    join_list_release(old);
    *old = statics;
    return error;
}

static bool is_in_vlan(unsigned actual, unsigned wanted)
{
    return wanted == CORE_ALL_VLANS || actual == wanted;
}

static void forget_memberships(struct core *core, msec_t now, unsigned port, unsigned vlan)
{
    struct membership *next = LIST_FIRST(&core->ports[port].memberships);

    while (next) {
        struct membership *membership = next;

        next = LIST_NEXT(membership, of_port);
        if (!is_in_vlan(membership->group->vlan, vlan))
            continue;

        struct membership_change change =
            membership_begin(membership_domain(core, membership), membership, now);

        membership_forget(membership);
        membership->leaving = true;
        membership_commit(&change);
    }
}

static void forget_routers(struct domain *domain, msec_t now, unsigned port)
{
    querier_forget_port(domain, port);
    router_ports_forget(domain, port);
    domain_settle(domain, now);
}

void core_flush_port_vlan(struct core *core, msec_t now, unsigned port, unsigned vlan)
{
    if (port >= PORT_COUNT)
        return;
    forget_memberships(core, now, port, vlan);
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
    if (stopped)
        forget_memberships(core, now, number, CORE_ALL_VLANS);

    for (struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain)) {
        if (stopped)
            querier_forget_port(domain, number);
        if (banned)
            forget_routers(domain, now, number);
        else if (stopped || changed || router_ports_sighting(domain, number))
            domain_settle(domain, now);
        if (!started)
            continue;
        querier_refresh(domain, now, &port);
        if (core->vlans[domain->state.vlan]->kept)
            router_ports_solicit(domain, now, &port);
        if (is_configured_router(config) && !upstream_is_idle(domain->upstream))
            upstream_announce(domain->upstream, now);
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

    int error = 0;

    /* Most calls are about the link. A new policy has its list at another address. */
    if (port->statics_failed || config->policy.statics != before.policy.statics ||
        config->policy.static_count != before.policy.static_count ||
        config->default_vlan != before.default_vlan) {
        error = join_list_build(&statics, core->policy, config->policy.statics,
                                config->policy.static_count, config->default_vlan);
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
    port->config = (struct core_port_config){0};
    update_domains(core, now, number, &before);
    for (struct domain *domain = domain_after(core, NULL); domain;
         domain = domain_after(core, domain))
        router_ports_forget(domain, number);
    replace_statics(core, now, number, (struct join_list){0});
    port->present = false;
    port->was_refused = false;
    core->port_count--;
}
