// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The agent's hold on the BPF side: loading or adopting it, and everything that writes to it.
 * Functions that return an int give 0 or a negative errno, unless they take a `failure`. */
#pragma once

#include "core/inspect.h"
#include "datapath/observe.h"
#include "events.h"
#include "links/links.h"

/* load.c */

/* Adopts the pinned maps if they are this bridge's and of this layout. Attaches nothing. */
struct datapath *datapath_open(struct links *links, const char *pin_dir,
                               const struct datapath_policy *policy, struct failure *failure);
bool datapath_was_adopted(const struct datapath *datapath);
/* Call when every port has the new programs: from here on the maps are worth adopting. */
int datapath_commit(struct datapath *datapath, struct failure *failure);
/* Detaches, restores the bridge's own snooping and removes the pins. */
void datapath_remove(struct datapath *datapath);
/* Whatever was not removed keeps running. */
void datapath_close(struct datapath *datapath);

/* detach.c */

/* Removes what a dead agent left. `links` is NULL if the interface is gone. Returns 1 if there was
 * something, 0 if not, or -1. */
int datapath_clean_up(struct links *links, const char *pin_dir, const char *interface,
                      struct failure *failure);

/* bridge.c */

/* Call when all that belongs together is written. Until then the programs remember no verdict. */
void datapath_settle(struct datapath *datapath);
void datapath_set_bridge(struct datapath *datapath, enum agent_down agent_down);
void datapath_set_agent_cookie(struct datapath *datapath, uint64_t cookie);
/* Call both once a second: the fast path ends after 3 s, and agent-down applies after 10. */
void datapath_set_fast_path(struct datapath *datapath, msec_t now, bool on);
void datapath_heartbeat(struct datapath *datapath, msec_t now);
bool datapath_agent_was_down(const struct datapath *datapath, msec_t now);

void datapath_set_domain(struct datapath *datapath, const struct domain_state *domain,
                         const struct port_set *unregistered);
/* What an earlier agent left. False if it knew no such domain. */
bool datapath_saved_domain(const struct datapath *datapath, unsigned vlan, enum family family,
                           struct domain_state *domain);
void datapath_clear_domain(struct datapath *datapath, unsigned vlan, enum family family);

/* ports.c */

/* Forgets ports that left while no agent ran, and returns those that still have their number. */
struct port_set datapath_keep_ports(struct datapath *datapath);
/* Adds the port or updates it. `before` is what it was last set to, or NULL. */
int datapath_set_port(struct datapath *datapath, const struct link_port *before,
                      const struct link_port *port, const struct port_policy *policy);
/* Sends these ports all that their rules allow. The fast path has to stay off meanwhile. */
void datapath_flood_ports(struct datapath *datapath, const struct port_set *ports, msec_t until);
bool datapath_floods_port(const struct datapath *datapath, unsigned port, msec_t now);
/* Leaves the programs on the device: see datapath_detach_departed. */
void datapath_remove_port(struct datapath *datapath, const struct link_port *port);
void datapath_count_discard(struct datapath *datapath, unsigned port, enum discard reason);

/* attach.c: attaching and detaching wait for the kernel, some milliseconds for each device. */

int datapath_attach_port(struct datapath *datapath, const struct link_port *port,
                         struct failure *failure);
/* Takes the programs off one device that has left. False if there is none. */
bool datapath_detach_departed(struct datapath *datapath);
bool datapath_port_is_attached(const struct datapath *datapath, unsigned port);
/* After a notification about its TC filters. False if ours are gone, and it needs attaching. */
bool datapath_check_filters(struct datapath *datapath, const struct link_port *port);
void datapath_poll_filters(struct datapath *datapath);
/* A port with another TC ingress program, or PORT_COUNT. */
unsigned datapath_port_with_foreign_filter(const struct datapath *datapath);

/* rule_table.c */

/* For one port, under the policy in force. */
int datapath_set_port_rules(struct datapath *datapath, unsigned port,
                            const struct port_policy *policy);
/* For every port at once, under a new policy. On failure nothing has changed. */
int datapath_switch_rules(struct datapath *datapath, const struct port_set *ports,
                          const struct port_policy policies[PORT_COUNT]);
/* Call once a second: deletes some of the rules that were replaced. */
void datapath_sweep_rules(struct datapath *datapath, msec_t now);

/* flows.c */

/* Queues the writes; they are made in order, at the latest by datapath_flush. */
void datapath_change_filter(struct datapath *datapath, const struct filter_change *change);
void datapath_flush(struct datapath *datapath);
/* 0, or the error that left the flow tables out of step. Multicast floods until they are synced. */
int datapath_flow_error(const struct datapath *datapath);
/* The same, as an earlier agent left it. */
bool datapath_flows_were_behind(const struct datapath *datapath);

/* flow_sync.c */

/* Makes the flow tables equal to the core. Changes are written only from the first call on. */
int datapath_sync_flows(struct datapath *datapath, const struct core *core);

typedef void saved_membership_fn(void *context, unsigned vlan, unsigned port,
                                 const struct addr *group, const struct filter *filter);
/* Works out each port's filters from the flow tables that an earlier agent left. */
int datapath_saved_memberships(const struct datapath *datapath, saved_membership_fn *visit,
                               void *context);

/* ring.c */

/* Bounds the time until timers, clients and the map writes get their turn. */
#define RING_BATCH_BYTES 16384

struct ring_callbacks {
    /* `packet` has event->length bytes. With kind RING_UNPLACED, its VLAN is only a guess. */
    void (*message)(void *context, const struct ring_event *event, const uint8_t *packet);
    void (*lost)(void *context, unsigned port);
};

/* Returns a descriptor that is readable while events wait, or a negative errno. */
int datapath_open_ring(struct datapath *datapath, const struct ring_callbacks *callbacks,
                       void *context);
/* Reads a bounded batch. Returns whether more is waiting. */
bool datapath_read_ring(struct datapath *datapath);
/* Call once a second: reports losses. Returns whether the ring had overflowed. */
bool datapath_poll_ring(struct datapath *datapath);
