// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Keeps the datapath and the core in step with the bridge and its ports. A new port is described
 * to the maps at once, gets its programs in a later turn of the loop, and only then is known to
 * the core, which queries it. */

#include <errno.h>

#include "daemon/internal.h"

struct port_policy daemon_port_policy(const struct daemon *daemon, const struct policy *policy,
                                      const struct link_port *port)
{
    /* On a plain interface the policy is for the wire alone. */
    if (port->number == PORT_LOCAL && !links_bridge(daemon->links)->is_bridge)
        return (struct port_policy){.max_groups = POLICY_UNLIMITED,
                                    .max_sources = POLICY_UNLIMITED,
                                    .igmp_rate = POLICY_UNLIMITED};
    return policy_for_port(policy, port->name);
}

int daemon_set_core_port(struct daemon *daemon, const struct link_port *port)
{
    const struct link_bridge *bridge = links_bridge(daemon->links);
    const struct core_port_config config = {
        .policy = daemon->port_policies[port->number],
        .default_vlan = port->pvid,
        .mtu = port->mtu > TRANSMIT_TAG_ROOM ? port->mtu - TRANSMIT_TAG_ROOM : port->mtu,
        .forwarding = port->forwarding,
        .isolated = port->isolated,
        .wants_everything =
            port->number == PORT_LOCAL && bridge->is_bridge && bridge->wants_everything,
    };
    int error = core_set_port(daemon->core, clock_now(), port->number, &config);

    port_set_put(&daemon->in_core, port->number, true);
    return error;
}

void daemon_warn_about_port(const struct link_port *before, const struct link_port *port)
{
    if (port->number == PORT_LOCAL)
        return;
    if (port->multicast_to_unicast && !(before && before->multicast_to_unicast))
        log_line(LEVEL_WARNING,
                 "%s: mcast_to_unicast (multicast-to-unicast) has no effect while the bridge's own "
                 "snooping is off",
                 port->name);
    if (!port->floods_multicast && !(before && !before->floods_multicast))
        log_line(LEVEL_WARNING,
                 "%s gets no multicast, not even groups it joins, until mcast_flood is on and "
                 "proxy_arp is off",
                 port->name);
}

void daemon_keep_vlans(struct daemon *daemon)
{
    struct vlan_set wanted = {0};

    daemon->vlans_changed = false;
    if (links_bridge(daemon->links)->vlan_aware) {
        port_set_for_each (number, links_ports(daemon->links)) {
            for (size_t i = 0; i < ARRAY_SIZE(wanted.words); i++)
                wanted.words[i] |= links_port(daemon->links, number)->member.words[i];
        }
    } else {
        vlan_set_put(&wanted, 0, true);
        for (size_t i = 0; i < daemon->policy->vlan_count; i++)
            vlan_set_put(&wanted, daemon->policy->vlans[i].id, true);
    }
    for (unsigned vlan = 0; vlan < VLAN_COUNT; vlan++) {
        bool keep = vlan_set_has(&wanted, vlan);

        if (keep != vlan_set_has(&daemon->kept_vlans, vlan) &&
            core_keep_vlan(daemon->core, clock_now(), vlan, keep) == 0)
            vlan_set_put(&daemon->kept_vlans, vlan, keep);
    }
}

static void schedule_attaching(struct daemon *daemon)
{
    static const struct timeval at_once;

    evtimer_add(daemon->attach_timer, &at_once);
}

static void port_failed(struct daemon *daemon, unsigned number, const char *why)
{
    port_set_put(&daemon->failed, number, true);
    log_limited(&daemon->port_log, LEVEL_ERROR, "%s; trying again every second", why);
}

static void refresh_port(struct daemon *daemon, unsigned number, unsigned vlan)
{
    struct port_set just_this = port_set_of(number);

    core_refresh(daemon->core, clock_now(), vlan, &just_this);
}

static int describe_port(struct daemon *daemon, const struct link_port *before,
                         const struct link_port *port)
{
    struct port_policy *policy = &daemon->port_policies[port->number];
    bool renamed = before && strcmp(before->name, port->name) != 0;
    int rules_error = 0, map_error, core_error = 0, error;
    struct failure failure;

    if (!before || renamed) {
        *policy = daemon_port_policy(daemon, daemon->policy, port);
        rules_error = datapath_set_port_rules(daemon->datapath, port->number, policy);
    }
    if (policy->flood_unregistered != port_set_has(&daemon->flood_unregistered, port->number)) {
        port_set_put(&daemon->flood_unregistered, port->number, policy->flood_unregistered);
        daemon_write_domains(daemon);
    }
    map_error = datapath_set_port(daemon->datapath, before, port, policy);
    if (port_set_has(&daemon->in_core, port->number)) {
        core_error = daemon_set_core_port(daemon, port);
        /* Its former name's policy may have refused joins. */
        if (renamed)
            refresh_port(daemon, port->number, CORE_ALL_VLANS);
    }
    error = rules_error ?: map_error ?: core_error;
    if (error) {
        failure_set(&failure, EX_OSERR, "cannot set up %s: %s", port->name, strerror(-error));
        port_failed(daemon, port->number, failure.text);
    }
    return error;
}

static void attach_port(struct daemon *daemon, const struct link_port *port)
{
    bool known = port_set_has(&daemon->in_core, port->number);
    struct failure failure;

    if (datapath_attach_port(daemon->datapath, port, &failure)) {
        port_failed(daemon, port->number, failure.text);
    } else if (daemon_set_core_port(daemon, port)) {
        port_failed(daemon, port->number, "out of memory for a new port");
    } else if (known) {
        refresh_port(daemon, port->number, CORE_ALL_VLANS);
    }
}

/* One device a turn, so that a thousand new ports do not hold up everything else. */
void daemon_attach_pending(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct daemon *daemon = context;
    unsigned number = bitmap_next(daemon->pending.words, PORT_COUNT, 0);

    if (number < PORT_COUNT) {
        port_set_put(&daemon->pending, number, false);
        attach_port(daemon, links_port(daemon->links, number));
        daemon_judge_fast_path(daemon);
    } else if (!datapath_detach_departed(daemon->datapath)) {
        return;
    }
    schedule_attaching(daemon);
}

static void await_programs(struct daemon *daemon, unsigned number)
{
    port_set_put(&daemon->pending, number, true);
    schedule_attaching(daemon);
}

void daemon_retry_ports(struct daemon *daemon)
{
    const struct port_set failed = daemon->failed;

    daemon->failed = (struct port_set){0};
    port_set_for_each (number, &failed) {
        if (describe_port(daemon, NULL, links_port(daemon->links, number)) == 0)
            await_programs(daemon, number);
    }
}

static void remove_port(struct daemon *daemon, const struct link_port *port)
{
    datapath_remove_port(daemon->datapath, port);
    if (port_set_has(&daemon->in_core, port->number))
        core_remove_port(daemon->core, clock_now(), port->number);
    /* The next port with this number must not inherit its streams. */
    datapath_flush(daemon->datapath);
    port_set_put(&daemon->in_core, port->number, false);
    port_set_put(&daemon->pending, port->number, false);
    port_set_put(&daemon->failed, port->number, false);
    schedule_attaching(daemon);
}

static void follow_vlans(struct daemon *daemon, const struct link_port *before,
                         const struct link_port *after)
{
    if (!port_set_has(&daemon->in_core, after->number))
        return;
    vlan_set_for_each (vlan, &before->forwarding_in) {
        if (!vlan_set_has(&after->forwarding_in, vlan))
            core_flush_port_vlan(daemon->core, clock_now(), after->number, vlan);
    }
    vlan_set_for_each (vlan, &after->forwarding_in) {
        if (!vlan_set_has(&before->forwarding_in, vlan) ||
            vlan_set_has(&before->untagged, vlan) != vlan_set_has(&after->untagged, vlan) ||
            (vlan == after->pvid && vlan != before->pvid))
            refresh_port(daemon, after->number, vlan);
    }
}

static void on_port_changed(void *context, const struct link_port *before,
                            const struct link_port *after)
{
    struct daemon *daemon = context;

    if (!before || !after || memcmp(&before->member, &after->member, sizeof(after->member)) != 0)
        daemon->vlans_changed = true;
    if (after) {
        daemon_warn_about_port(before, after);
        if (describe_port(daemon, before, after) == 0 && !before)
            await_programs(daemon, after->number);
        if (before)
            follow_vlans(daemon, before, after);
    } else if (before) {
        remove_port(daemon, before);
    }
    if (!before || !after)
        log_line(LEVEL_DEBUG, "port %s %s", (after ?: before)->name, after ? "added" : "removed");
    daemon_judge_fast_path(daemon);
}

int daemon_disable_snooping(struct daemon *daemon)
{
    const struct link_bridge *bridge = links_bridge(daemon->links);

    return bridge->is_bridge && bridge->snooping ? links_set_snooping(daemon->links, false) : 0;
}

/* The same frames now belong to other VLANs, so nothing that was learned holds. */
static void relearn_everything(struct daemon *daemon)
{
    core_topology_change(daemon->core, clock_now());
    port_set_for_each (number, &daemon->in_core) {
        const struct link_port *port = links_port(daemon->links, number);

        core_remove_port(daemon->core, clock_now(), number);
        if (port)
            daemon_set_core_port(daemon, port);
    }
    daemon->vlans_changed = true;
}

static void on_bridge_changed(void *context, const struct link_bridge *before)
{
    struct daemon *daemon = context;
    const struct link_bridge *bridge = links_bridge(daemon->links);

    if (bridge->is_bridge && bridge->snooping) {
        log_limited(&daemon->snooping_log, LEVEL_WARNING,
                    "the bridge's own snooping was turned on; turning it off again");
        daemon_disable_snooping(daemon);
    }
    if (strcmp(bridge->name, before->name) != 0)
        log_limited(&daemon->port_log, LEVEL_WARNING,
                    "%s is now called %s; -i and the pinned maps follow at the next start",
                    before->name, bridge->name);
    if (bridge->vlan_aware != before->vlan_aware || bridge->vlan_protocol != before->vlan_protocol)
        relearn_everything(daemon);
    datapath_set_bridge(daemon->datapath, daemon->policy->datapath.agent_down);
    core_set_mac(daemon->core, bridge->mac);
    if (bridge->wants_everything != before->wants_everything) {
        daemon_set_core_port(daemon, links_port(daemon->links, PORT_LOCAL));
        daemon_write_domains(daemon);
    }
    daemon_judge_fast_path(daemon);
}

static void on_topology_changed(void *context)
{
    core_topology_change(((struct daemon *)context)->core, clock_now());
}

static void on_bridge_gone(void *context)
{
    struct daemon *daemon = context;

    log_line(LEVEL_ERROR, "%s is gone, or has become a port; start again when it is back",
             links_bridge(daemon->links)->name);
    daemon->stopping = true;
    daemon->exit_code = EX_UNAVAILABLE;
    event_base_loopbreak(daemon->base);
}

static void on_filters_changed(void *context, unsigned number)
{
    struct daemon *daemon = context;
    const struct link_port *port = links_port(daemon->links, number);

    if (port && datapath_port_is_attached(daemon->datapath, number) &&
        !datapath_check_filters(daemon->datapath, port))
        await_programs(daemon, number);
    daemon_judge_fast_path(daemon);
}

const struct links_callbacks daemon_links_callbacks = {
    .port_changed = on_port_changed,
    .bridge_changed = on_bridge_changed,
    .topology_changed = on_topology_changed,
    .bridge_gone = on_bridge_gone,
    .filters_changed = on_filters_changed,
};
