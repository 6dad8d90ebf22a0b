// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What a role in the proxy asks of an interface and of its ports. */

#include "bridge/internal.h"
#include "bridge/routing.h"
#include "policy/proxy.h"

enum proxy_role routing_role(const struct bridge *bridge)
{
    return policy_proxy_role(routing_policy(bridge->shared->routing), bridge->name);
}

int routing_check_tunnel(const struct bridge *bridge, struct failure *failure)
{
    if (!links_bridge(bridge->links)->is_tunnel)
        return 0;
    if (bridge->policy->proxy_role == PROXY_NONE)
        return failure_set(failure, EX_USAGE,
                           "%s is not an Ethernet device; name a bridge or an Ethernet interface, "
                           "or list it under 'proxy' in the policy",
                           bridge->name);
    if (!datapath_object_serves_tunnels(bridge->shared->datapath))
        return failure_set(failure, EX_CONFIG,
                           "%s is a tunnel, and the agent was started without 'proxy'; restart it "
                           "(SIGUSR2, then run again)",
                           bridge->name);
    return 0;
}

static bool takes_all(const struct bridge *bridge)
{
    const struct policy *policy = bridge->offered_policy ?: bridge->policy;

    return policy->proxy_role == PROXY_UPSTREAM ||
           (policy->proxy_role == PROXY_DOWNSTREAM && policy_routes_from_downstream(policy));
}

/* Streams are routed where the machine receives them, after the bridge has had its say. A router
 * port gets every stream on every path, so no shortcut can take one away first. */
struct port_policy routing_port_policy(const struct bridge *bridge, const struct link_port *port,
                                       struct port_policy policy)
{
    bool is_upstream = (bridge->offered_policy ?: bridge->policy)->proxy_role == PROXY_UPSTREAM;
    /* A `router: never` that matches every port must not cut the only way to the provider. */
    bool may_lead_to_router = port->kind == PORT_KIND_WIRE || policy.router == ROUTER_AUTO;

    if (port->kind == PORT_KIND_LOCAL ? takes_all(bridge) : is_upstream && may_lead_to_router) {
        policy.router = ROUTER_ALWAYS;
        policy.routers_get_no_streams = false;
        policy.flood_unregistered = true;
    }
    if (links_bridge(bridge->links)->is_tunnel)
        policy.hook = HOOK_CHOICE_TC;
    return policy;
}
