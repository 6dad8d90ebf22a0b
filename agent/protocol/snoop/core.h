// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The protocol core: a snooping switch (RFC 4541, 4286 and 4604) for every VLAN and both families,
 * built on the router side and the host side. It does no I/O and reads no clock. Messages and the
 * time go in; the callbacks and the next deadline come out. A callback may use inspect.h, and
 * nothing in this header.
 *
 * A struct domain is one family in one VLAN, with its own querier, router ports and host side.
 *
 *   core.c, state.c       the core's life and clock, and struct core
 *   vlan.c, domain.c      a domain's life, and its decision to filter
 *   ports.c, join_list.c  ports and their static members
 *   receive.c, report.c   the checks on a message, and on each of its records
 *   change.c              telling the owner that a membership has changed
 *   expiries.c            the trace of memberships that ran out
 *   querier.c             our role in the election
 *   general_query.c       our General Queries
 *   leave.c, probe.c      our specific queries, after a leave and before an expiry
 *   router_ports.c        where routers are
 *   relay.c               reports for routers that the bridge does not bring them to
 *   proxy_reporting.c     what the host side is asked to report
 *   follower.c            a second core, for the ports behind one port
 *   listeners.c           noticing that a listener has moved
 *   demand.c              who wants a stream
 *   inspect.c, describe.c read-only views, and events in words
 */
#pragma once

#include "base/filter.h"
#include "base/sets.h"
#include "policy/policy.h"
#include "protocol/router/election.h"

/* Sources in one request to the host side. */
#define CORE_JOIN_MAX_SOURCES 4096

struct core;
struct core_group;

enum flood_cause {
    FLOOD_NONE,       /* filtering */
    FLOOD_NO_QUERIER, /* nobody queries, so memberships would run out */
    FLOOD_LEARNING,   /* hosts are still answering the first query */
    FLOOD_TOPOLOGY,   /* hosts are still answering after a spanning-tree change */
    /* These two only the core's owner can know: see core_callbacks.flood_cause. */
    FLOOD_TABLE_BEHIND,    /* the forwarding table lacks some of what the core holds */
    FLOOD_HOSTS_UNREACHED, /* we query, and cannot reach every host */
    FLOOD_CAUSE_COUNT
};

enum report_path {
    REPORTS_FLOOD, /* no querier is known, so a router may be behind any port */
    REPORTS_ROUTERS,
    REPORTS_PROXIED, /* hosts' reports stop at the switch */
    /* We query, and a router may be behind any port. Older reports would silence hosts there, so
     * they go to router ports only, and the core passes them on to the rest. */
    REPORTS_SPREAD,
};

struct domain_state {
    unsigned vlan;
    enum family family;
    enum flood_cause flood;
    enum report_path reports;
    struct querier_state querier;
    struct port_set routers; /* learned and configured */
    bool standing_in;        /* mode auto is the only querier */
    bool older_ssm;          /* hosts cannot name sources, so their older reports count in SSM */
    bool speaks_for_local;   /* the local stack's reports stop here, and are merged with ours */
};

enum core_event_kind {
    EVENT_JOIN,    /* a port begins to want a group */
    EVENT_CHANGE,  /* it wants other sources than before */
    EVENT_LEAVE,   /* it stops, after a leave or with the port */
    EVENT_EXPIRE,  /* it stops because nobody answered */
    EVENT_DISCARD, /* a message or a record was set aside, wholly or in part */
    EVENT_QUERIER, /* another querier, or none: see `address` and `version` */
    EVENT_ROUTER_ADDED,
    EVENT_ROUTER_REMOVED,
    EVENT_FILTERING,
    EVENT_FLOODING,
    EVENT_OLDER_QUERIER, /* a General Query of `version`, older than querier.version */
    EVENT_NEWER_QUERIER, /* one that is newer than querier.version */
    EVENT_OLDER_HOST,    /* a group fell back to compatibility mode `version` */
    EVENT_NO_ADDRESS,    /* we began to query from 0.0.0.0 */
};

struct core_event {
    enum core_event_kind kind;
    unsigned vlan;
    enum family family;
    unsigned port;               /* PORT_COUNT when it concerns no port */
    const struct addr *group;    /* or NULL */
    const struct addr *address;  /* the reporter, querier or router; or NULL */
    const struct filter *filter; /* JOIN, CHANGE */
    enum discard reason;         /* DISCARD */
    unsigned rule_line;          /* DISCARD_JOIN_DENIED */
    enum flood_cause flood;      /* FLOODING */
    unsigned version;
};

/* What a port wants of a group, static members included, went from `before` to `after`. */
struct filter_change {
    unsigned vlan;
    unsigned port;
    const struct addr *address;
    const struct core_group *group; /* already holds `after`; valid even if that emptied it */
    struct filter before;
    struct filter after;
};

/* Any callback may be NULL. */
struct core_callbacks {
    void (*filter_changed)(void *context, const struct filter_change *change);
    /* Any field changed, deadlines included. A domain that is removed floods. */
    void (*domain_changed)(void *context, const struct domain_state *domain);
    /* The owner leaves out ports that are not in the VLAN, and encodes the message. */
    void (*send)(void *context, unsigned vlan, const struct port_set *ports,
                 const struct message *message);
    void (*event)(void *context, const struct core_event *event);
    /* Our own address in a domain; false if there is none. querier.address overrides it. */
    bool (*own_address)(void *context, unsigned vlan, enum family family, struct addr *address);
    /* For require-local-source: whether an IPv4 address is in a subnet of the VLAN. */
    bool (*is_local_source)(void *context, unsigned vlan, const struct addr *address);
    /* Why a domain that could filter must not, or FLOOD_NONE. See core_review_flooding. */
    enum flood_cause (*flood_cause)(void *context, const struct domain_state *domain);
};

/* What a stand-in does with a port's memberships that have never answered a query. */
enum unanswered {
    UNANSWERED_KEPT,
    UNANSWERED_BORROWED,  /* they are copies of the leader's, and last only as long as those */
    UNANSWERED_FORGOTTEN, /* their hosts may be answering on another port */
};

struct core_port_config {
    struct port_policy policy;
    /* Static members beside the policy's. A list that changes must have another address. */
    size_t permanent_count;
    const struct policy_join *permanent;
    unsigned default_vlan; /* for static members, and on PORT_LOCAL for joins */
    unsigned mtu;
    bool forwarding;       /* one that stops for long loses what was learned on it */
    bool wants_everything; /* a router port by the system's word, such as a local routing daemon */
    bool isolated; /* the bridge passes nothing between two isolated ports, queries included */
    enum unanswered unanswered;
};

/* `policy` must outlive its use: until core_free, or until it and every port's policy are
 * replaced. `seed` starts the random delays and the hash tables. */
struct core *core_new(const struct policy *policy, const struct core_callbacks *callbacks,
                      void *context, uint64_t seed);
void core_free(struct core *core);
/* Keeps all memberships. Follow it with core_set_port for every port, then free the old one. */
void core_set_policy(struct core *core, msec_t now, const struct policy *policy);
/* For the ports behind one of `leader`'s. This core then holds no election and sends no periodic
 * query: its querier is the leader's. Call it first, and core_review_flooding after each change.
 * Free it before the leader. */
void core_follow(struct core *core, struct core *leader, unsigned port);
/* For the next report, max-groups and max-sources go by what a port of `follower` holds, and not
 * by the port that it comes in on. Call it with NULL afterwards. */
void core_charge(struct core *core, const struct core *follower, unsigned port);
/* Breaks the tie between two queriers without an address. */
void core_set_mac(struct core *core, const uint8_t mac[MAC_SIZE]);

/* Adds or updates a port. One that starts forwarding is queried at once. 0 or -ENOMEM. */
int core_set_port(struct core *core, msec_t now, unsigned port,
                  const struct core_port_config *config);
void core_remove_port(struct core *core, msec_t now, unsigned port);

/* A VLAN is made by its first message, static member or join, and ends when it has long held
 * nothing. A kept one is made at once and stays. 0 or -ENOMEM. */
int core_keep_vlan(struct core *core, msec_t now, unsigned vlan, bool keep);
/* The port left the VLAN or stopped forwarding in it: forgets what was learned there. */
void core_flush_port_vlan(struct core *core, msec_t now, unsigned port, unsigned vlan);

#define CORE_ALL_VLANS UINT_MAX
/* Asks the ports for their state with a short response time, without disturbing an election.
 * Requests that follow each other closely are merged. Does nothing while no querier is known:
 * multicast floods then, and the first General Query asks everybody. */
void core_refresh(struct core *core, msec_t now, unsigned vlan, const struct port_set *ports);
/* By when the hosts have answered a refresh, with a margin. */
msec_t core_refresh_time(const struct core *core);
/* The port leads somewhere else now, like a bond after a failover. All listeners report again. */
void core_port_rerouted(struct core *core, msec_t now, unsigned port);
/* The bridge has learned a MAC on a port. The station is asked for its groups if it is a listener
 * that was elsewhere, or if it `announced` itself as a migrated guest does. */
void core_station_seen(struct core *core, msec_t now, unsigned vlan, unsigned port,
                       const uint8_t mac[MAC_SIZE], bool announced);
/* Floods, and asks every port again. */
void core_topology_change(struct core *core, msec_t now);
/* Call when the flood_cause callback may have a new answer. */
void core_review_flooding(struct core *core, msec_t now);

void core_receive(struct core *core, msec_t now, unsigned vlan, unsigned port,
                  const uint8_t sender_mac[MAC_SIZE], const struct message *message);

/* Runs the timers that are due, but no more than about a millisecond's worth of them: the next
 * deadline is then still in the past. */
void core_advance(struct core *core, msec_t now);
msec_t core_next_deadline(const struct core *core); /* MSEC_NEVER if none */

/* `mcsnoop join` and `leave`: an empty filter leaves. `vlan` may be POLICY_DEFAULT_VLAN.
 * Returns 0, -E2BIG past CORE_JOIN_MAX_SOURCES, -ENOENT for leaving what was not joined this way,
 * -EINVAL for an any-source join in the SSM range that ssm.map does not cover (or for no group or
 * VLAN at all), or -ENOMEM. */
int core_join(struct core *core, msec_t now, unsigned vlan, const struct addr *group,
              const struct filter *filter);

/* Taking over from an earlier agent, after the ports are set: domains first, then memberships.
 * Both run for a full interval from now, and nothing is withdrawn upstream. */
int core_adopt_domain(struct core *core, msec_t now, const struct domain_state *domain);
int core_adopt_membership(struct core *core, msec_t now, unsigned vlan, unsigned port,
                          const struct addr *group, const struct filter *filter);
