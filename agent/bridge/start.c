// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Brings the datapath up, or takes it over from an earlier agent. The live maps are not written
 * until the core holds what they hold, so a running stream never notices. The heartbeat is not
 * renewed here: starts that keep failing must not put `agent-down` off. */

#include "bridge/internal.h"

#define LONGEST_START 60000

struct adoption {
    struct bridge *bridge;
    struct port_set kept;
    msec_t now;
    int error;
};

static bool is_listed(const struct policy_join *list, size_t count, unsigned default_vlan,
                      const struct policy_join *wanted)
{
    for (size_t i = 0; i < count; i++)
        if (wanted->vlan == (list[i].vlan == POLICY_DEFAULT_VLAN ? default_vlan : list[i].vlan) &&
            addr_equal(&list[i].group, &wanted->group) &&
            filter_equal(&list[i].filter, &wanted->filter))
            return true;
    return false;
}

/* The maps do not tell a static member from a host, and the core has those already. */
static bool is_static_member(const struct bridge *bridge, unsigned vlan, unsigned port,
                             const struct addr *group, const struct filter *filter)
{
    const struct port_policy *policy = &bridge->port_policies[port];
    const struct policy_join wanted = {.vlan = vlan, .group = *group, .filter = *filter};
    unsigned default_vlan = links_port(bridge->links, port)->pvid;
    size_t count;
    const struct policy_join *permanent = mdb_members_of(&bridge->permanent, port, &count);

    return is_listed(policy->statics, policy->static_count, default_vlan, &wanted) ||
           is_listed(permanent, count, default_vlan, &wanted);
}

static void adopt_membership(void *context, unsigned vlan, unsigned port, const struct addr *group,
                             const struct filter *filter)
{
    struct adoption *adoption = context;
    struct bridge *bridge = adoption->bridge;

    if (port_set_has(&adoption->kept, port) && !is_static_member(bridge, vlan, port, group, filter))
        adoption->error =
            core_adopt_membership(bridge->core, adoption->now, vlan, port, group, filter)
                ?: adoption->error;
}

static void adopt_domain(struct adoption *adoption, unsigned vlan, enum family family)
{
    struct domain_state domain;

    if (!datapath_saved_domain(adoption->bridge->datapath, vlan, family, &domain))
        return;
    for (size_t i = 0; i < PORT_WORDS; i++)
        domain.routers.words[i] &= adoption->kept.words[i];
    adoption->error =
        core_adopt_domain(adoption->bridge->core, adoption->now, &domain) ?: adoption->error;
}

static void adopt(struct bridge *bridge, const struct port_set *kept)
{
    struct adoption adoption = {bridge, *kept, clock_now(), 0};
    int error;

    for (unsigned vlan = 0; vlan < VLAN_COUNT; vlan++) {
        adopt_domain(&adoption, vlan, FAMILY_IPV4);
        adopt_domain(&adoption, vlan, FAMILY_IPV6);
    }
    error =
        datapath_saved_memberships(bridge->datapath, adopt_membership, &adoption) ?: adoption.error;
    bridge_log(bridge, LEVEL_INFO, "took over a running datapath with %zu memberships",
               core_usage(bridge->core).memberships);
    if (error) {
        bridge_log(bridge, LEVEL_WARNING,
                   "could not take over everything (%s); flooding until the hosts have answered",
                   strerror(-error));
        core_topology_change(bridge->core, clock_now());
    }
}

static int describe_ports(struct bridge *bridge, struct failure *failure)
{
    const struct port_set *ports = links_ports(bridge->links);
    int error = datapath_set_flooded(bridge->datapath, bridge->policy);

    datapath_set_bridge(bridge->datapath, bridge->policy);
    if (error)
        return failure_set(failure, EX_OSERR, "cannot write always-flood: %s", strerror(-error));
    if (bridge_set_watches(bridge))
        return failure_set(failure, EX_OSERR, "cannot watch streams: %s", strerror(errno));
    port_set_for_each (number, ports) {
        const struct link_port *port = links_port(bridge->links, number);
        struct port_policy *policy = &bridge->port_policies[number];

        *policy = bridge_port_policy(bridge, port);
        port_set_put(&bridge->flood_unregistered, number, policy->flood_unregistered);
        error = error ?: datapath_set_port(bridge->datapath, NULL, port, policy);
    }
    if (error)
        return failure_set(failure, EX_OSERR,
                           "cannot write the ports and their rules to the maps: %s",
                           strerror(-error));
    return 0;
}

static int attach_ports(struct bridge *bridge, struct failure *failure)
{
    port_set_for_each (number, links_ports(bridge->links)) {
        if (datapath_attach_port(bridge->datapath, links_port(bridge->links, number), failure))
            return -1;
    }
    return 0;
}

static int start_core(struct bridge *bridge, const struct port_set *kept, struct failure *failure)
{
    core_set_mac(bridge->core, links_bridge(bridge->links)->mac);
    bridge->permanent_is_stale = true;
    bridge_follow_permanent(bridge);
    port_set_for_each (number, links_ports(bridge->links)) {
        if (bridge_set_core_port(bridge, links_port(bridge->links, number)))
            return failure_set(failure, EX_OSERR, "out of memory");
    }
    if (datapath_was_adopted(bridge->datapath))
        adopt(bridge, kept);
    bridge_keep_vlans(bridge);
    /* With a ledger, the kernel's querier and table may be what an earlier agent made of them. */
    if (!datapath_was_adopted(bridge->datapath) && datapath_ledger(bridge->datapath)->fd < 0)
        bridge_take_over_table(bridge);
    return 0;
}

/* The ports whose joins an adopted table may lack. They get everything now, and must lose nothing
 * before they have been asked. */
static struct port_set unheard_ports(const struct bridge *bridge, const struct port_set *kept)
{
    struct port_set ports = *links_ports(bridge->links);

    if (!datapath_was_adopted(bridge->datapath))
        return (struct port_set){0};
    if (datapath_flows_were_behind(bridge->datapath))
        return ports;
    port_set_for_each (number, kept) {
        if (!datapath_floods_port(bridge->datapath, number, clock_now()))
            port_set_put(&ports, number, false);
    }
    return ports;
}

/* The slow part of a start comes first and has no effect, so that the other bridges can have turns
 * during it. The rest then starts from the ports as they have become, and is done in one go. */
int bridge_attach_ahead(struct bridge *bridge, struct failure *failure)
{
    const struct bridge_shared *shared = bridge->shared;
    struct links *links = bridge->links;

    if (!shared->pause)
        return 0;
    links_set_callbacks(links, NULL);
    datapath_set_pause(bridge->datapath, shared->pause, shared->context);
    port_set_for_each (number, links_ports(links)) {
        datapath_attach_ahead(bridge->datapath, number,
                              bridge_port_policy(bridge, links_port(links, number)).hook);
        if (links_is_gone(links) || strcmp(bridge_name(bridge), bridge->name) != 0)
            return failure_set(failure, EX_UNAVAILABLE, "it was deleted or renamed meanwhile");
    }
    datapath_set_pause(bridge->datapath, NULL, NULL);
    links_set_callbacks(links, &bridge_links_callbacks);
    return 0;
}

int bridge_start_datapath(struct bridge *bridge, struct failure *failure)
{
    struct datapath *datapath = bridge->datapath;
    struct port_set kept = datapath_keep_ports(datapath);
    struct port_set unheard = unheard_ports(bridge, &kept);

    datapath_flood_ports(datapath, &unheard, clock_now() + LONGEST_START);
    if (describe_ports(bridge, failure))
        return -1;
    /* An adopted table may have been resized, and is filled before any program reads it. A fresh
     * core starts last, so that every port can be heard answering its first query. */
    if (datapath_was_adopted(datapath) && start_core(bridge, &kept, failure))
        return -1;
    datapath_sync_flows(datapath, bridge->core);
    if (attach_ports(bridge, failure) ||
        (!datapath_was_adopted(datapath) && start_core(bridge, &kept, failure)))
        return -1;

    /* Our table filters before the kernel's stops doing so. */
    bridge->live = true;
    bridge_follow_link_scope(bridge, !datapath_was_adopted(datapath) ||
                                         datapath_filters_link_scope(datapath));
    datapath_flush(datapath);
    bridge_write_domains(bridge);
    if (datapath_commit(datapath, failure))
        return -1;
    if (!datapath_was_adopted(datapath))
        return 0;
    datapath_read_saved_ring(datapath);
    /* The ring holds a bounded backlog, but a storm could keep it from ever being empty. */
    for (unsigned i = 0; i < RING_BYTES / RING_BATCH_BYTES && datapath_read_ring(datapath); i++)
        ;
    if (datapath_poll_ring(datapath) && datapath_agent_was_down(datapath, clock_now()))
        core_topology_change(bridge->core, clock_now());
    core_refresh(bridge->core, clock_now(), CORE_ALL_VLANS, links_ports(bridge->links));
    datapath_flood_ports(datapath, &unheard, clock_now() + core_refresh_time(bridge->core));
    return 0;
}
