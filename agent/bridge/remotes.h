// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `remotes: prune`. The bridge's core and the programs decide what reaches a VXLAN port, as for any
 * other. Behind that, the device is a switch of its own, whose ports are the remotes in its flood
 * list. A second core keeps their state under the first one's querier, and the device's MDB is its
 * forwarding table. What that table does not cover goes to all remotes.
 *
 *   remotes.c        its life and its turns
 *   remotes_list.c   the device and its flood list
 *   remotes_hear.c   which remote a message is from, and messages that the MDB would hold back
 *   remotes_plan.c   which remotes should get what
 *   remotes_table.c  the device's MDB */
#pragma once

#include <sys/queue.h>

#include "base/group_table.h"
#include "base/log.h"
#include "bridge/remotes_view.h"
#include "events.h"
#include "kernel/vxlan.h"

/* Past this all remotes get everything. */
#define REMOTE_ENTRIES_MAX 131072
#define REMOTES_FULL_MSEC 60000 /* until the next try */

struct remote {
    struct vxlan_remote target;
    msec_t unheard_until;
};

struct remotes_plan {
    const char *flood_reason; /* NULL: the family is pruned */
    struct port_set routers;  /* and the other remotes that get every group */
    bool catches_all;         /* groups without a member go to those alone */
    bool standing_in;
    bool holds; /* some remote is unheard, so what an earlier agent wrote may still be wanted */
};

struct remote_table {
    struct group_table groups; /* of struct written_group */
    TAILQ_HEAD(, written_group) outdated;
    size_t entries;
    bool stale; /* the kernel's may differ */
    bool has_foreign;
    bool was_loaded;
};

struct remotes {
    LIST_ENTRY(remotes) in_bridge;
    struct bridge *bridge;
    unsigned port;
    int device;
    bool is_vxlan;
    unsigned vlan;
    bool saw_tags;

    const char *obstacle; /* why there is no core */
    msec_t read_at;       /* when to read the flood list again */
    bool reads_twice;
    const char *setback; /* why nothing is pruned until `retry_at` */
    msec_t retry_at;

    struct core *core;
    unsigned sender; /* the remote of the message at hand, or PORT_COUNT */
    bool leader_changed;
    bool wants_refresh;  /* the core has called for a General Query */
    bool stations_moved; /* some of `held` may have a remote now */
    struct port_set listed, unheard;
    msec_t heard_at;                /* the earliest unheard_until */
    struct held_message *held[256]; /* the oldest first; any more count for all remotes */
    size_t held_count;

    struct remotes_plan plans[FAMILY_COUNT];
    struct remote_table table;
    struct log_limit log;
    struct remote slots[PORT_COUNT];
};

LIST_HEAD(remotes_list, remotes);

/* remotes.c. The first two come before the former policy is freed. */
void remotes_follow_policy(struct bridge *bridge);
void remotes_follow_port(struct bridge *bridge, const struct link_port *port);
void remotes_remove_port(struct bridge *bridge, unsigned port);
void remotes_domain_changed(struct bridge *bridge);
void remotes_fdb_changed(void *context, unsigned port, const uint8_t *mac);
void remotes_mdb_changed(void *context, unsigned port, const struct vxlan_entry *entry, bool added);
void remotes_mdb_lost(struct bridge *bridge); /* notifications, that is */
/* Clears what an earlier agent left on the ports that are not pruned now. */
void remotes_start(struct bridge *bridge);
void remotes_stop(struct bridge *bridge, bool hand_over);
void remotes_advance(struct bridge *bridge, msec_t now);
/* At the end of a turn. Returns when it has to be called again. */
msec_t remotes_review(struct bridge *bridge);

struct remotes *remotes_of(const struct remotes_list *list, unsigned port); /* or NULL */
void remotes_catch_up(struct remotes *remotes); /* with the bridge's querier */
void remotes_await(struct remotes *remotes, unsigned remote, msec_t duration);
void remotes_set_back(struct remotes *remotes, const char *why, msec_t duration);
bool remotes_write(struct remotes *remotes); /* returns whether there is more */

/* remotes_list.c */
/* PORT_COUNT if it is not listed. */
unsigned remotes_find(const struct remotes *remotes, const struct addr *address);
void remotes_follow_device(struct remotes *remotes); /* starts and stops the core */
void remotes_set_core_ports(struct remotes *remotes);
void remotes_stop_core(struct remotes *remotes);

/* remotes_hear.c */
extern const struct core_callbacks remotes_core_callbacks;
/* Before the bridge's core gets a message: its remote's limits hold in place of the port's. */
void remotes_charge(struct bridge *bridge, const struct ring_event *event);
/* After the bridge's core has had the message. It decodes others into the shared storage. */
void remotes_hear(struct bridge *bridge, const struct ring_event *event, const uint8_t *packet,
                  const struct message *message);
void remotes_hear_move(struct remotes *remotes, const uint8_t mac[MAC_SIZE]);
/* Passes on the held messages whose time has come. Returns when the next one's does. */
msec_t remotes_release_held(struct remotes *remotes);
void remotes_drop_held(struct remotes *remotes);

/* remotes_plan.c */
void remotes_make_plans(struct remotes *remotes);
/* `group` is NULL if no remote has joined, and `source` is unspecified for those not named. */
struct port_set remotes_wanting(const struct remotes *remotes, const struct addr *address,
                                const struct core_group *group, const struct addr *source);

/* remotes_table.c. Those that return an int give 0 or a negative errno. */
int remote_table_init(struct remote_table *table, uint64_t seed);
void remote_table_release(struct remote_table *table);
/* Takes the kernel's entries for what we have written, and deletes ours for unlisted remotes. */
int remote_table_load(struct remotes *remotes);
void remote_table_outdate(struct remotes *remotes, const struct addr *group);
void remote_table_outdate_all(struct remotes *remotes);
/* -EAGAIN if it has to be called again, and -E2BIG past REMOTE_ENTRIES_MAX. */
int remote_table_write(struct remotes *remotes);
/* The remotes of one entry; NULL if there is none. */
const struct port_set *remote_table_find(const struct remote_table *table, const struct addr *group,
                                         const struct addr *source);
