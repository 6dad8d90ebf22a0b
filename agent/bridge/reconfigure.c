// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A new policy for a running bridge. */

#include <assert.h>
#include <errno.h>

#include "bridge/internal.h"
#include "bridge/routing.h"

int bridge_prepare_policy(struct bridge *bridge, const struct policy *policy)
{
    return datapath_add_flooded(bridge_wake(bridge)->datapath, policy);
}

static void set_flooded(struct bridge *bridge)
{
    int error = datapath_set_flooded(bridge->datapath, bridge->policy);

    if (error)
        bridge_log(bridge, LEVEL_WARNING,
                   "groups that always-flood does not list may flood until the next reload: %s",
                   strerror(-error));
}

void bridge_keep_policy(struct bridge *bridge)
{
    set_flooded(bridge_wake(bridge));
}

void bridge_offer_policy(struct bridge *bridge, struct policy *policy)
{
    assert(bridge->live && !bridge->offered_policy);
    bridge->offered_policy = policy;
}

/* The core asks the hosts again where the former policy may have refused them. */
bool bridge_apply_policy(struct bridge *bridge)
{
    struct policy *former = bridge->policy, *policy = bridge->offered_policy;

    if (!policy)
        return false;
    bridge_wake(bridge);
    bridge->policy = bridge_add_settings(bridge, policy);
    if (bridge->policy != policy)
        policy_free(policy);
    policy = bridge->policy;
    bridge->permanent_is_stale |= policy->link_scope != former->link_scope;
    bridge->offered_policy = NULL;
    core_set_policy(bridge->core, clock_now(), policy);
    remotes_follow_policy(bridge);
    port_set_for_each (number, links_ports(bridge->links)) {
        const struct link_port *port = links_port(bridge->links, number);
        struct port_policy *port_policy = &bridge->port_policies[number];

        *port_policy = bridge_port_policy(bridge, port);
        port_set_put(&bridge->flood_unregistered, number, port_policy->flood_unregistered);
        if (datapath_set_port(bridge->datapath, port, port, port_policy))
            port_set_put(&bridge->failed, number, true);
        if (port_set_has(&bridge->in_core, number) && bridge_set_core_port(bridge, port))
            port_set_put(&bridge->failed, number, true);
        bridge_follow_hook(bridge, port);
    }

    datapath_set_bridge(bridge->datapath, policy);
    set_flooded(bridge);
    if (bridge_set_watches(bridge))
        bridge_log(bridge, LEVEL_ERROR, "cannot watch streams: %s; reload again", strerror(errno));
    bridge_keep_vlans(bridge);
    bridge_follow_link_scope(bridge, false);
    datapath_flush(bridge->datapath);
    bridge_write_domains(bridge);
    routing_follow(bridge);
    bridge_judge_fast_path(bridge);
    bridge_log_unmatched(bridge);
    policy_free(former);
    return true;
}
