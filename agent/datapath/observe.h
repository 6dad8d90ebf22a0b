// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Read-only views of the live maps and hooks. */
#pragma once

#include "base/addr.h"
#include "base/sets.h"
#include "discard.h"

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
/* Why that is not the hook the policy asks for; empty if it is. */
const char *datapath_port_hook_note(const struct datapath *datapath, unsigned port);
const char *datapath_tc_kind(const struct datapath *datapath); /* tcx or clsact */
const char *datapath_pin_path(const struct datapath *datapath);
uint64_t datapath_write_failures(const struct datapath *datapath);

/* A stream that arrived lately, wanted or not. */
struct traffic_view {
    unsigned vlan;
    struct addr source;
    struct addr group;
    unsigned port; /* where it last arrived */
    uint64_t packets, bytes;
    uint64_t packet_rate, byte_rate; /* per second, over the last whole second */
};

#define TRAFFIC_SLOTS 32768

/* False if the slot is empty. */
bool datapath_traffic_at(const struct datapath *datapath, unsigned slot, struct traffic_view *view);
bool datapath_traffic_find(const struct datapath *datapath, unsigned vlan,
                           const struct addr *source, const struct addr *group,
                           struct traffic_view *view);

enum verdict_cause {
    CAUSE_MEMBER,             /* delivered: an any-source membership */
    CAUSE_SOURCE_MEMBER,      /* delivered: the port asked for this source */
    CAUSE_ROUTER_PORT,        /* delivered */
    CAUSE_LINK_SCOPE,         /* delivered */
    CAUSE_FLOODING,           /* delivered: the domain does not filter */
    CAUSE_UNREGISTERED_FLOOD, /* delivered: nobody joined, and the VLAN or the port floods those */
    CAUSE_NOT_ATTACHED,       /* delivered: the port has no programs yet */
    CAUSE_SEND_RULE,
    CAUSE_RECEIVE_RULE,
    CAUSE_PORT_BLOCKED, /* the bridge does not forward there: state, VLAN or flood flag */
    CAUSE_SAME_PORT,    /* it arrives by this port, which has no hairpin */
    CAUSE_ISOLATED,
    CAUSE_SOURCE_EXCLUDED,
    CAUSE_NOT_MEMBER,   /* the group is joined, but not here or not for this source */
    CAUSE_UNREGISTERED, /* nobody joined the group */
};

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

/* What the BPF programs would do, worked out from the live maps. */
struct verdict datapath_explain(const struct datapath *datapath,
                                const struct flow_question *question, unsigned port);
/* The ports for which datapath_explain says delivered, at the cost of few look-ups. */
void datapath_receivers(const struct datapath *datapath, const struct flow_question *question,
                        struct port_set *ports);
