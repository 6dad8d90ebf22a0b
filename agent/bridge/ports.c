// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Keeps the datapath and the core in step with the bridge and its ports. A new port is described
 * to the maps at once, gets its programs in a later turn of the loop, and only then is known to
 * the core, which queries it. */

#include <errno.h>

#include "bridge/internal.h"
#include "bridge/routing.h"

struct core_port_config bridge_port_config(const struct bridge *bridge,
                                           const struct link_port *port)
{
    const struct link_bridge *device = links_bridge(bridge->links);
    struct core_port_config config = {
        .policy = bridge->port_policies[port->number],
        .default_vlan = port->pvid,
        .mtu = port->mtu > TRANSMIT_TAG_ROOM ? port->mtu - TRANSMIT_TAG_ROOM : port->mtu,
        .forwarding = port->forwarding,
        .isolated = port->isolated,
        .wants_everything = port->kind == PORT_KIND_LOCAL && device->wants_everything,
    };

    config.permanent = mdb_members_of(&bridge->permanent, port->number, &config.permanent_count);
    return config;
}

int bridge_set_core_port(struct bridge *bridge, const struct link_port *port)
{
    struct core_port_config config = bridge_port_config(bridge, port);
    int error;

    /* One remote's leave must not end a stream for the others. */
    if (config.policy.remotes == REMOTES_PRUNE && port_is_vxlan(port) &&
        config.policy.leave == LEAVE_IMMEDIATE)
        config.policy.leave = LEAVE_TRACKED;
    error = core_set_port(bridge->core, clock_now(), port->number, &config);
    port_set_put(&bridge->in_core, port->number, true);
    remotes_follow_port(bridge, port);
    return error;
}

void bridge_keep_vlans(struct bridge *bridge)
{
    struct vlan_set wanted = {0};

    bridge->vlans_changed = false;
    if (links_bridge(bridge->links)->vlan_aware) {
        port_set_for_each (number, links_ports(bridge->links)) {
            for (size_t i = 0; i < ARRAY_SIZE(wanted.words); i++)
                wanted.words[i] |= links_port(bridge->links, number)->member.words[i];
        }
    } else {
        vlan_set_put(&wanted, 0, true);
        for (size_t i = 0; i < bridge->policy->vlan_count; i++)
            vlan_set_put(&wanted, bridge->policy->vlans[i].id, true);
    }
    for (unsigned vlan = 0; vlan < VLAN_COUNT; vlan++) {
        bool keep = vlan_set_has(&wanted, vlan);

        if (keep != vlan_set_has(&bridge->kept_vlans, vlan) &&
            core_keep_vlan(bridge->core, clock_now(), vlan, keep) == 0)
            vlan_set_put(&bridge->kept_vlans, vlan, keep);
    }
}

static void schedule_attaching(struct bridge *bridge)
{
    static const struct timeval at_once;

    evtimer_add(bridge->attach_timer, &at_once);
}

static void port_failed(struct bridge *bridge, unsigned number, const char *why)
{
    port_set_put(&bridge->failed, number, true);
    bridge_log_limited(bridge, &bridge->port_log, LEVEL_ERROR, "%s; trying again every second",
                       why);
}

static void refresh_port(struct bridge *bridge, unsigned number, unsigned vlan)
{
    struct port_set just_this = port_set_of(number);

    core_refresh(bridge->core, clock_now(), vlan, &just_this);
}

static int describe_port(struct bridge *bridge, const struct link_port *before,
                         const struct link_port *port)
{
    struct port_policy *policy = &bridge->port_policies[port->number];
    bool has_new_policy = before && (strcmp(before->name, port->name) != 0 ||
                                     bridge_port_settings_differ(before, port));
    bool got_no_streams = policy->routers_get_no_streams;
    unsigned max_groups = policy->max_groups;
    int map_error, core_error = 0, error;
    struct failure failure;

    if (!before || has_new_policy)
        *policy = bridge_port_policy(bridge, port);
    if (policy->flood_unregistered != port_set_has(&bridge->flood_unregistered, port->number) ||
        policy->routers_get_no_streams != got_no_streams) {
        port_set_put(&bridge->flood_unregistered, port->number, policy->flood_unregistered);
        bridge_write_domains(bridge);
    }
    map_error = datapath_set_port(bridge->datapath, before, port, policy);
    if (port_set_has(&bridge->in_core, port->number)) {
        core_error = bridge_set_core_port(bridge, port);
        /* Its former policy may have refused joins. */
        if (has_new_policy &&
            (policy->max_groups > max_groups || strcmp(before->name, port->name) != 0))
            refresh_port(bridge, port->number, CORE_ALL_VLANS);
    }
    error = map_error ?: core_error;
    if (error) {
        failure_set(&failure, EX_OSERR, "cannot set up %s: %s", port->name, strerror(-error));
        port_failed(bridge, port->number, failure.text);
    }
    return error;
}

/* A port that is guarded again gets everything until its hosts have been heard. */
static void follow_gaps(struct bridge *bridge, struct port_set before)
{
    const struct port_set after = datapath_ports_with_gaps(bridge->datapath);

    if (memcmp(&before, &after, sizeof(after)) == 0)
        return;
    port_set_remove_all(&before, &after);
    if (!port_set_is_empty(&before)) {
        datapath_flood_ports(bridge->datapath, &before,
                             clock_now() + core_refresh_time(bridge->core));
        core_refresh(bridge->core, clock_now(), CORE_ALL_VLANS, &before);
    }
    bridge_write_domains(bridge);
}

static void attach_port(struct bridge *bridge, const struct link_port *port)
{
    const struct port_set gaps = datapath_ports_with_gaps(bridge->datapath);
    bool known = port_set_has(&bridge->in_core, port->number);
    struct failure failure;

    if (datapath_attach_port(bridge->datapath, port, &failure)) {
        port_failed(bridge, port->number, failure.text);
    } else if (bridge_set_core_port(bridge, port)) {
        port_failed(bridge, port->number, "out of memory for a new port");
    } else if (known) {
        refresh_port(bridge, port->number, CORE_ALL_VLANS);
    }
    follow_gaps(bridge, gaps);
}

/* One device a turn, so that a thousand new ports do not hold up everything else. */
void bridge_attach_pending(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct bridge *bridge = bridge_wake(context);
    unsigned number = bitmap_next(bridge->pending.words, PORT_COUNT, 0);

    /* Until it is freed it still lists its former ports, which may be another bridge's by now. */
    if (bridge->gone)
        return;
    if (number < PORT_COUNT) {
        port_set_put(&bridge->pending, number, false);
        attach_port(bridge, links_port(bridge->links, number));
        bridge_judge_fast_path(bridge);
    } else if (!datapath_detach_departed(bridge->datapath)) {
        return;
    }
    schedule_attaching(bridge);
}

static void await_programs(struct bridge *bridge, unsigned number)
{
    port_set_put(&bridge->pending, number, true);
    schedule_attaching(bridge);
}

void bridge_follow_hook(struct bridge *bridge, const struct link_port *port)
{
    if (datapath_hook_is_outdated(bridge->datapath, port))
        await_programs(bridge, port->number);
}

void bridge_retry_ports(struct bridge *bridge)
{
    const struct port_set failed = bridge->failed;

    bridge->failed = (struct port_set){0};
    port_set_for_each (number, &failed) {
        if (describe_port(bridge, NULL, links_port(bridge->links, number)) == 0)
            await_programs(bridge, number);
    }
}

static void remove_port(struct bridge *bridge, const struct link_port *port)
{
    bool got_everything = datapath_port_has_gap(bridge->datapath, port->number);

    datapath_remove_port(bridge->datapath, port);
    remotes_remove_port(bridge, port->number);
    if (port_set_has(&bridge->in_core, port->number))
        core_remove_port(bridge->core, clock_now(), port->number);
    /* The next port with this number must not inherit its streams. */
    if (got_everything)
        bridge_write_domains(bridge);
    datapath_flush(bridge->datapath);
    port_set_put(&bridge->in_core, port->number, false);
    bridge_forget_permanent(bridge, port->number);
    port_set_put(&bridge->pending, port->number, false);
    port_set_put(&bridge->failed, port->number, false);
    schedule_attaching(bridge);
}

static void follow_vlans(struct bridge *bridge, const struct link_port *before,
                         const struct link_port *after)
{
    if (!port_set_has(&bridge->in_core, after->number))
        return;
    vlan_set_for_each (vlan, &before->forwarding_in) {
        if (!vlan_set_has(&after->forwarding_in, vlan))
            core_flush_port_vlan(bridge->core, clock_now(), after->number, vlan);
    }
    vlan_set_for_each (vlan, &after->forwarding_in) {
        if (!vlan_set_has(&before->forwarding_in, vlan) ||
            vlan_set_has(&before->untagged, vlan) != vlan_set_has(&after->untagged, vlan) ||
            (vlan == after->pvid && vlan != before->pvid))
            refresh_port(bridge, after->number, vlan);
    }
}

static void on_port_changed(void *context, const struct link_port *before,
                            const struct link_port *after)
{
    struct bridge *bridge = bridge_wake(context);

    if (!before || !after || memcmp(&before->member, &after->member, sizeof(after->member)) != 0)
        bridge->vlans_changed = true;
    if (after) {
        if (describe_port(bridge, before, after) == 0 && !before)
            await_programs(bridge, after->number);
        bridge_follow_hook(bridge, after);
        if (before)
            follow_vlans(bridge, before, after);
    } else if (before) {
        remove_port(bridge, before);
    }
    mdb_port_changed(bridge, before, after);
    if ((!before || before->floods_multicast) != (!after || after->floods_multicast))
        bridge_write_domains(bridge);
    if (!before || !after)
        bridge_log(bridge, LEVEL_DEBUG, "port %s %s", (after ?: before)->name,
                   after ? "added" : "removed");
    bridge_judge_fast_path(bridge);
    routing_follow(bridge);
}

/* The same frames now belong to other VLANs, so nothing that was learned holds. */
static void relearn_everything(struct bridge *bridge)
{
    core_topology_change(bridge->core, clock_now());
    port_set_for_each (number, &bridge->in_core) {
        const struct link_port *port = links_port(bridge->links, number);

        core_remove_port(bridge->core, clock_now(), number);
        if (port)
            bridge_set_core_port(bridge, port);
    }
    bridge->vlans_changed = bridge->permanent_is_stale = true;
}

/* What a port's settings mean depends on some of the bridge's. */
static void review_port_settings(struct bridge *bridge)
{
    port_set_for_each (number, &bridge->in_core) {
        const struct link_port *port = links_port(bridge->links, number);

        if (port && (port->multicast.fast_leave || port->router_in_a_vlan))
            describe_port(bridge, NULL, port);
    }
}

static void on_bridge_changed(void *context, const struct link_bridge *before)
{
    struct bridge *bridge = bridge_wake(context);
    const struct link_bridge *device = links_bridge(bridge->links);

    mdb_bridge_changed(bridge, before);
    if (strcmp(device->name, before->name) != 0)
        bridge->shared->renamed(bridge->shared->context, bridge, before->name);
    if (device->vlan_aware != before->vlan_aware || device->vlan_protocol != before->vlan_protocol)
        relearn_everything(bridge);
    bridge->settings_are_stale = true;
    bridge_follow_settings(bridge);
    review_port_settings(bridge);
    datapath_set_bridge(bridge->datapath, bridge->policy);
    core_set_mac(bridge->core, device->mac);
    if (device->wants_everything != before->wants_everything) {
        bridge_set_core_port(bridge, links_port(bridge->links, PORT_LOCAL));
        bridge_write_domains(bridge);
    }
    bridge_judge_fast_path(bridge);
    routing_follow(bridge);
}

static void on_topology_changed(void *context)
{
    core_topology_change(bridge_wake(context)->core, clock_now());
}

static void on_port_rerouted(void *context, unsigned number)
{
    core_port_rerouted(bridge_wake(context)->core, clock_now(), number);
}

static void on_station_learned(void *context, unsigned number, unsigned vlan, const uint8_t *mac)
{
    core_station_seen(bridge_wake(context)->core, clock_now(), vlan, number, mac, false);
}

static void on_bridge_gone(void *context)
{
    struct bridge *bridge = bridge_wake(context);

    bridge->gone = true;
    bridge->shared->gone(bridge->shared->context, bridge);
}

static void on_filters_changed(void *context, unsigned number)
{
    struct bridge *bridge = bridge_wake(context);
    const struct link_port *port = links_port(bridge->links, number);
    const struct port_set gaps = datapath_ports_with_gaps(bridge->datapath);

    if (port && datapath_port_is_attached(bridge->datapath, number) &&
        !datapath_check_filters(bridge->datapath, port))
        await_programs(bridge, number);
    follow_gaps(bridge, gaps);
    /* This is also the only sign that notifications were lost. */
    remotes_fdb_changed(bridge, number, NULL);
    bridge_judge_fast_path(bridge);
}

static void on_firewall_changed(void *context)
{
    bridge_judge_fast_path(bridge_wake(context));
}

static void on_mdb_changed(void *context, const struct mdb_entry *entry, bool added)
{
    mdb_entry_changed(bridge_wake(context), entry, added);
    bridge_note_mdb(context, entry, added);
    if (!entry)
        remotes_mdb_lost(context);
}

const struct links_callbacks bridge_links_callbacks = {
    .port_changed = on_port_changed,
    .bridge_changed = on_bridge_changed,
    .topology_changed = on_topology_changed,
    .port_rerouted = on_port_rerouted,
    .station_learned = on_station_learned,
    .bridge_gone = on_bridge_gone,
    .filters_changed = on_filters_changed,
    .mdb_changed = on_mdb_changed,
    .vxlan_fdb_changed = remotes_fdb_changed,
    .vxlan_mdb_changed = remotes_mdb_changed,
    .firewall_changed = on_firewall_changed,
};
