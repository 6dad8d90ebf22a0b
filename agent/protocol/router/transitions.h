// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The router's state tables, RFC 9776 sections 6.4.1 and 6.4.2. */
#pragma once

#include "protocol/router/membership.h"

/* The sources of "Send Q(G,...)", always among those whose timers run after the transition. */
enum queried_sources {
    QUERY_NO_SOURCES,
    QUERY_NAMED_SOURCES, /* A*B in INCLUDE mode, A-Y in EXCLUDE mode */
    QUERY_OTHER_SOURCES, /* A-B in INCLUDE mode, X-A in EXCLUDE mode */
};

struct transition_result {
    enum queried_sources query_sources;
    bool query_group;        /* "Send Q(G)" */
    bool cut_short;          /* some new sources found no room */
    unsigned orphaned_hosts; /* they listed a source that was deleted */
};

/* How many of its sources the record leaves it. */
size_t transition_staying(const struct membership *membership, const struct record *record);
/* Applies a record's row but for its queries. At most `vacant` sources are added; in EXCLUDE
 * mode one that is left out is forwarded. `refreshed` is now plus the Group Membership Interval,
 * and `room` holds the old and the new sources. 0, or -ENOMEM with nothing changed. */
int transition_apply(struct membership *membership, const struct record *record, msec_t refreshed,
                     size_t vacant, struct source *room, struct transition_result *result);
