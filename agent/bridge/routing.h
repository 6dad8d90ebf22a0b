// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The routed proxy's wiring.
 *
 *   routing.c          which of its interfaces are served, and the programs' plan
 *   routing_reports.c  the downstream joins, as requests at the upstream interfaces
 *   routing_role.c     what a role asks of an interface and its ports
 */
#pragma once

#include "bridge/bridge.h"

/* These four are the daemon's. `file` must stay until it is replaced. */
struct routing *routing_new(struct datapath_object *object, const struct policy *file);
/* Every interface that was there at the start has been tried, so the merged joins are complete. */
void routing_begin(struct routing *routing);
void routing_set_policy(struct routing *routing, const struct policy *file);
void routing_free(struct routing *routing);

/* For the control layer. */
const struct policy *routing_policy(const struct routing *routing);
/* Fills in the view of one of the proxy's served interfaces. False if there is no such one. */
bool routing_view(const struct routing *routing, const char *name, struct bridge_view *view);
/* The version that an upstream interface reports in. */
unsigned routing_version(const struct routing *routing, const char *name, enum family family);

/* The rest is for a bridge to call. */

/* It has started, has a new policy, or its device or addresses have changed. */
void routing_follow(struct bridge *bridge);
/* It is about to stop. Unless it hands over, the groups that it has a part in are left. */
void routing_remove(struct bridge *bridge, bool hand_over);
enum proxy_role routing_role(const struct bridge *bridge);
/* Fails for a tunnel that cannot be served. */
int routing_check_tunnel(const struct bridge *bridge, struct failure *failure);
void routing_filter_changed(struct bridge *bridge, const struct filter_change *change);
void routing_domain_changed(struct bridge *bridge, const struct domain_state *domain);
/* Lays what the interface's role needs over a port's policy. */
struct port_policy routing_port_policy(const struct bridge *bridge, const struct link_port *port,
                                       struct port_policy policy);
