// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the files of the daemon share. The daemon is the wiring: links and the ring buffer feed
 * the core, and the core's answers go to the maps and the wire. */
#pragma once

#include <event2/event.h>

#include "base/clock.h"
#include "base/log.h"
#include "daemon/daemon.h"
#include "daemon/process.h"
#include "daemon/transmit.h"
#include "datapath/datapath.h"

enum {
    SIGNAL_COUNT = 4
};

struct daemon {
    const struct daemon_options *options;
    struct policy *policy;
    struct event_base *base;
    struct links *links;
    struct firewall *firewall;
    struct datapath *datapath;
    struct core *core;
    struct control *control;
    struct transmitter *transmitter;
    struct instance_lock lock;
    struct notifier notifier;

    struct event *signals[SIGNAL_COUNT];
    struct event *ring, *tick, *core_timer, *attach_timer;
    msec_t core_deadline; /* what core_timer is set for */
    msec_t started;
    bool live; /* start-up is over: the core's changes go to the maps */
    bool stopping, handing_over;
    int exit_code;

    struct port_policy port_policies[PORT_COUNT];
    struct port_set pending; /* ports that wait for their programs */
    struct port_set failed;  /* ports to try again at the next tick */
    struct port_set in_core;
    struct port_set flood_unregistered;
    struct vlan_set kept_vlans;
    struct vlan_set reported_anonymously; /* and warned of it */
    bool vlans_changed;

    bool fast_path;
    char fast_path_reason[256], logged_fast_path_reason[256];
    uint64_t reloads, failed_reloads;

    struct message_storage storage;
    struct log_limit discard_logs[DISCARD_COUNT];
    struct log_limit event_logs[EVENT_NO_ADDRESS + 1][FAMILY_COUNT];
    struct log_limit port_log, snooping_log, flow_log, repair_log, ring_log, report_log;
};

/* ports.c */
extern const struct links_callbacks daemon_links_callbacks;
struct port_policy daemon_port_policy(const struct daemon *daemon, const struct policy *policy,
                                      const struct link_port *port);
int daemon_set_core_port(struct daemon *daemon, const struct link_port *port);
void daemon_warn_about_port(const struct link_port *before, const struct link_port *port);
void daemon_keep_vlans(struct daemon *daemon);
void daemon_attach_pending(evutil_socket_t fd, short what, void *context);
void daemon_retry_ports(struct daemon *daemon);
int daemon_disable_snooping(struct daemon *daemon);

/* protocol.c */
extern const struct core_callbacks daemon_core_callbacks;
extern const struct ring_callbacks daemon_ring_callbacks;
void daemon_write_domains(struct daemon *daemon);

/* event_log.c */
void daemon_log_event(struct daemon *daemon, const struct core_event *event);

/* safeguards.c */
void daemon_judge_fast_path(void *daemon);

/* start.c */
int daemon_start_datapath(struct daemon *daemon, struct failure *failure);

/* reload.c */
struct policy *daemon_load_policy(const struct daemon_options *options, policy_report_fn *report,
                                  void *context);
