// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Group Specific and Group-and-Source Specific Queries (RFC 9776 sections 6.6.1 and 6.6.3), and the
 * leave modes that do without them. */
#pragma once

#include "protocol/router/election.h"
#include "protocol/router/transitions.h"

/* What it takes to ask about one membership. */
struct asker {
    struct membership *membership;
    msec_t now;
    unsigned version; /* the querier's */
    const struct timers *timers;
    msec_t interval;   /* the Last Member Query Interval */
    struct addr *room; /* for all of its sources */
    /* The query may have more sources than fit a packet. */
    void (*send)(const void *context, const struct query *query);
    const void *context;
};

/* Carries out the "Send Q" actions of a transition. Without `ask`, only what the leave mode does
 * at once. */
void specific_query_start(const struct asker *asker, const struct record *record,
                          const struct transition_result *transition, enum leave_mode mode,
                          bool ask);
/* Sends the queries that are due and sets next_query. */
void specific_query_continue(const struct asker *asker);
/* Section 6.6.1, for another system's query. */
void specific_query_lower_timers(struct membership *membership, const struct query *query,
                                 msec_t lowered);
