// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What routing.c and routing_reports.c share. */
#pragma once

#include "bridge/internal.h"
#include "datapath/routes.h"

/* An interface that the policy names. The slot lasts while the device comes and goes. */
struct route_slot {
    char name[IF_NAMESIZE]; /* empty: the slot is free */
    enum proxy_role role;
    struct bridge *bridge; /* NULL unless it is served */
    unsigned vlan;
    bool is_borrowed;
    struct route_member borrowed;
    /* What the upstream routers last knew. */
    unsigned versions[FAMILY_COUNT];
    struct addr addresses[FAMILY_COUNT];
    bool was_up;
};

struct routing {
    struct datapath_object *object;
    const struct policy *policy;
    bool has_begun;
    struct log_limit memory_log;
    struct route_slot slots[ROUTE_LINKS];
};

/* NULL if there is none. The empty name finds a free one. */
struct route_slot *route_slot_named(const struct routing *routing, const char *name);

/* Makes or withdraws all requests that the interface has a part in. */
void route_reports_exchange(struct routing *routing, const struct route_slot *slot,
                            bool withdrawing);
void route_reports_renew(struct routing *routing);
/* Withdraws them for an interface that is about to leave its slot. */
void route_reports_leave(struct routing *routing, struct route_slot *slot);
void route_reports_follow_uplink(const struct routing *routing, struct route_slot *slot,
                                 bool is_new);
