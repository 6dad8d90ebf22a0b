// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Which remotes should get a stream, and why all of them do. */

#include "bridge/internal.h"

static const char *why_flooded(const struct remotes *remotes, enum family family,
                               struct domain_state *leader)
{
    const struct bridge *bridge = remotes->bridge;

    if (remotes->obstacle || remotes->setback)
        return remotes->obstacle ?: remotes->setback;
    if (remotes->table.has_foreign)
        return "its MDB has entries that are not ours";
    if (!core_domain(bridge->core, remotes->vlan, family, leader))
        return flood_cause_meaning(FLOOD_NO_QUERIER);
    if (leader->flood != FLOOD_NONE)
        return flood_cause_meaning(leader->flood);
    if (datapath_port_has_gap(bridge->datapath, remotes->port) ||
        datapath_floods_port(bridge->datapath, remotes->port, clock_now()))
        return "some of the port's reports may have gone unheard";
    if (leader->older_ssm)
        return "after an older query, hosts at one remote silence those at another";
    return NULL;
}

static struct port_set as_remotes(const struct remotes *remotes, struct port_set ports)
{
    if (port_set_has(&ports, REMOTE_ALL) || port_set_has(&ports, REMOTE_UNKNOWN) ||
        port_set_has(&ports, REMOTE_SILENT))
        return remotes->listed;
    port_set_put(&ports, REMOTE_BRIDGE, false);
    return ports;
}

/* The entry for all other groups can make no exception for a prefix, and it would also take
 * unicast IP that is sent to a multicast MAC. */
static bool floods_unjoined_groups(const struct remotes *remotes, enum family family)
{
    const struct bridge *bridge = remotes->bridge;
    const struct policy *policy = bridge->policy;

    for (size_t i = 0; i < policy->always_flood_count; i++)
        if (addr_family(&policy->always_flood[i].addr) == family)
            return true;
    return bridge->port_policies[remotes->port].flood_unregistered ||
           datapath_saw_stray(bridge->datapath, clock_now(), STRAY_REMEMBERED) ||
           policy_for_vlan(policy, remotes->vlan)->unregistered == UNREGISTERED_FLOOD;
}

static struct remotes_plan make_plan(const struct remotes *remotes, enum family family)
{
    struct domain_state leader, own;
    struct remotes_plan plan = {.flood_reason = why_flooded(remotes, family, &leader)};

    if (plan.flood_reason || !core_domain(remotes->core, remotes->vlan, family, &own))
        return plan;
    plan.routers = as_remotes(remotes, own.routers);
    port_set_add_all(&plan.routers, &remotes->unheard);
    plan.standing_in = leader.standing_in;
    plan.holds = !port_set_is_empty(&remotes->unheard);
    /* Unless the device is a router port, no group without a member gets as far as it. */
    plan.catches_all = port_set_has(&leader.routers, remotes->port) && !plan.standing_in &&
                       !port_set_is_empty(&plan.routers) &&
                       !floods_unjoined_groups(remotes, family);
    return plan;
}

void remotes_make_plans(struct remotes *remotes)
{
    bool changed = false;

    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        const struct remotes_plan plan = make_plan(remotes, family), *old = &remotes->plans[family];

        changed |= !plan.flood_reason != !old->flood_reason || plan.holds != old->holds ||
                   plan.catches_all != old->catches_all || plan.standing_in != old->standing_in ||
                   memcmp(&plan.routers, &old->routers, sizeof(plan.routers)) != 0;
        remotes->plans[family] = plan;
    }
    if (changed)
        remote_table_outdate_all(remotes);
}

static bool floods_anyway(const struct remotes *remotes, const struct addr *group)
{
    const struct policy *policy = remotes->bridge->policy;

    for (size_t i = 0; i < policy->always_flood_count; i++)
        if (prefix_contains(&policy->always_flood[i], group))
            return true;
    return remotes->plans[addr_family(group)].standing_in && datapath_is_discovery_group(*group);
}

struct port_set remotes_wanting(const struct remotes *remotes, const struct addr *address,
                                const struct core_group *group, const struct addr *source)
{
    struct group_ports members = {0};
    struct port_set ports = {0};

    if (floods_anyway(remotes, address))
        return remotes->listed;
    if (group)
        core_group_ports(group, &members);
    if (group && !addr_is_unspecified(source))
        core_group_source_ports(group, source, &ports);
    for (size_t i = 0; i < PORT_WORDS; i++)
        ports.words[i] ^= members.excluding.words[i];
    port_set_add_all(&ports, &remotes->plans[addr_family(address)].routers);
    return as_remotes(remotes, ports);
}

const struct remotes *bridge_remotes(const struct bridge_view *view, unsigned port)
{
    return remotes_of(view->remotes, port);
}

struct remotes_view remotes_view(const struct remotes *remotes)
{
    const struct link_port *port = links_port(remotes->bridge->links, remotes->port);
    struct remotes_view view = {
        .core = remotes->core,
        .vlan = remotes->vlan,
        .carries_tags =
            remotes->saw_tags || memcmp(&port->member, &port->untagged, sizeof(port->member)) != 0,
        .listed = &remotes->listed,
        .unheard = &remotes->unheard,
        .entries = remotes->table.entries,
    };
    struct domain_state own;

    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        view.flood_reason[family] = remotes->obstacle ?: remotes->plans[family].flood_reason;
        if (!view.flood_reason[family] && core_domain(remotes->core, view.vlan, family, &own) &&
            port_set_has(&own.routers, REMOTE_ALL))
            view.flood_reason[family] = "the FDB does not say which remote a router is behind";
    }
    return view;
}

struct remote_name remote_name(const struct remotes *remotes, unsigned remote)
{
    const struct addr_text address = addr_text(&remotes->slots[remote].target.address);
    struct remote_name name;

    snprintf(name.text, sizeof(name.text), "%s@%s",
             links_port(remotes->bridge->links, remotes->port)->name,
             remote >= REMOTE_FIRST    ? address.text
             : remote == REMOTE_ALL    ? "all"
             : remote == REMOTE_SILENT ? "silent"
                                       : "unknown");
    return name;
}

struct port_set remotes_reached(const struct remotes *remotes, unsigned vlan,
                                const struct addr *source, const struct addr *group)
{
    const struct addr any = addr_unspecified(addr_family(group));
    const struct remote_table *table = &remotes->table;

    if (vlan != remotes->vlan || addr_is_link_scope_group(group))
        return remotes->listed;
    return *(remote_table_find(table, group, source)
                 ?: remote_table_find(table, group, &any)
                 ?: remote_table_find(table, &any, &any) ?: &remotes->listed);
}
