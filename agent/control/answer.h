// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The answer to one request, made in steps so short that the caller can stop after any of them.
 * The agent's state may change between steps, so an answer keeps keys and never pointers. */
#pragma once

#include "control/facts.h"
#include "control/reply.h"
#include "control/request.h"
#include "control/roster.h"

#define TOP_STREAMS 256

struct group_key {
    unsigned vlan;
    struct addr address;
};

/* A walk over the core's groups. Starts zeroed. */
struct group_walk {
    uint64_t cursor;
    bool scanned_all;
    size_t count, room;
    struct group_key *pending; /* the last is the one at hand */
    /* Progress within that group, which may hold far too much for one step. */
    struct port_set ports_done;
    struct port_set remotes_done; /* of the first port that is not done */
    bool has_last_source;
    struct addr last_source;
};

/* A walk over what one domain reports upstream. */
struct upstream_walk {
    unsigned vlan;
    enum family family;
    uint64_t cursor; /* 0 between two domains */
};

struct ranked_stream {
    size_t bridge; /* in the roster */
    struct traffic_view traffic;
};

/* The key at hand in a bridge, VLAN or port, and the entry at hand if it takes a list. */
struct policy_walk {
    size_t key, item;
};

/* The busiest streams so far, and the sum of all. */
struct ranking {
    uint64_t streams, packet_rate, byte_rate;
    size_t count;
    struct ranked_stream best[TOP_STREAMS];
    bool has_totals; /* they have been sent */
    size_t listed;
};

enum denial_kind {
    DENIAL_SEND,
    DENIAL_RECEIVE,
    DENIAL_KINDS
};

/* What a monitor keeps from one look for denied packets to the next. */
struct denials {
    json_t *counts, *counts_before; /* by kind, port and bridge */
    msec_t looked_at, since;        /* when this look began, and the one before */
    msec_t rests_until;
};

/* How far the answer has come with one bridge. Starts zeroed. */
struct progress {
    bool has_begun;
    unsigned phase;
    unsigned position;
    bool has_members;
    struct port_set members; /* of the request's group */
    struct port_set routers; /* in any of its VLANs */
    struct group_walk walk;
    struct upstream_walk upstream;
    struct policy_walk policy;
    bool has_stream; /* this and the next are for `explain` */
    json_t *senders;
    struct port_set denying[DENIAL_KINDS]; /* this and the next are for `monitor` */
    uint8_t denials_listed[DENIAL_KINDS][PORT_COUNT];
};

struct answer {
    struct request request;
    struct reply reply;
    struct agent agent;
    struct roster roster;
    size_t spanned;          /* how many bridges there were before --port chose among them */
    size_t bridge;           /* the one at hand, in the roster */
    struct bridge_view view; /* this and `now` are fresh for each step */
    msec_t now;
    unsigned port;   /* the request's, in that bridge; PORT_COUNT for any */
    unsigned remote; /* likewise, among that port's remotes */
    struct progress at;
    struct ranking ranking;
    struct denials denials;
};

/* Chooses the bridges that the request is about. Returns 0, or -1 with the failure in the reply. */
int answer_start(struct answer *answer);
/* Sends the heading, if the answer has one. */
void answer_head(struct answer *answer);
/* Returns true while there is more to do. A failure is left in the reply. In each turn of the event
 * loop, roster_refresh comes first. */
bool answer_step(struct answer *answer);
/* For a monitor: starts over with the bridges of the moment. False if it is too soon. */
bool answer_look_again(struct answer *answer);
void answer_release(struct answer *answer);

/* Each returns true while there is more to do for the bridge at hand. */
bool step_bridges(struct answer *answer);
bool step_status(struct answer *answer);
bool step_ports(struct answer *answer);
bool step_counters(struct answer *answer);
bool step_routers(struct answer *answer);
bool step_querier(struct answer *answer);
bool step_upstream(struct answer *answer);
bool step_policy(struct answer *answer);
bool step_proxy(struct answer *answer);
bool step_groups(struct answer *answer);
bool step_flows(struct answer *answer);
bool step_streams(struct answer *answer);
bool step_top(struct answer *answer);
bool step_explain(struct answer *answer);
bool step_denials(struct answer *answer);
bool step_ranking(struct answer *answer); /* follows step_top for the last bridge */

/* One step of the walk over the groups that the request asks for. `visit` returns true when it
 * has finished with its group, and is otherwise called for it again. */
bool walk_groups(struct answer *answer,
                 bool (*visit)(struct answer *answer, const struct core_group *group));
/* Moves `position` to the next port that the request asks for. NULL after the last. */
const struct link_port *next_port(struct answer *answer);

/* Moves `position` a little further, and returns true if it passed a stream of the request's VLAN
 * and group. */
bool next_stream(struct answer *answer, struct traffic_view *traffic);

bool denials_begin_look(struct denials *denials, msec_t now); /* false while it rests */
void denials_release(struct denials *denials);

/* As reply_row, for a row about the bridge at hand. */
static inline void answer_row(struct answer *answer, json_t *row)
{
    reply_row_about(&answer->reply, answer->view.name, row);
}

static inline bool answer_has_port(const struct answer *answer, unsigned port)
{
    return answer->port == PORT_COUNT || answer->port == port;
}

/* Returns true, for a step function to pass on. */
static inline bool answer_next_phase(struct answer *answer)
{
    answer->at.phase++;
    answer->at.position = 0;
    return true;
}
