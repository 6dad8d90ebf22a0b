// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The routed proxy's verdict on one stream, put into words. */
#pragma once

#include "control/facts.h"

/* Adds `cause`, `reason` and `remedy` to a row about a stream between two served interfaces. */
bool route_describe(json_t *row, enum route_cause cause, const struct bridge_view *from,
                    const struct bridge_view *to, const struct addr *source,
                    const struct addr *group);
/* Adds `upstream`, `reported` and `note` to a row about a group at a downstream interface. */
bool route_describe_join(json_t *row, const struct bridge_view *downstream,
                         const struct addr *group, bool is_joined);
/* Adds `route` to a row of `explain` on a downstream interface, unless the stream starts there. A
 * stream that is not routed to the interface is then not `delivered`. False when out of memory. */
bool route_explain(json_t *row, const struct bridge_view *view, msec_t now,
                   const struct flow_question *question, bool any_source);
/* The ports that have joined a group, as far as the proxy counts them. */
struct port_set route_listeners(const struct bridge_view *view, const struct core_group *group);
