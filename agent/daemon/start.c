// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Brings the datapath up, or takes it over from an earlier agent. The live maps are not written
 * until the core holds what they hold, so a running stream never notices. */

#include "daemon/internal.h"

#define LONGEST_START 60000

struct adoption {
    struct daemon *daemon;
    struct port_set kept;
    msec_t now;
    int error;
};

static bool filters_equal(const struct filter *a, const struct filter *b)
{
    return a->mode == b->mode && a->count == b->count &&
           (a->count == 0 || memcmp(a->sources, b->sources, a->count * sizeof(*a->sources)) == 0);
}

/* The maps do not tell a static member from a host, and the policy has put those in already. */
static bool is_static_member(const struct daemon *daemon, unsigned vlan, unsigned port,
                             const struct addr *group, const struct filter *filter)
{
    const struct port_policy *policy = &daemon->port_policies[port];
    unsigned default_vlan = links_port(daemon->links, port)->pvid;

    for (size_t i = 0; i < policy->static_count; i++) {
        const struct policy_join *member = &policy->statics[i];

        if (vlan == (member->vlan == POLICY_DEFAULT_VLAN ? default_vlan : member->vlan) &&
            addr_equal(&member->group, group) && filters_equal(&member->filter, filter))
            return true;
    }
    return false;
}

static void adopt_membership(void *context, unsigned vlan, unsigned port, const struct addr *group,
                             const struct filter *filter)
{
    struct adoption *adoption = context;
    struct daemon *daemon = adoption->daemon;

    if (port_set_has(&adoption->kept, port) && !is_static_member(daemon, vlan, port, group, filter))
        adoption->error =
            core_adopt_membership(daemon->core, adoption->now, vlan, port, group, filter)
                ?: adoption->error;
}

static void adopt_domain(struct adoption *adoption, unsigned vlan, enum family family)
{
    struct domain_state domain;

    if (!datapath_saved_domain(adoption->daemon->datapath, vlan, family, &domain))
        return;
    for (size_t i = 0; i < PORT_WORDS; i++)
        domain.routers.words[i] &= adoption->kept.words[i];
    adoption->error =
        core_adopt_domain(adoption->daemon->core, adoption->now, &domain) ?: adoption->error;
}

static void adopt(struct daemon *daemon, const struct port_set *kept)
{
    struct adoption adoption = {daemon, *kept, clock_now(), 0};
    int error;

    for (unsigned vlan = 0; vlan < VLAN_COUNT; vlan++) {
        adopt_domain(&adoption, vlan, FAMILY_IPV4);
        adopt_domain(&adoption, vlan, FAMILY_IPV6);
    }
    error =
        datapath_saved_memberships(daemon->datapath, adopt_membership, &adoption) ?: adoption.error;
    log_line(LEVEL_INFO, "took over a running datapath with %zu memberships",
             core_usage(daemon->core).memberships);
    if (error) {
        log_line(LEVEL_WARNING,
                 "could not take over everything (%s); flooding until the hosts have answered",
                 strerror(-error));
        core_topology_change(daemon->core, clock_now());
    }
}

static int describe_ports(struct daemon *daemon, struct failure *failure)
{
    const struct port_set *ports = links_ports(daemon->links);
    int error = 0;

    datapath_set_bridge(daemon->datapath, daemon->policy->datapath.agent_down);
    port_set_for_each (number, ports) {
        const struct link_port *port = links_port(daemon->links, number);
        struct port_policy *policy = &daemon->port_policies[number];

        *policy = daemon_port_policy(daemon, daemon->policy, port);
        port_set_put(&daemon->flood_unregistered, number, policy->flood_unregistered);
        daemon_warn_about_port(NULL, port);
        error = error ?: datapath_set_port(daemon->datapath, NULL, port, policy);
    }
    error = error ?: datapath_switch_rules(daemon->datapath, ports, daemon->port_policies);
    if (error)
        return failure_set(failure, EX_OSERR,
                           "cannot write the ports and their rules to the maps: %s",
                           strerror(-error));
    return 0;
}

static int attach_ports(struct daemon *daemon, bool keep_filtering, struct failure *failure)
{
    port_set_for_each (number, links_ports(daemon->links)) {
        if (datapath_attach_port(daemon->datapath, links_port(daemon->links, number), failure))
            return -1;
        if (keep_filtering)
            datapath_heartbeat(daemon->datapath, clock_now());
    }
    return 0;
}

static int start_core(struct daemon *daemon, const struct port_set *kept, struct failure *failure)
{
    core_set_mac(daemon->core, links_bridge(daemon->links)->mac);
    port_set_for_each (number, links_ports(daemon->links)) {
        if (daemon_set_core_port(daemon, links_port(daemon->links, number)))
            return failure_set(failure, EX_OSERR, "out of memory");
    }
    if (datapath_was_adopted(daemon->datapath))
        adopt(daemon, kept);
    daemon_keep_vlans(daemon);
    return 0;
}

static int take_over_from_kernel(struct daemon *daemon, struct failure *failure)
{
    const struct link_bridge *bridge = links_bridge(daemon->links);
    int statics =
        bridge->is_bridge && bridge->snooping ? links_count_static_groups(daemon->links) : 0;
    int error = daemon_disable_snooping(daemon);

    if (error)
        return failure_set(failure, EX_OSERR, "cannot turn off the snooping of %s: %s",
                           bridge->name, strerror(-error));
    if (statics > 0)
        log_line(
            LEVEL_WARNING,
            "%s has %d static MDB entries, which have no effect while its own snooping is off; "
            "list them under 'static' in the policy",
            bridge->name, statics);
    return 0;
}

/* The ports whose joins an adopted table may lack. They get everything now, and must lose nothing
 * before they have been asked. */
static struct port_set unheard_ports(const struct daemon *daemon, const struct port_set *kept)
{
    struct port_set ports = *links_ports(daemon->links);

    if (!datapath_was_adopted(daemon->datapath))
        return (struct port_set){0};
    if (datapath_flows_were_behind(daemon->datapath))
        return ports;
    port_set_for_each (number, kept) {
        if (!datapath_floods_port(daemon->datapath, number, clock_now()))
            port_set_put(&ports, number, false);
    }
    return ports;
}

int daemon_start_datapath(struct daemon *daemon, struct failure *failure)
{
    struct datapath *datapath = daemon->datapath;
    /* Once it floods, it stays so until the reports that queued meanwhile have been read. */
    bool keep_filtering = !datapath_agent_was_down(datapath, clock_now());
    struct port_set kept = datapath_keep_ports(datapath);
    struct port_set unheard = unheard_ports(daemon, &kept);

    datapath_flood_ports(datapath, &unheard, clock_now() + LONGEST_START);
    if (describe_ports(daemon, failure))
        return -1;
    /* An adopted table may have been resized, and is filled before any program reads it. A fresh
     * core starts last, so that every port can be heard answering its first query. */
    if (datapath_was_adopted(datapath) && start_core(daemon, &kept, failure))
        return -1;
    datapath_sync_flows(datapath, daemon->core);
    if (attach_ports(daemon, keep_filtering, failure) || take_over_from_kernel(daemon, failure) ||
        datapath_commit(datapath, failure))
        return -1;
    if (!datapath_was_adopted(datapath) && start_core(daemon, &kept, failure))
        return -1;

    daemon->live = true;
    daemon_write_domains(daemon);
    if (!datapath_was_adopted(datapath))
        return 0;
    /* The ring holds a bounded backlog, but a storm could keep it from ever being empty. */
    for (unsigned i = 0; i < RING_BYTES / RING_BATCH_BYTES && datapath_read_ring(datapath); i++)
        ;
    if (datapath_poll_ring(datapath) && !keep_filtering)
        core_topology_change(daemon->core, clock_now());
    core_refresh(daemon->core, clock_now(), CORE_ALL_VLANS, links_ports(daemon->links));
    datapath_flood_ports(datapath, &unheard, clock_now() + core_refresh_time(daemon->core));
    return 0;
}
