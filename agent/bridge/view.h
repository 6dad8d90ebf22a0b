// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A bridge as the control layer sees it. */
#pragma once

#include "datapath/observe.h"
#include "kernel/links.h"
#include "protocol/snoop/inspect.h"
#include "streams/health.h"

struct bridge;
struct mdb_members;
struct remotes_list;

enum serving_state {
    BRIDGE_WAITING, /* for the interface to appear */
    BRIDGE_SERVED,
    BRIDGE_FAILED,
};

/* Fetch it anew for each turn of the event loop: the bridge may go, and a reload replaces the
 * policy. */
struct bridge_view {
    const char *name;
    enum serving_state state;
    const char *error; /* why it failed */
    const struct routing *routing;
    enum proxy_role proxy_role;
    /* The rest is set only while it is served. */
    const struct policy *policy;
    const struct port_policy *port_policies; /* by number */
    const struct mdb_members *permanent;     /* the administrator's MDB entries */
    const struct remotes_list *remotes;      /* see remotes_view.h */
    const struct core *core;
    const struct links *links;
    const struct datapath *datapath;
    const struct health *health; /* NULL while nothing has been watched */
    msec_t started;
    bool adopted;                        /* took over a datapath that an earlier agent left */
    const char *const *mdb_flood_reason; /* by family; NULL: the bridge copies by its MDB */
    bool fast_path;
    const char *fast_path_reason; /* why it is on or off */
};

struct bridge_view bridge_view(const struct bridge *bridge);
struct scene bridge_scene(const struct bridge_view *view, msec_t now);
/* Visits each name or glob in the policy's `ports` that matches no port of a served bridge now. */
void bridge_each_unmatched(const struct bridge_view *view,
                           void (*visit)(void *context, const char *pattern, unsigned line),
                           void *context);
/* The domain's router ports, without those that mcast_router 0 keeps streams from. */
struct port_set bridge_router_ports(const struct bridge_view *view,
                                    const struct domain_state *domain);
/* As core_join. */
int bridge_join(struct bridge *bridge, unsigned vlan, const struct addr *group,
                const struct filter *filter);
