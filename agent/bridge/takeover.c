// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Takes over what the kernel's snooping knows. Where the kernel was filtering, so do we, at once
 * and by the same table. Where it was flooding for lack of a querier, its table may lack listeners,
 * and flooding goes on. */

#include <errno.h>

#include "bridge/internal.h"

/* The longest that a query can announce. */
#define LONGEST_QUERY_INTERVAL 31744000U

struct takeover {
    struct bridge *bridge;
    struct mdb_members members;
    bool complete; /* the members are all that the kernel has */
    size_t snooping_count;
    struct kernel_snooping *snooping;
    bool out_of_memory;
};

static void keep_if_learned(void *context, const struct mdb_entry *entry)
{
    struct takeover *takeover = context;

    if (!entry->permanent)
        mdb_members_add(&takeover->members, links_bridge(takeover->bridge->links), entry);
}

/* The core may send while it adopts, so that waits until the kernel's answer has been read. */
static void keep_snooping(void *context, const struct kernel_snooping *snooping)
{
    struct takeover *takeover = context;
    struct kernel_snooping *grown =
        reallocarray(takeover->snooping, takeover->snooping_count + 1, sizeof(*grown));

    takeover->out_of_memory |= !grown;
    if (!grown)
        return;
    takeover->snooping = grown;
    grown[takeover->snooping_count++] = *snooping;
}

static bool is_in_vlan(const struct bridge *bridge, unsigned port, unsigned vlan)
{
    return port_carries_vlan(links_bridge(bridge->links), links_port(bridge->links, port), vlan);
}

/* The kernel sends no MLD query without an address, and floods IPv6 then. */
static bool kernel_queries(const struct bridge *bridge, const struct kernel_snooping *snooping,
                           enum family family)
{
    const struct link_port *local = links_port(bridge->links, PORT_LOCAL);
    struct addr address;

    return snooping->settings.values[SETTING_QUERIER] && local->forwarding &&
           (family == FAMILY_IPV4 || links_address(bridge->links, local->pvid, family, &address));
}

/* The kernel keeps neither a querier's version nor its timers. Until its next query it has ours,
 * and lasts at least as long as the kernel would have believed in it. */
static struct querier_state find_querier(const struct bridge *bridge,
                                         const struct kernel_snooping *snooping, unsigned vlan,
                                         enum family family)
{
    const struct vlan_policy *policy = policy_for_vlan(bridge->policy, vlan);
    const struct timer_policy *timers = &policy->timers;
    const struct addr *address = &snooping->families[family].querier;
    msec_t believed = snooping->settings.values[SETTING_QUERIER_INTERVAL];
    msec_t interval =
        (believed - msec_min(believed, timers->query_response_interval / 2)) / timers->robustness;
    struct querier_state querier = {
        .address = is_unspecified_source(address) ? addr_unspecified(family) : *address,
        .port = snooping->families[family].querier_port,
        .version =
            family == FAMILY_IPV6 && policy->querier.version < 2 ? 2 : policy->querier.version,
        .robustness = timers->robustness,
        .query_interval =
            msec_max(timers->query_interval, msec_min(interval, LONGEST_QUERY_INTERVAL)),
        .response_interval = timers->query_response_interval,
    };

    if (!snooping->families[family].has_other_querier)
        querier.role = kernel_queries(bridge, snooping, family) ? ROLE_SELF : ROLE_NONE;
    else if (querier.port == PORT_LOCAL)
        querier.role = ROLE_SELF; /* an earlier agent, or a daemon that will be heard again */
    else if (is_in_vlan(bridge, querier.port, vlan))
        querier.role = ROLE_OTHER;
    return querier;
}

/* Whether hosts may have heard an older query, after which they cannot name sources. */
static bool has_older_hosts(const struct takeover *takeover, const struct kernel_snooping *snooping,
                            const struct domain_state *domain)
{
    const uint32_t *values = snooping->settings.values;

    if (!snooping->families[domain->family].has_other_querier)
        return domain->querier.role == ROLE_SELF &&
               (domain->family == FAMILY_IPV4 ? values[SETTING_IGMP_VERSION] < 3
                                              : values[SETTING_MLD_VERSION] < 2);
    for (size_t i = 0; i < takeover->members.count; i++) {
        const struct policy_join *join = &takeover->members.joins[i];

        if (join->vlan == domain->vlan && join->filter.mode == FILTER_EXCLUDE &&
            addr_family(&join->group) == domain->family &&
            policy_is_ssm(takeover->bridge->policy, &join->group))
            return true;
    }
    return false;
}

static int adopt_domain(const struct takeover *takeover, const struct kernel_snooping *snooping,
                        unsigned vlan, enum family family)
{
    const struct bridge *bridge = takeover->bridge;
    struct domain_state domain = {
        .vlan = vlan, .family = family, .querier = find_querier(bridge, snooping, vlan, family)};

    port_set_for_each (port, &snooping->families[family].routers)
        port_set_put(&domain.routers, port, is_in_vlan(bridge, port, vlan));
    if (domain.querier.role == ROLE_OTHER)
        port_set_put(&domain.routers, domain.querier.port, true);
    if (domain.querier.role == ROLE_NONE && port_set_is_empty(&domain.routers))
        return 0;
    domain.flood =
        domain.querier.role != ROLE_NONE && takeover->complete ? FLOOD_NONE : FLOOD_LEARNING;
    domain.older_ssm = has_older_hosts(takeover, snooping, &domain);
    return core_adopt_domain(bridge->core, clock_now(), &domain);
}

static int adopt_domains(const struct takeover *takeover, const struct kernel_snooping *snooping)
{
    const struct bridge *bridge = takeover->bridge;
    bool vlan_aware = links_bridge(bridge->links)->vlan_aware;
    int error = 0;

    vlan_set_for_each (vlan, &bridge->kept_vlans) {
        /* A bridge that does not filter VLANs cannot tell which of them an entry is for. */
        if (snooping->vlan == VLAN_COUNT ? !vlan_aware && vlan != 0 : snooping->vlan != vlan)
            continue;
        for (enum family family = 0; family < FAMILY_COUNT; family++)
            error = adopt_domain(takeover, snooping, vlan, family) ?: error;
    }
    return error;
}

static int read_members(struct takeover *takeover)
{
    struct bridge *bridge = takeover->bridge;
    int error = links_read_mdb(bridge->links, keep_if_learned, takeover);

    /* The query that follows finds what an interrupted dump has left out. */
    if (error && error != -EINTR)
        return error;
    if (core_usage(bridge->core).entries + takeover->members.entry_count >
        bridge->policy->datapath.max_entries)
        return -ENOSPC;
    return mdb_members_merge(&takeover->members);
}

static int adopt(struct takeover *takeover)
{
    struct bridge *bridge = takeover->bridge;
    const struct mdb_members *members = &takeover->members;
    int error = read_members(takeover);

    takeover->complete = !error;
    for (size_t i = 0; i < takeover->snooping_count; i++)
        error = adopt_domains(takeover, &takeover->snooping[i]) ?: error;
    for (size_t i = 0; i < members->count; i++) {
        const struct policy_join *join = &members->joins[i];

        error = core_adopt_membership(bridge->core, clock_now(), join->vlan, members->ports[i],
                                      &join->group, &join->filter)
                    ?: error;
    }
    if (error && takeover->complete)
        core_topology_change(bridge->core, clock_now());
    return error;
}

void bridge_take_over_table(struct bridge *bridge)
{
    struct takeover takeover = {.bridge = bridge};
    size_t statics = core_usage(bridge->core).memberships;
    int error = links_read_snooping(bridge->links, keep_snooping, &takeover);

    if (error == -EINTR || !error)
        error = takeover.out_of_memory ? -ENOMEM : takeover.snooping_count ? adopt(&takeover) : 0;
    if (error)
        bridge_log(
            bridge, LEVEL_WARNING,
            "could not take over the kernel's table (%s); flooding until the hosts have answered",
            error == -ENOSPC ? "it is larger than max-entries" : strerror(-error));
    else if (core_usage(bridge->core).memberships > statics)
        bridge_log(bridge, LEVEL_INFO, "took over %zu memberships from the kernel's snooping",
                   core_usage(bridge->core).memberships - statics);
    /* The kernel may have heard its first query just now, and keeps only 32 sources of a group. */
    core_refresh(bridge->core, clock_now(), CORE_ALL_VLANS, links_ports(bridge->links));
    /* Until the first heartbeat the programs take the agent for dead, and would flood. */
    datapath_heartbeat(bridge->datapath, clock_now());
    mdb_members_release(&takeover.members);
    free(takeover.snooping);
}
