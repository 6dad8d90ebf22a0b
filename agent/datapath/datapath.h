// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The agent's hold on the BPF side: loading or adopting it, and everything that writes to it.
 *
 * A struct datapath_object has what an agent's bridges share: the programs, the ring and the rules.
 * A struct datapath is one bridge's: its id, its tables (include/maps.h), its pins and its hooks.
 * The tables hold the forwarding state of RFC 4541 section 2.1.2.
 *
 *   object.c, load.c, inherit.c, detach.c, pins.c   start, takeover and clean-up
 *   tables.c, growth.c, directory.c                 a bridge's maps, and their sizes
 *   bridge.c, ports.c, flooded.c, rule_table.c      settings, domains, ports and rules
 *   flows.c, flow_sync.c, flow_key.c, stations.c    memberships
 *   attach.c, hooks.c, tc_filters.c, guard.c        programs on devices
 *   xdp_ports.c, permits.c                          the agent's part in XDP's forwarding
 *   ring.c, ring_pairing.c, unconfirmed.c           messages on their way to the agent
 *   demand.c, ledger.c                              the kernel's own snooping
 *   observe.c, explain.c                            read-only views
 *
 * Functions that return an int give 0 or a negative errno, unless they take a `failure`. */
#pragma once

#include "datapath/observe.h"
#include "events.h"
#include "kernel/links.h"
#include "protocol/snoop/inspect.h"

/* object.c */

/* What all bridges share. Call it before privileges go: bridges then need CAP_BPF and CAP_NET_ADMIN
 * alone. `pin_dir` must outlive it. The programs for tunnels are loaded only on request. */
struct datapath_object *datapath_object_open(const char *pin_dir, bool for_tunnels,
                                             struct failure *failure);
bool datapath_object_serves_tunnels(const struct datapath_object *object);
/* After its bridges. */
void datapath_object_close(struct datapath_object *object);

/* load.c */

/* Adopts the pinned maps if they are this bridge's and of a known layout. Attaches nothing. */
struct datapath *datapath_open(struct datapath_object *object, struct links *links,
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
void datapath_end_change(struct datapath *datapath);
void datapath_set_bridge(struct datapath *datapath, const struct policy *policy);
void datapath_filter_link_scope(struct datapath *datapath, bool on);
bool datapath_filters_link_scope(
    const struct datapath *datapath); /* also as an earlier agent left it */
void datapath_set_agent_cookie(struct datapath *datapath, uint64_t cookie);
/* Call both once a second: the fast path ends after 3 s, and agent-down applies after 10. */
void datapath_set_fast_path(struct datapath *datapath, msec_t now, bool on, bool dropping);
void datapath_heartbeat(struct datapath *datapath, msec_t now);
bool datapath_agent_was_down(const struct datapath *datapath, msec_t now);

void datapath_set_domain(struct datapath *datapath, const struct domain_state *domain,
                         const struct port_set *unregistered);
/* What an earlier agent left. False if it knew no such domain. */
bool datapath_saved_domain(const struct datapath *datapath, unsigned vlan, enum family family,
                           struct domain_state *domain);
void datapath_clear_domain(struct datapath *datapath, unsigned vlan, enum family family);

/* demand.c */

struct domains_summary {
    bool filtering; /* all of them */
    bool standing_in, floods_unregistered;
    struct port_set receivers; /* of groups that they have not joined */
};

struct domains_summary datapath_summarise_domains(const struct datapath *datapath,
                                                  enum family family);
/* Whether a stream has lately been the bridge's to copy, or would better have been. */
bool datapath_bridge_copied(const struct datapath *datapath, enum family family, msec_t now,
                            msec_t within);
/* Whether a stream has lately been flooded for being in a VLAN without a domain. */
bool datapath_saw_stray(const struct datapath *datapath, msec_t now, msec_t within);
void datapath_set_leased(struct datapath *datapath, enum family family, bool leased);
/* mcast_snooping as the administrator has it. */
bool datapath_restores_snooping(const struct datapath *datapath);
void datapath_set_restores_snooping(struct datapath *datapath, bool on);
struct ledger *datapath_ledger(struct datapath *datapath);
int datapath_undo_ledger(struct datapath *datapath, bool snooping);

/* flooded.c */

/* Lists the family's groups that flood whatever is joined. Returns their number, or more than
 * `room` if they do not fit. */
size_t flooded_groups(const struct policy *policy, enum family family, bool standing_in,
                      struct addr *groups, size_t room);
/* Adds the policy's `always-flood` to what floods already. Once that has succeeded, setting the
 * same policy can fail only to flood less. */
int datapath_add_flooded(struct datapath *datapath, const struct policy *policy);
int datapath_set_flooded(struct datapath *datapath, const struct policy *policy);

/* ports.c */

/* Forgets ports that left while no agent ran, and returns those that still have their number. */
struct port_set datapath_keep_ports(struct datapath *datapath);
/* Adds the port or updates it. `before` is what it was last set to, or NULL. A new port's rules
 * must be of the set that was switched to last. */
int datapath_set_port(struct datapath *datapath, const struct link_port *before,
                      const struct link_port *port, const struct port_policy *policy);
/* Sends these ports all that their rules allow. The fast path has to stay off meanwhile. */
void datapath_flood_ports(struct datapath *datapath, const struct port_set *ports, msec_t until);
bool datapath_floods_port(const struct datapath *datapath, unsigned port, msec_t now);
/* Leaves the programs on the device: see datapath_detach_departed. */
void datapath_remove_port(struct datapath *datapath, const struct link_port *port);
void datapath_count_discard(struct datapath *datapath, unsigned port, enum discard reason);

/* attach.c: attaching and detaching wait for the kernel, some milliseconds for each device. */

/* Until it is set to NULL, datapath_attach_ahead and datapath_remove call `pause` after each wait.
 * It may do anything but write to this datapath, or open or close one. */
void datapath_set_pause(struct datapath *datapath, void (*pause)(void *context), void *context);
/* Before any port is set. Gives a device that has no programs ours, which let everything pass until
 * datapath_attach_port. That then has nothing to wait for, and is the one to report a failure. */
void datapath_attach_ahead(struct datapath *datapath, unsigned port, enum hook_choice hook);
int datapath_attach_port(struct datapath *datapath, const struct link_port *port,
                         struct failure *failure);
/* Takes the programs off one device that has left. False if there is none. */
bool datapath_detach_departed(struct datapath *datapath);
bool datapath_port_is_attached(const struct datapath *datapath, unsigned port);
/* Whether its policy or MTU has changed so that it needs attaching again. */
bool datapath_hook_is_outdated(const struct datapath *datapath, const struct link_port *port);
void datapath_poll_filters(struct datapath *datapath);
bool datapath_has_foreign_filter(const struct datapath *datapath, unsigned port);
/* A port with another TC ingress program, or PORT_COUNT. */
unsigned datapath_port_with_foreign_filter(const struct datapath *datapath);

/* guard.c */

/* After a notification about its TC filters. False if ours are gone, and it needs attaching. */
bool datapath_check_filters(struct datapath *datapath, const struct link_port *port);
/* Those that packets can cross past our programs. When they change, write the domains again. */
struct port_set datapath_ports_with_gaps(const struct datapath *datapath);

/* xdp_ports.c */

/* Call once a second: counts the copies that listeners have dropped. */
void datapath_poll_xdp(struct datapath *datapath);

/* rule_table.c */

/* A flow may be denied by a send rule before a reload and by a receive rule after it, or the other
 * way round. A packet that met one policy at ingress and the other at egress would slip through. So
 * a reload installs the new rules, begins the switch, sets every port of every bridge, waits for
 * packets while both policies hold, ends the switch, and frees the former rules. */
struct rule_set;

/* These three block, and may run in another thread, one at a time. */

/* Writes every list of the file. On failure nothing is left. */
int datapath_rules_install(struct datapath_object *object, const struct policy *file,
                           struct rule_set **installed);
/* An RCU grace period: every packet that was on its way has then left the bridge. */
void datapath_wait_for_packets(void);
/* `set` may be NULL. */
void datapath_rules_free(const struct datapath_object *object, struct rule_set *set);

/* Takes `set` over, and returns the former one, or NULL. */
struct rule_set *datapath_rules_begin_switch(struct datapath_object *object, struct rule_set *set);
void datapath_rules_end_switch(struct datapath_object *object);

/* stations.c: the listeners behind a port with mcast_to_unicast. */

struct station_group {
    int ifindex;
    unsigned vlan;
    const struct addr *address;
};

struct station_report {
    const uint8_t *mac;
    const struct record *record;
    msec_t now, until;
    bool stands_for_others; /* the group goes as multicast until then */
};

/* When the port's membership begins, and when it ends. */
void datapath_begin_stations(struct datapath *datapath, const struct station_group *group);
void datapath_end_stations(struct datapath *datapath, const struct station_group *group);
void datapath_note_station(struct datapath *datapath, const struct station_group *group,
                           const struct station_report *report);
/* Of one port, or with 0 of all. */
void datapath_forget_stations(struct datapath *datapath, int ifindex);

/* growth.c */

/* Call once a second: makes more slots if a stream has found none. */
void datapath_poll_streams(struct datapath *datapath);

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
    /* Whether a message counts although no copy of it has come out of the bridge. */
    bool (*counts_unseen)(void *context, const struct ring_event *event, const uint8_t *packet);
    void (*announced)(void *context, const struct ring_event *event);
    void (*stray)(void *context); /* see datapath_saw_stray */
    void (*lost)(void *context, unsigned port);
    /* A batch had events of this bridge, which may have changed its maps and its deadline. */
    void (*woken)(void *context);
};

/* Readable while events of any bridge wait. */
int datapath_object_ring_fd(const struct datapath_object *object);
/* Hands a bounded batch of events to their bridges. Returns whether more is waiting. */
bool datapath_object_read_ring(struct datapath_object *object);

int datapath_open_ring(struct datapath *datapath, const struct ring_callbacks *callbacks,
                       void *context);
/* As datapath_object_read_ring, and does what was due for this bridge. */
bool datapath_read_ring(struct datapath *datapath);
/* After datapath_commit: hands over what the earlier programs had put into their ring. */
void datapath_read_saved_ring(struct datapath *datapath);
/* When to read again, even if no event comes. */
msec_t datapath_ring_deadline(const struct datapath *datapath);
/* Call once a second: reports losses. Returns whether the ring had overflowed. */
bool datapath_poll_ring(struct datapath *datapath);
