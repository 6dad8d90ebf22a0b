// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A bridge's watched streams. It does no I/O: the caller polls it, and brings the time. */
#pragma once

#include "streams/wants.h"

#define HEALTH_POLL_INTERVAL 250
/* Loss and drops count as recent for this long. */
#define HEALTH_RECENT (60 * (msec_t)MSEC_PER_SECOND)
/* A stream is listed as stopped for this long. */
#define HEALTH_STOPPED_FOR (600 * (msec_t)MSEC_PER_SECOND)
/* A stream that outlasts its listeners by this much does not depend on them. */
#define HEALTH_LINGER (600 * (msec_t)MSEC_PER_SECOND)
/* A stream that begins so soon after a join or a leave was called for by a listener. */
#define HEALTH_CALLED_WITHIN (5 * (msec_t)MSEC_PER_SECOND)
#define HEALTH_GROUPS_NOTED WANTS_MAX

struct health;

struct stream_report {
    struct stream_figures figures;
    unsigned from; /* the port of arrival, or PORT_COUNT */
    struct port_set listeners;
    bool lost_upstream; /* recently */
    size_t history_count;
    uint64_t history[RATE_HISTORY]; /* a bit rate for each second, the oldest first */
};

struct stream_event {
    const struct stream_figures *figures;
    unsigned from;
    bool is_first; /* it flows, and was not known before */
};

struct health_totals {
    size_t by_state[STREAM_ABSENT + 1];
    uint64_t unwatched_joins;
};

struct port_health {
    uint64_t drops; /* since it began to listen to watched streams */
    bool is_dropping;
};

typedef void stream_event_fn(void *context, const struct stream_event *event);

/* `slots` is the programs' table. NULL when out of memory. */
struct health *health_new(struct stream_entry *slots, stream_event_fn *changed, void *context);
void health_free(struct health *health);
/* Every HEALTH_POLL_INTERVAL. */
void health_poll(struct health *health, const struct scene *scene);
/* Somebody has begun or ceased to want the group. The next poll looks at it. */
void health_note_group(struct health *health, unsigned vlan, const struct addr *group, msec_t now);

/* The ports that listened at the last poll, and the totals of their drops. */
const struct port_set *health_listeners(const struct health *health);
void health_set_drops(struct health *health, const uint64_t totals[PORT_COUNT], msec_t now);
struct port_health health_of_port(const struct health *health, unsigned port, msec_t now);

/* These take NULL for a bridge that watches nothing. */
struct health_totals health_totals(const struct health *health);
/* Moves `position`, which starts at 0, past the next stream of the group, or of any with NULL. */
bool health_next(const struct health *health, const struct scene *scene, const struct addr *group,
                 unsigned *position, struct stream_report *report);
