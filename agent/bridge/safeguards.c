// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Whether the fast path may run: only while nothing is present that it would skip. What concerns
 * single packets (port state, isolation, VLANs, MTU) is tested in bpf/forward/fast_path.h. */

#include "bridge/internal.h"

/* Only the bridge delivers locally, so all packets of the bridge device's VLANs then go through it.
 * Returns why, or NULL. */
static const char *why_local_takes_everything(const struct bridge *bridge)
{
    const struct port_policy *policy = &bridge->port_policies[PORT_LOCAL];

    if (!links_port(bridge->links, PORT_LOCAL)->forwarding)
        return NULL;
    if (policy->router == ROUTER_ALWAYS)
        return "has router: always";
    if (policy->router == ROUTER_AUTO && links_bridge(bridge->links)->wants_everything)
        return "is promiscuous or all-multicast (a capture, or multicast routing)";
    return NULL;
}

static bool has_vlan_without_local(const struct bridge *bridge)
{
    const struct vlan_set *own = &links_port(bridge->links, PORT_LOCAL)->forwarding_in;

    if (!links_bridge(bridge->links)->vlan_aware)
        return false;
    for (size_t i = 0; i < ARRAY_SIZE(own->words); i++)
        if (bridge->kept_vlans.words[i] & ~own->words[i])
            return true;
    return false;
}

/* What `fast-path: on` cannot override, because packets would go astray. */
static bool find_bridge_obstacle(const struct bridge *bridge, char *text, size_t size)
{
    const struct link_bridge *device = links_bridge(bridge->links);
    const char *local = why_local_takes_everything(bridge);

    if (links_port(bridge->links, PORT_LOCAL)->kind != PORT_KIND_LOCAL)
        return snprintf(text, size, "%s is not a bridge", device->name);
    if (device->runs_mrp)
        return snprintf(text, size, "MRP blocks ports without notice");
    if (local && !has_vlan_without_local(bridge))
        return snprintf(text, size, "%s %s, and only the bridge delivers to it", device->name,
                        local);
    if (datapath_port_has_gap(bridge->datapath, PORT_LOCAL))
        return snprintf(text, size, "%s is unguarded, and so gets every stream", device->name);
    port_set_for_each (number, links_ports(bridge->links)) {
        const struct link_port *port = links_port(bridge->links, number);

        if (!datapath_port_is_attached(bridge->datapath, number))
            return snprintf(text, size, "%s has no programs yet", port->name);
        if (datapath_floods_port(bridge->datapath, number, clock_now()))
            return snprintf(text, size, "%s gets everything until its hosts have answered",
                            port->name);
        if (port->offloaded)
            return snprintf(text, size, "a switch chip forwards for %s", port->name);
        if (port->vlan_tunnel)
            return snprintf(text, size, "%s maps VLANs to tunnels", port->name);
    }
    return false;
}

static bool find_filter_obstacle(const struct bridge *bridge, char *text, size_t size)
{
    const char *firewall = links_firewall_obstacle(bridge->links);
    unsigned filtered = datapath_port_with_foreign_filter(bridge->datapath);

    if (firewall)
        return snprintf(text, size, "%s", firewall);
    if (links_bridge(bridge->links)->counts_vlans)
        return snprintf(text, size, "the bridge counts each VLAN's packets (vlan_stats_enabled)");
    if (filtered < PORT_COUNT)
        return snprintf(text, size, "%s has another TC ingress filter",
                        links_port(bridge->links, filtered)->name);
    return false;
}

static bool decide(const struct bridge *bridge, char *reason, size_t size)
{
    enum fast_path_mode mode = bridge->policy->datapath.fast_path;
    const char *local = why_local_takes_everything(bridge);
    char obstacle[200];

    if (mode == FAST_PATH_OFF) {
        snprintf(reason, size, "the policy has fast-path: off");
        return false;
    }
    if (find_bridge_obstacle(bridge, reason, size))
        return false;
    if (!find_filter_obstacle(bridge, obstacle, sizeof(obstacle))) {
        if (local)
            snprintf(reason, size, "not in the VLANs of %s, which %s",
                     links_bridge(bridge->links)->name, local);
        else
            snprintf(reason, size, "nothing is present that it would skip");
        return true;
    }
    snprintf(reason, size, "%s%s",
             mode == FAST_PATH_ON ? "forced by fast-path: on, and skips this: " : "", obstacle);
    return mode == FAST_PATH_ON;
}

/* Whether nothing could see a packet that the bridge would copy to no port. */
static bool may_drop_early(const struct bridge *bridge)
{
    char unused[200];

    return bridge->policy->datapath.fast_path != FAST_PATH_OFF &&
           !find_bridge_obstacle(bridge, unused, sizeof(unused)) &&
           !(links_firewall_stages(bridge->links) & STAGE_ENTRY) &&
           !links_bridge(bridge->links)->counts_vlans &&
           datapath_port_with_foreign_filter(bridge->datapath) == PORT_COUNT;
}

static bool is_off_for_good(const struct bridge *bridge)
{
    char unused[200];

    return !bridge->fast_path && (bridge->policy->datapath.fast_path == FAST_PATH_OFF ||
                                  find_filter_obstacle(bridge, unused, sizeof(unused)));
}

void bridge_judge_fast_path(struct bridge *bridge)
{
    if (!bridge->live)
        return;
    bridge->fast_path = decide(bridge, bridge->fast_path_reason, sizeof(bridge->fast_path_reason));
    datapath_set_fast_path(bridge->datapath, clock_now(), bridge->fast_path,
                           bridge->fast_path || may_drop_early(bridge));
    bridge->bridge_copies_all = is_off_for_good(bridge);
    bridge->mdb.review = true;
    /* A new port switches it off for a moment, which is not worth a line. */
    if (!port_set_is_empty(&bridge->pending) ||
        strcmp(bridge->fast_path_reason, bridge->logged_fast_path_reason) == 0)
        return;
    bridge_log(bridge, LEVEL_INFO, "fast path %s: %s", bridge->fast_path ? "on" : "off",
               bridge->fast_path_reason);
    memcpy(bridge->logged_fast_path_reason, bridge->fast_path_reason,
           sizeof(bridge->fast_path_reason));
}
