// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The answer to one request, made in steps so short that the caller can stop after any of them.
 * The agent's state may change between steps, so an answer keeps keys and never pointers. */
#pragma once

#include "control/facts.h"
#include "control/reply.h"
#include "control/request.h"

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
    bool has_last_source;
    struct addr last_source;
};

/* The busiest streams so far, and the sum of all. */
struct ranking {
    uint64_t streams, packet_rate, byte_rate;
    size_t count;
    struct traffic_view best[TOP_STREAMS];
};

struct answer {
    struct request request;
    struct reply reply;
    struct daemon *daemon;
    struct daemon_view view; /* this and `now` are fresh for each step */
    msec_t now;
    unsigned port; /* the request's; PORT_COUNT for any */
    unsigned phase;
    unsigned position;
    bool has_members;
    struct port_set members; /* of the request's group */
    struct port_set routers; /* in any of its VLANs */
    struct group_walk walk;
    struct ranking ranking;
    struct evbuffer *snapshot; /* of one domain's upstream state */
};

/* Each returns true while there is more to do. A failure is left in the reply. */
bool answer_step(struct answer *answer);
void answer_release(struct answer *answer);

bool step_status(struct answer *answer);
bool step_ports(struct answer *answer);
bool step_counters(struct answer *answer);
bool step_routers(struct answer *answer);
bool step_querier(struct answer *answer);
bool step_upstream(struct answer *answer);
bool step_groups(struct answer *answer);
bool step_flows(struct answer *answer);
bool step_top(struct answer *answer);
bool step_explain(struct answer *answer);

/* One step of the walk over the groups that the request asks for. `visit` returns true when it
 * has finished with its group, and is otherwise called for it again. */
bool walk_groups(struct answer *answer,
                 bool (*visit)(struct answer *answer, const struct core_group *group));
/* Moves `position` to the next port that the request asks for. NULL after the last. */
const struct link_port *next_port(struct answer *answer);

static inline bool answer_has_port(const struct answer *answer, unsigned port)
{
    return answer->port == PORT_COUNT || answer->port == port;
}

/* Returns true, for a step function to pass on. */
static inline bool answer_next_phase(struct answer *answer)
{
    answer->phase++;
    answer->position = 0;
    return true;
}
