// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the administrator has set on the bridge and its ports counts where the policy is silent. */

#include "bridge/internal.h"
#include "bridge/routing.h"

static struct port_settings port_settings(const struct bridge *bridge, const struct link_port *port)
{
    struct port_settings settings = mdb_original_port_settings(bridge, port);

    /* A port's policy is the same in all VLANs, and too many streams do less harm than too few. */
    if (port->router_in_a_vlan && links_bridge(bridge->links)->snoops_per_vlan)
        settings.router = ROUTER_SETTING_PERMANENT;
    return settings;
}

struct port_policy bridge_port_policy(const struct bridge *bridge, const struct link_port *port)
{
    const struct bridge_settings device = mdb_original_settings(bridge);
    const struct port_settings settings = port_settings(bridge, port);

    /* On a plain interface the policy is for the wire alone. */
    if (port->kind == PORT_KIND_STACK)
        return (struct port_policy){.max_groups = POLICY_UNLIMITED,
                                    .max_sources = POLICY_UNLIMITED,
                                    .igmp_rate = POLICY_UNLIMITED};
    return routing_port_policy(
        bridge, port,
        policy_with_port_settings(bridge->offered_policy ?: bridge->policy, port->name, &settings,
                                  port->multicast_to_unicast ||
                                      device.values[SETTING_IGMP_VERSION] == 3 ||
                                      device.values[SETTING_MLD_VERSION] == 2));
}

bool bridge_port_settings_differ(const struct link_port *a, const struct link_port *b)
{
    return memcmp(&a->multicast, &b->multicast, sizeof(a->multicast)) != 0 ||
           a->router_in_a_vlan != b->router_in_a_vlan ||
           a->multicast_to_unicast != b->multicast_to_unicast;
}

struct policy *bridge_add_settings(struct bridge *bridge, struct policy *policy)
{
    const struct bridge_settings settings = mdb_original_settings(bridge);
    size_t count;
    const struct vlan_settings *vlans = links_vlan_settings(bridge->links, &count);
    struct policy *result = policy_with_settings(policy, &settings, vlans, count);

    bridge->settings_are_stale = !result;
    if (result)
        return result;
    bridge_log_limited(bridge, &bridge->settings_log, LEVEL_WARNING,
                       "out of memory for its multicast settings; trying again");
    return policy;
}

void bridge_follow_settings(struct bridge *bridge)
{
    struct policy *former = bridge->policy;

    if (!bridge->settings_are_stale)
        return;
    bridge->policy = bridge_add_settings(bridge, former);
    if (bridge->policy == former)
        return;
    core_set_policy(bridge->core, clock_now(), bridge->policy);
    remotes_follow_policy(bridge);
    policy_free(former);
}

struct port_set bridge_router_ports(const struct bridge_view *view,
                                    const struct domain_state *domain)
{
    struct port_set routers = domain->routers;

    port_set_for_each (number, &domain->routers)
        if (view->port_policies[number].routers_get_no_streams &&
            !(number == PORT_LOCAL && links_bridge(view->links)->wants_everything))
            port_set_put(&routers, number, false);
    return routers;
}

struct domain_state bridge_forwarding_state(const struct bridge *bridge,
                                            const struct domain_state *domain)
{
    const struct bridge_view view = {.links = bridge->links,
                                     .port_policies = bridge->port_policies};
    const struct querier_state *querier = &domain->querier;
    struct domain_state state = *domain;

    state.routers = bridge_router_ports(&view, domain);
    /* As under the kernel, a router that gets no streams still hears version 3 reports. */
    if (state.reports == REPORTS_ROUTERS &&
        (memcmp(&state.routers, &domain->routers, sizeof(state.routers)) != 0 ||
         (querier->role == ROLE_OTHER &&
          bridge->port_policies[querier->port].routers_get_no_streams)))
        state.reports = REPORTS_SPREAD;
    return state;
}

void bridge_follow_link_scope(struct bridge *bridge, bool hosts_are_known)
{
    if (bridge->policy->link_scope == LINK_SCOPE_FLOOD) {
        bridge->link_scope_due = 0;
    } else if (hosts_are_known) {
        bridge->link_scope_due = clock_now();
    } else if (!bridge->link_scope_due) {
        core_refresh(bridge->core, clock_now(), CORE_ALL_VLANS, links_ports(bridge->links));
        bridge->link_scope_due = clock_now() + core_refresh_time(bridge->core);
    }
    bridge->filters_link_scope = bridge->link_scope_due && bridge->link_scope_due <= clock_now();
    datapath_filter_link_scope(bridge->datapath, bridge->filters_link_scope);
}
