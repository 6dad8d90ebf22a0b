// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Read-only views of the core. What a visitor is given is valid during that call only. */
#pragma once

#include "protocol/snoop/core.h"

struct membership_view {
    unsigned vlan;
    unsigned port;
    struct addr group;
    enum filter_mode mode;
    size_t forward_count; /* INCLUDE: the wanted sources. EXCLUDE: those asked for by name. */
    const struct addr *forward;
    size_t block_count;
    const struct addr *block;
    unsigned version; /* the Group Compatibility Mode */
    msec_t expires;   /* when the last timer runs out; MSEC_NEVER for a static member */
    bool is_static;
    size_t host_count; /* explicit tracking */
    const struct addr *hosts;
    bool hosts_complete;
};

enum router_evidence {
    ROUTER_BY_QUERY,
    ROUTER_BY_PIM,
    ROUTER_BY_DVMRP,
    ROUTER_BY_ADVERTISEMENT,
    ROUTER_BY_POLICY,
    ROUTER_BY_SYSTEM,
    ROUTER_BY_ADOPTION,
    ROUTER_EVIDENCE_COUNT
};

/* One per port and kind of evidence. */
struct router_view {
    unsigned vlan;
    enum family family;
    unsigned port;
    enum router_evidence evidence;
    struct addr address; /* unspecified when not learned from a packet */
    msec_t expires;
};

/* What the host side reports upstream: joins, and with proxy reporting the ports' merged state. */
struct upstream_view {
    unsigned vlan;
    struct addr group;
    struct filter filter;
};

struct core_usage {
    size_t groups; /* for a port, the same as its memberships */
    size_t memberships;
    size_t entries; /* what max-entries limits: one per membership and one per source */
};

struct core_usage core_usage(const struct core *core);
struct core_usage core_port_usage(const struct core *core, unsigned port);

/* How many of the port's memberships have run out without a leave. */
uint64_t core_port_expiries(const struct core *core, unsigned port);
/* A group whose hosts on the port went a whole membership without answering, in the last hour. */
const struct addr *core_port_unanswered(const struct core *core, msec_t now, unsigned port);
/* When its last membership of the group ran out. MSEC_NEVER if it ended otherwise, has not ended,
 * or is not among the port's latest expiries. */
msec_t core_expired_at(const struct core *core, unsigned vlan, unsigned port,
                       const struct addr *group);

/* False if the VLAN has no state, in which case it floods. */
bool core_domain(const struct core *core, unsigned vlan, enum family family,
                 struct domain_state *domain);
/* The Group Membership Interval in force, or 0 if the VLAN has no state. */
msec_t core_membership_interval(const struct core *core, unsigned vlan, enum family family);
void core_each_router(const struct core *core, unsigned vlan, enum family family,
                      void (*visit)(void *context, const struct router_view *router),
                      void *context);
/* With a cursor, as core_scan_groups. */
uint64_t core_scan_upstream(const struct core *core, unsigned vlan, enum family family,
                            uint64_t cursor,
                            void (*visit)(void *context, const struct upstream_view *upstream),
                            void *context);

/* Visits a few groups and returns the cursor for the next call; start with 0, and 0 is the end.
 * The core may change between calls: a group that exists throughout is visited exactly once. */
uint64_t core_scan_groups(const struct core *core, uint64_t cursor,
                          void (*visit)(void *context, const struct core_group *group),
                          void *context);
const struct core_group *core_find_group(const struct core *core, unsigned vlan,
                                         const struct addr *address);
unsigned core_group_vlan(const struct core_group *group);
const struct addr *core_group_address(const struct core_group *group);
void core_group_each_membership(const struct core *core, const struct core_group *group,
                                void (*visit)(void *context, const struct membership_view *view),
                                void *context);

/* Forwarding, with static members included. A port "names" a source that is in its filter: the
 * INCLUDE list, or in EXCLUDE mode the blocked list. */
struct group_ports {
    struct port_set members;   /* the filter is not empty */
    struct port_set excluding; /* these get the sources that they do not name */
    struct port_set naming;    /* these name at least one source */
};

void core_group_ports(const struct core_group *group, struct group_ports *ports);
/* The ports that name one source. It goes to `naming` XOR `excluding`. */
void core_group_source_ports(const struct core_group *group, const struct addr *source,
                             struct port_set *naming);
/* Every source of every port's filter, so a source may come more than once. */
void core_group_each_source(const struct core_group *group,
                            void (*visit)(void *context, unsigned port, const struct addr *source),
                            void *context);

const char *flood_cause_name(enum flood_cause cause);    /* a keyword for JSON */
const char *flood_cause_meaning(enum flood_cause cause); /* plain words */
const char *router_evidence_name(enum router_evidence evidence);
const char *core_event_name(enum core_event_kind kind);
/* One sentence without time, port or VLAN, for logs, `monitor` and `replay`. */
void core_event_describe(const struct core_event *event, char *text, size_t size);
