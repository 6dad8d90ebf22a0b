// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The bridge's own table, the MDB. While it is a superset of ours, the bridge copies a packet only
 * to ports that may want it, and TC egress gives the exact verdict.
 *
 * The kernel goes by its MDB only while it knows a querier. We set its mcast_querier_interval to 0,
 * so that it forgets every real one at once, and feign one for a few seconds at a time: the lease.
 * Without a lease, and so soon after the agent has died, it floods. With one, our memberships are
 * permanent entries and the ports that get more than they join are its router ports, so none of
 * its timers matters. Only beside a port with mcast_flood off does a lease outlast the agent.
 *
 *   mdb_plan.c     what the kernel should be doing, and why
 *   mdb.c          its settings and the lease
 *   mdb_entries.c  its entries
 *   datapath/ledger.c undoes it all */
#pragma once

#include "bridge/view.h"
#include "datapath/ledger.h"
#include "kernel/mdb_read.h"

/* Past these the bridge floods. Writing an entry takes some microseconds. */
#define MDB_ENTRIES_MAX 32768
#define MDB_FLOODED_GROUPS_MAX 32
/* How long we go by a packet that no MDB would send to all who want it. */
#define STRAY_REMEMBERED 300000

enum mdb_mode {
    MDB_UNTOUCHED, /* as the administrator has set it */
    MDB_OFF,
    MDB_SNOOPING, /* it learns, and goes by its table in the families that are leased */
};

struct mdb_plan {
    enum mdb_mode mode;
    const char *flood_reason[FAMILY_COUNT]; /* NULL: the family is leased */

    bool members_only; /* a port has mcast_flood off, and gets nothing without a lease */
    struct port_set routers;
    size_t flooded_count; /* groups that get an entry for every port */
    struct addr flooded[MDB_FLOODED_GROUPS_MAX];
};

struct mdb_keys {
    size_t count, room;
    struct mdb_key *keys; /* sorted */
    bool incomplete;
};

struct mdb {
    struct mdb_plan plan;
    bool review;             /* the plan may be outdated */
    bool settings_stale;     /* the kernel's settings may differ from the plan's */
    bool entries_stale;      /* likewise its entries */
    struct mdb_keys foreign; /* the administrator's permanent entries */

    const char *setback; /* why nothing is leased until `retry_at` */
    msec_t retry_at;
    msec_t renew_at;
    struct port_set routers; /* as the kernel has them */
    unsigned writes;         /* in this second */

    /* Without link-scope groups. */
    size_t memberships[FAMILY_COUNT], local_memberships[FAMILY_COUNT];
    struct vlan_set joined_vlans; /* that have ever had a membership */
    struct log_limit log;
};

static inline bool mdb_plan_leases(const struct mdb_plan *plan, enum family family)
{
    return plan->mode == MDB_SNOOPING && !plan->flood_reason[family];
}

/* mdb_plan.c */
void mdb_make_plan(const struct bridge *bridge, struct mdb_plan *plan);

/* mdb.c */
/* Brings the kernel in step with whatever has been marked in struct mdb. */
void mdb_review(struct bridge *bridge);
void mdb_tick(struct bridge *bridge);
void mdb_bridge_changed(struct bridge *bridge, const struct link_bridge *before);
void mdb_port_changed(struct bridge *bridge, const struct link_port *before,
                      const struct link_port *after);
void mdb_query_seen(struct bridge *bridge, const struct message *query);
void mdb_set_back(struct bridge *bridge, const char *why, msec_t duration);
/* As the administrator has set them. These two need the datapath open. */
struct bridge_settings mdb_original_settings(const struct bridge *bridge);
struct port_settings mdb_original_port_settings(const struct bridge *bridge,
                                                const struct link_port *port);

/* mdb_entries.c */
bool bridge_mdb_is_ours(const struct bridge *bridge, const struct mdb_entry *entry);
/* Call it before the flow tables get the change. */
void mdb_change_filter(struct bridge *bridge, const struct filter_change *change);
/* Makes our entries those that the plan calls for. -EAGAIN if it has to be called again. */
int mdb_sync_entries(struct bridge *bridge);
/* After a notification about a permanent entry. NULL: some were lost. */
void mdb_entry_changed(struct bridge *bridge, const struct mdb_entry *entry, bool added);
