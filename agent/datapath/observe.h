// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Read-only views of the live maps and hooks. */
#pragma once

#include "base/addr.h"
#include "base/sets.h"
#include "base/util.h"
#include "discard.h"
#include "inquiry.h"

struct datapath;

struct port_counters {
    uint64_t messages;  /* IGMP, MLD and PIM hellos copied to the agent */
    uint64_t fast_path; /* packets that arrived here and were copied past the bridge */
    uint64_t slow_path; /* multicast packets that arrived here and went through the bridge */
    uint64_t untracked; /* packets whose flow found no room in the traffic table */
    uint64_t discards[DISCARD_COUNT]; /* in BPF and in the agent together */
};

void datapath_port_counters(const struct datapath *datapath, unsigned port,
                            struct port_counters *counters);

/* xdp, xdp-generic, tc, or none while the port has no programs. */
const char *datapath_port_hook(const struct datapath *datapath, unsigned port);
/* What is in the way of its programs, or why that is not the hook the policy asks for. */
const char *datapath_port_hook_note(const struct datapath *datapath, unsigned port);
/* Why its native XDP does not forward the streams that arrive, or NULL. */
const char *datapath_port_xdp_obstacle(const struct datapath *datapath, unsigned port);
/* Whether packets can cross it without meeting the programs, and so escape its rules. */
bool datapath_port_is_unguarded(const struct datapath *datapath, unsigned port);
/* The same although it is attached, because of another filter or qdisc. */
bool datapath_port_has_gap(const struct datapath *datapath, unsigned port);
/* False on a kernel with TCX, where such a qdisc is not in the way. */
bool datapath_port_has_ingress_qdisc(const struct datapath *datapath, unsigned port);
const char *datapath_tc_kind(const struct datapath *datapath); /* tcx or clsact */
const char *datapath_pin_path(const struct datapath *datapath);
/* The bridge goes by its MDB: see bridge/mdb.h. */
bool datapath_is_leased(const struct datapath *datapath, enum family family);
uint64_t datapath_write_failures(const struct datapath *datapath);

/* A stream that arrived lately, wanted or not. */
struct traffic_view {
    unsigned vlan;
    struct addr source;
    struct addr group;
    unsigned port; /* where it last arrived */
    uint64_t packets, bytes;
    uint64_t packet_rate, byte_rate; /* per second, over the last whole second */
    msec_t silent_since;             /* the end of the second of its latest packet */
    const char *path;                /* xdp, tc or bridge */
    const char *path_reason;         /* why it is not xdp, or NULL */
};

#define TRAFFIC_SLOTS 32768

/* False if the slot is empty. */
bool datapath_traffic_at(const struct datapath *datapath, unsigned slot, struct traffic_view *view);
bool datapath_traffic_find(const struct datapath *datapath, unsigned vlan,
                           const struct addr *source, const struct addr *group,
                           struct traffic_view *view);

struct verdict {
    bool delivered;
    enum verdict_cause cause;
    unsigned rule_line; /* the denying rule; when delivered, the allowing receive rule or 0 */
};

struct flow_question {
    unsigned vlan;
    struct addr source;
    struct addr group;
    unsigned from; /* the port it arrives by, or PORT_COUNT if unknown */
};

/* What the BPF programs would do, by their own account. */
struct verdict datapath_explain(const struct datapath *datapath,
                                const struct flow_question *question, unsigned port);
/* The ports for which datapath_explain says delivered, at the cost of one system call. */
void datapath_receivers(const struct datapath *datapath, const struct flow_question *question,
                        struct port_set *ports);

/* Whether it is one of the discovery and timing groups that flood under a stand-in. */
bool datapath_is_discovery_group(struct addr group);
