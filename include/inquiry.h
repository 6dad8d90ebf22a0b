// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* How the agent asks the programs what they would do with a flow. It is not pinned. */
#pragma once

#include "maps.h"

enum verdict_cause {
    CAUSE_MEMBER,             /* delivered: an any-source membership */
    CAUSE_SOURCE_MEMBER,      /* delivered: the port asked for this source */
    CAUSE_ROUTER_PORT,        /* delivered */
    CAUSE_LINK_SCOPE,         /* delivered */
    CAUSE_FLOODING,           /* delivered: the domain does not filter */
    CAUSE_ALWAYS_FLOOD,       /* delivered */
    CAUSE_WELL_KNOWN,         /* delivered: such groups flood under a stand-in */
    CAUSE_UNREGISTERED_FLOOD, /* delivered: nobody joined, and the VLAN or the port floods those */
    CAUSE_UNGUARDED,          /* delivered: it can get past the programs of one of the two ports */
    CAUSE_NOT_ATTACHED,       /* delivered: the port has no programs yet */
    CAUSE_SEND_RULE,
    CAUSE_RECEIVE_RULE,
    CAUSE_PORT_BLOCKED, /* the bridge does not forward there: state, VLAN or flood flag */
    CAUSE_SAME_PORT,    /* it arrives by this port, which has no hairpin */
    CAUSE_ISOLATED,
    CAUSE_SOURCE_EXCLUDED,
    CAUSE_NOT_MEMBER,   /* the group is joined, but not here or not for this source */
    CAUSE_UNREGISTERED, /* nobody joined the group */
    CAUSE_UNKNOWN,      /* the kernel would not run the inquiry */
};

struct rule_match {
    __u32 line; /* 0: no rule matches */
    __u32 deny;
};

struct port_answer {
    struct rule_match receive_rule;
    enum verdict_cause membership; /* as if there were no rules */
};

struct inquiry {
    union packet_address source;
    union packet_address group;
    __u32 bridge;
    __u16 vlan;
    __u8 family;
    __u8 link_scope;
    __u32 from; /* PORT_COUNT if unknown */
    __u32 first_port;
    __u32 port_count;

    struct rule_match send_rule;
    struct port_answer ports[PORT_COUNT];
};
