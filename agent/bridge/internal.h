// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the files of a bridge share. They are the wiring: links and the ring buffer feed the core,
 * and the core's answers go to the maps and the wire. */
#pragma once

#include <event2/event.h>

#include "base/clock.h"
#include "base/log.h"
#include "bridge/bridge.h"
#include "bridge/mdb.h"
#include "bridge/mdb_members.h"
#include "bridge/remotes.h"
#include "datapath/datapath.h"
#include "kernel/transmit.h"

struct bridge {
    const struct bridge_shared *shared;
    const char *name;
    void *owner;
    const char *error; /* why it is not served */

    /* From here on, all is zero until the interface is found. */
    struct policy *policy, *offered_policy;
    struct links *links;
    struct datapath *datapath;
    struct core *core;
    struct transmitter *transmitter;
    struct route_slot *route_slot; /* NULL unless it takes part in the routed proxy */

    struct event *core_timer, *attach_timer, *turn_end;
    msec_t core_deadline; /* what core_timer is set for */
    msec_t started;
    bool live; /* start-up is over: the core's changes go to the maps */
    bool gone;

    struct port_policy port_policies[PORT_COUNT];
    struct port_set pending; /* ports that wait for their programs */
    struct port_set failed;  /* ports to try again at the next tick */
    struct port_set in_core;
    struct port_set flood_unregistered;
    struct vlan_set kept_vlans;
    struct vlan_set reported_anonymously; /* and warned of it */
    bool vlans_changed;
    bool table_is_behind; /* as the core was last told */

    bool settings_are_stale, permanent_is_stale;
    struct mdb_members permanent;
    msec_t permanent_not_before; /* for the next reading */
    msec_t link_scope_due; /* when the hosts have told their link-scope groups; 0 if those flood */
    bool filters_link_scope;

    struct health *health; /* from the first policy with `watch` on */
    struct event *watch_timer;
    msec_t drops_sampled_at;
    struct log_limit stream_logs[STREAM_ABSENT + 1];

    struct mdb mdb;
    struct remotes_list remotes;
    bool bridge_copies_all; /* the fast path is off, and not just for a moment */
    bool fast_path;
    char fast_path_reason[256], logged_fast_path_reason[256];

    struct log_limit discard_logs[DISCARD_COUNT];
    struct log_limit event_logs[EVENT_NO_ADDRESS + 1][FAMILY_COUNT];
    struct log_limit port_log, flow_log, repair_log, ring_log, report_log, settings_log;
};

#define bridge_log(bridge, level, format, ...) \
    log_line(level, "%s: " format, bridge_name(bridge), ##__VA_ARGS__)
#define bridge_log_limited(bridge, limit, level, format, ...) \
    log_limited(limit, level, "%s: " format, bridge_name(bridge), ##__VA_ARGS__)

/* bridge.c */
const char *bridge_name(const struct bridge *bridge);
/* Whatever may change the maps or the core's deadline begins with this, which has them seen to at
 * the end of the loop's turn. So an idle bridge costs the others nothing. Returns `context`. */
struct bridge *bridge_wake(void *context);

/* ports.c */
extern const struct links_callbacks bridge_links_callbacks;
struct core_port_config bridge_port_config(const struct bridge *bridge,
                                           const struct link_port *port);
int bridge_set_core_port(struct bridge *bridge, const struct link_port *port);
void bridge_keep_vlans(struct bridge *bridge);
void bridge_attach_pending(evutil_socket_t fd, short what, void *context);
/* Has the port attached again soon, if its policy or MTU calls for another hook. */
void bridge_follow_hook(struct bridge *bridge, const struct link_port *port);
void bridge_retry_ports(struct bridge *bridge);

/* settings.c */
struct port_policy bridge_port_policy(const struct bridge *bridge, const struct link_port *port);
bool bridge_port_settings_differ(const struct link_port *a, const struct link_port *b);
/* A new policy, with the bridge's settings. Out of memory it is `policy` itself, and a later
 * bridge_follow_settings makes up for that. */
struct policy *bridge_add_settings(struct bridge *bridge, struct policy *policy);
void bridge_follow_settings(struct bridge *bridge); /* if settings_are_stale */
/* What the programs go by: a port with mcast_router 0 is no router port to them. */
struct domain_state bridge_forwarding_state(const struct bridge *bridge,
                                            const struct domain_state *domain);
/* Starts to filter link-scope groups if the policy says so, once the hosts have been asked. */
void bridge_follow_link_scope(struct bridge *bridge, bool hosts_are_known);

/* permanent.c */
void bridge_note_mdb(void *context, const struct mdb_entry *entry, bool added);
void bridge_follow_permanent(struct bridge *bridge);                /* if permanent_is_stale */
void bridge_forget_permanent(struct bridge *bridge, unsigned port); /* it has left */

/* takeover.c */
/* For a fresh core that knows the ports and VLANs, before the kernel's snooping is changed. */
void bridge_take_over_table(struct bridge *bridge);

/* protocol.c */
extern const struct core_callbacks bridge_core_callbacks;
extern const struct ring_callbacks bridge_ring_callbacks;
void bridge_write_domains(struct bridge *bridge);

/* event_log.c */
void bridge_log_event(struct bridge *bridge, const struct core_event *event);

/* unmatched.c */
void bridge_log_unmatched(const struct bridge *bridge);

/* safeguards.c */
void bridge_judge_fast_path(struct bridge *bridge);

/* stations.c */
void stations_change_filter(struct bridge *bridge, const struct filter_change *change);
/* After the core has had the message. */
void stations_hear(struct bridge *bridge, const struct ring_event *event,
                   const struct message *message);

/* start.c */
int bridge_attach_ahead(struct bridge *bridge, struct failure *failure);
int bridge_start_datapath(struct bridge *bridge, struct failure *failure);

/* unseen.c */
bool bridge_counts_unseen(void *context, const struct ring_event *event, const uint8_t *packet);

/* watch.c */
int bridge_set_watches(struct bridge *bridge); /* 0 or a negative errno */
/* Somebody has begun or ceased to want the group. */
void bridge_watch_group(struct bridge *bridge, unsigned vlan, const struct addr *group);
void bridge_watch_event(struct bridge *bridge, const struct core_event *event);
