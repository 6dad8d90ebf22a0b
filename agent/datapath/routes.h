// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The routed proxy's part of the maps: see include/routes.h. */
#pragma once

#include "datapath/datapath.h"

/* An interface in the plan. */
struct route_member {
    const char *name;
    uint32_t bridge; /* its id */
    int ifindex;
};

struct route_member datapath_route_member(const struct datapath *datapath, const char *name);
/* Lets the programs go by an earlier agent's tables for an interface that is not taken over yet, so
 * that those that are lose no packet for it. False if there are none. */
bool datapath_borrow_route(struct datapath_object *object, const char *name,
                           struct route_member *member);
void datapath_return_route(struct datapath_object *object, const struct route_member *member);
void datapath_set_routes(struct datapath_object *object, const struct policy *policy,
                         const struct route_member *members, size_t count);

/* Writes the role, and what the links say of the interface. */
void datapath_set_route_link(struct datapath *datapath, enum proxy_role role);
/* An earlier agent's programs stay on the interfaces that this one does not serve. After these
 * calls they route nothing to the interface, or to any that is taken over. */
void datapath_end_former_route(struct datapath *datapath);
void datapath_end_former_routes(struct datapath_object *object);
void datapath_clear_route_link(struct datapath *datapath);
void datapath_set_route_election(struct datapath *datapath, enum family family, bool lost);

/* What an interface has discarded in the last minute. */
struct route_trouble {
    unsigned too_big_length; /* of the latest packet that was too large to leave by it, or 0 */
    bool ttl_expired;        /* a wanted packet came in with a TTL of 1 */
};

struct route_trouble datapath_route_trouble(const struct datapath *datapath, msec_t now);

/* What the programs would do with a packet of a fitting size and TTL, by their own account. */
enum route_cause datapath_explain_route(const struct datapath *from, const struct datapath *to,
                                        const struct addr *source, const struct addr *group);
