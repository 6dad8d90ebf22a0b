// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Whether the fast path may run: only while nothing is present that it would skip. What concerns
 * single packets (port state, isolation, VLANs, MTU) is tested in bpf/fast_path.h. */

#include "daemon/internal.h"
#include "links/firewall.h"

/* What `fast-path: on` cannot override, because packets would go astray. */
static bool find_bridge_obstacle(const struct daemon *daemon, char *text, size_t size)
{
    const struct link_bridge *bridge = links_bridge(daemon->links);

    if (!bridge->is_bridge)
        return snprintf(text, size, "%s is not a bridge", bridge->name);
    if (bridge->snooping)
        return snprintf(text, size, "the bridge's own snooping is on");
    port_set_for_each (number, links_ports(daemon->links)) {
        const struct link_port *port = links_port(daemon->links, number);

        if (!datapath_port_is_attached(daemon->datapath, number))
            return snprintf(text, size, "%s has no programs yet", port->name);
        if (datapath_floods_port(daemon->datapath, number, clock_now()))
            return snprintf(text, size, "%s gets everything until its hosts have answered",
                            port->name);
        if (port->offloaded)
            return snprintf(text, size, "a switch chip forwards for %s", port->name);
        if (port->vlan_tunnel)
            return snprintf(text, size, "%s maps VLANs to tunnels", port->name);
    }
    return false;
}

static bool find_filter_obstacle(const struct daemon *daemon, char *text, size_t size)
{
    const char *firewall = firewall_obstacle(daemon->firewall);
    unsigned filtered = datapath_port_with_foreign_filter(daemon->datapath);

    if (firewall)
        return snprintf(text, size, "%s", firewall);
    if (filtered < PORT_COUNT)
        return snprintf(text, size, "%s has another TC ingress filter",
                        links_port(daemon->links, filtered)->name);
    return false;
}

static bool decide(const struct daemon *daemon, char *reason, size_t size)
{
    enum fast_path_mode mode = daemon->policy->datapath.fast_path;
    char obstacle[200];

    if (mode == FAST_PATH_OFF) {
        snprintf(reason, size, "the policy has fast-path: off");
        return false;
    }
    if (find_bridge_obstacle(daemon, reason, size))
        return false;
    if (!find_filter_obstacle(daemon, obstacle, sizeof(obstacle))) {
        snprintf(reason, size, "nothing is present that it would skip");
        return true;
    }
    snprintf(reason, size, "%s%s",
             mode == FAST_PATH_ON ? "forced by fast-path: on, and skips this: " : "", obstacle);
    return mode == FAST_PATH_ON;
}

void daemon_judge_fast_path(void *context)
{
    struct daemon *daemon = context;

    if (!daemon->live)
        return;
    daemon->fast_path = decide(daemon, daemon->fast_path_reason, sizeof(daemon->fast_path_reason));
    datapath_set_fast_path(daemon->datapath, clock_now(), daemon->fast_path);
    /* A new port switches it off for a moment, which is not worth a line. */
    if (!port_set_is_empty(&daemon->pending) ||
        strcmp(daemon->fast_path_reason, daemon->logged_fast_path_reason) == 0)
        return;
    log_line(LEVEL_INFO, "fast path %s: %s", daemon->fast_path ? "on" : "off",
             daemon->fast_path_reason);
    memcpy(daemon->logged_fast_path_reason, daemon->fast_path_reason,
           sizeof(daemon->fast_path_reason));
}
