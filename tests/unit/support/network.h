// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A network on a virtual clock: switches that run the core, and hosts and a router that are written
 * from the RFCs and share no logic with it. Sets of sources are bit masks.
 *
 *   network.c         segments, frames and time
 *   network_switch.c  a core, with what the BPF programs do around it
 *   network_host.c    IGMPv1, v2 and v3 hosts, with report suppression
 *   network_router.c  a router, or an uplink that only listens
 */
#pragma once

#include "core_rig.h"

#define NET_SWITCHES 3U
#define NET_PORTS 6U /* 1 and 2 lead to other switches, and the rest to hosts and the router */
#define NET_FIRST_EDGE_PORT 3U
#define NET_HOSTS 8U
#define NET_GROUPS 2U  /* the second is in the SSM range */
#define NET_SOURCES 4U /* nobody names the last */
#define NET_ALL_SOURCES ((1U << NET_SOURCES) - 1)
#define NET_FRAMES 4096U
#define NET_QUERY_INTERVAL SECONDS(40)
#define NET_RESPONSE SECONDS(10)
#define NET_MEMBERSHIP (2 * NET_QUERY_INTERVAL + 2 * NET_RESPONSE)
#define NET_TIMERS "timers: {query-interval: 40s}\n"

/* A shared cable, named by a switch port on it. */
struct place {
    unsigned node, port;
};

struct net_switch {
    struct network *network;
    unsigned number;
    struct policy *policy;
    struct core *core;
    struct domain_state domain;
    bool down[NET_PORTS];
};

enum quirk {
    QUIRK_NONE,
    QUIRK_NEEDS_ADDRESS,     /* it ignores queries that have none */
    QUIRK_FILTERS_ADDRESSES, /* it hears only those */
    QUIRK_NEVER_ANSWERS,
};

struct interest {
    unsigned wanted;
    msec_t answer_at; /* or 0 */
    unsigned queried; /* 0: the whole group */
    bool reported_last;
};

struct net_host {
    unsigned number, version;
    enum quirk quirk;
    struct place place;
    msec_t general_at;
    msec_t older_until[3]; /* by version */
    struct interest groups[NET_GROUPS];
};

struct net_router {
    bool running, silent;
    unsigned address, version;
    struct place place;
    msec_t next_query, other_querier_until, v1_host_until[NET_GROUPS];
    msec_t wanted_until[NET_GROUPS][NET_SOURCES];
};

struct frame {
    struct place place;
    const void *sender; /* which does not hear it */
    uint8_t from[MAC_SIZE], to[MAC_SIZE];
    size_t size; /* 0: RARP */
    uint8_t packet[256];
};

struct network {
    struct rig *names; /* for its addresses */
    unsigned short seed[3];
    msec_t now;
    msec_t router_port_lost; /* when some switch last lost one */
    bool traces;             /* prints every message */
    unsigned switch_count;
    struct net_switch switches[NET_SWITCHES];
    struct net_host hosts[NET_HOSTS];
    struct net_router router;
    size_t head, tail;
    struct frame frames[NET_FRAMES];
    struct message_storage storage;
};

unsigned net_roll(struct network *network, unsigned sides);
struct addr net_group(const struct network *network, unsigned group);
unsigned net_group_number(const struct network *network, const struct addr *address);
unsigned net_source_mask(const struct network *network, const struct addr *sources, size_t count);
size_t net_source_list(const struct network *network, unsigned mask, struct addr *sources);
bool net_has_no_address(const struct network *network, const struct message *message);
/* Switches form a chain: port 2 of one is on the cable of port 1 of the next. */
bool net_same_cable(struct place a, struct place b);
/* The last byte of the sender's MAC is `station`. A NULL message is a RARP. */
void net_send(struct network *network, const void *sender, unsigned station, struct place place,
              const struct message *message);
void net_queue(struct network *network, const struct frame *frame);
void net_run(struct network *network, msec_t duration);

void switch_start(struct net_switch *node, const char *policy);
void switch_restart(struct net_switch *node); /* a new agent adopts the old one's state */
void switch_stop(struct net_switch *node);
void switch_set_link(struct net_switch *node, unsigned port, bool up);
void switch_receive(struct net_switch *node, unsigned port, const struct frame *frame,
                    const struct message *message);
/* Whether a stream gets from one cable to another. */
bool net_delivers(const struct network *network, struct place from, struct place to, unsigned group,
                  unsigned source);

void net_host_listen(struct network *network, struct net_host *host, unsigned group,
                     unsigned wanted);
void net_host_receive(struct network *network, struct net_host *host, const struct frame *frame,
                      const struct message *message);
/* These two do what is due, and return when more is. */
msec_t net_host_advance(struct network *network, struct net_host *host);
msec_t router_advance(struct network *network);
void router_receive(struct network *network, const struct message *message);
