// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the files of the host side share.
 *
 *   upstream.c         the service interface, compatibility modes and the clock
 *   upstream_group.c   requests merged into interface state (RFC 9776 3.2, RFC 4605 4.1)
 *   upstream_change.c  State-Change Reports (5.1)
 *   upstream_answer.c  answers to specific queries (5.2, rules 3 to 5)
 *   upstream_sweep.c   answers to General Queries (5.2, rules 1 and 2)
 *   upstream_packer.c  records packed and split by MTU (4.2.17)
 */
#pragma once

#include <sys/param.h>

#include "core/timer_heap.h"
#include "core/upstream.h"

/* Each kind of work stops at this cost in one upstream_advance. A source or a record costs 1. */
#define UPSTREAM_BUDGET 4096
#define UPSTREAM_PACKET_COST 64
/* Queries can make us record this many sources. Past that, the whole group is reported. */
#define UPSTREAM_QUERIED_PER_GROUP 1024
#define UPSTREAM_QUERIED_IN_ALL 65536

/* A circular queue. Unlike TAILQ, a member leaves without knowing which queue it is in. */
struct ring {
    struct ring *next, *previous;
};

struct request {
    unsigned requester;
    uint32_t count : 31;
    uint32_t excluding : 1;
    struct addr *sources;
};

/* A source that a request names, or whose change is still being retransmitted. */
struct upstream_source {
    struct addr address;
    uint16_t including, excluding; /* how many requests of each mode name it */
    uint8_t retransmissions;
    bool listed; /* it is in the interface's source list */
};

struct upstream_group {
    struct addr address; /* first, so that an address serves as the key */
    struct ring in_sweep;
    struct ring in_changes;
    struct request *requests;        /* sorted by requester */
    struct upstream_source *sources; /* sorted */
    struct answer *answer;           /* to a specific query, or NULL */
    uint32_t source_count;
    uint32_t listed_count;
    uint32_t epoch; /* of its pending reports */
    uint16_t request_count;
    uint16_t excluding; /* requests in EXCLUDE mode */
    /* Filter-Mode-Change Records still to send; in an older mode, reports or the leave. */
    uint8_t retransmissions;
    bool silent; /* all systems, or a scope that never leaves the node */
};

/* When the first and the last packet of a report of the whole state leave. */
struct sweep_plan {
    msec_t start, end;
};

struct sweep {
    struct sweep_plan planned; /* MSEC_NEVER if none */
    struct sweep_plan running; /* while `owed` has members */
    struct ring owed, settled; /* every group is in one of them */
    size_t total, done;
    unsigned announcements; /* unsolicited sweeps yet to be planned */
};

struct upstream {
    enum family family;
    struct upstream_settings settings;
    upstream_send_fn *send;
    void *context;
    unsigned short random_state[3];

    void *tree; /* of groups, for tsearch */
    size_t group_count, listed_count;
    struct addr *view; /* room for any group's source list */
    size_t view_room;

    unsigned version;                /* the Host Compatibility Mode */
    msec_t querier_present_until[2]; /* of versions 1 and 2; 0 when not running */
    uint32_t epoch;                  /* a new one cancels the pending reports of every group */

    /* All retransmissions share one timer, and so share packets. */
    struct ring changes_due, changes_waiting;
    msec_t changes_due_since, retransmit_at;

    struct timer_heap answers;
    size_t queried_count;

    struct sweep sweep;
};

/* The report being filled. */
struct packer {
    const struct upstream *upstream;
    size_t cost;
    size_t room, used; /* in bytes, for records */
    size_t record_count, source_count;
    struct message_storage storage;
};

#define GROUP_OF(link, member) \
    ((struct upstream_group *)(void *)((char *)(link)-offsetof(struct upstream_group, member)))

static inline void ring_init(struct ring *ring)
{
    ring->next = ring->previous = ring;
}

/* For a member: it is in no queue. */
static inline bool ring_is_empty(const struct ring *ring)
{
    return ring->next == ring;
}

static inline void ring_leave(struct ring *member)
{
    member->next->previous = member->previous;
    member->previous->next = member->next;
    ring_init(member);
}

static inline void ring_move_last(struct ring *queue, struct ring *member)
{
    ring_leave(member);
    *member = (struct ring){.next = queue, .previous = queue->previous};
    queue->previous->next = member;
    queue->previous = member;
}

static inline void ring_move_all(struct ring *queue, struct ring *from)
{
    if (ring_is_empty(from))
        return;
    from->next->previous = queue->previous;
    queue->previous->next = from->next;
    from->previous->next = queue;
    queue->previous = from->previous;
    ring_init(from);
}

static inline bool upstream_group_excludes(const struct upstream_group *group)
{
    return group->excluding > 0;
}

/* An INCLUDE request is never empty, so any request makes for reception state. */
static inline bool upstream_group_has_state(const struct upstream_group *group)
{
    return group->request_count > 0;
}

static inline bool upstream_group_is_reported(const struct upstream_group *group)
{
    return upstream_group_has_state(group) && !group->silent;
}

/* 1 to `limit` ms; 1 if the limit is 0. */
static inline msec_t upstream_random_delay(struct upstream *upstream, msec_t limit)
{
    return 1 + (limit ? (msec_t)nrand48(upstream->random_state) % limit : 0);
}

/* The last tenth of a time limit is left for the way to the router. */
static inline msec_t upstream_window(msec_t limit)
{
    return limit - limit / 10;
}

struct upstream_group *upstream_group_find(const struct upstream *upstream,
                                           const struct addr *address);
struct upstream_group *upstream_group_add(struct upstream *upstream, const struct addr *address);
/* Forgets pending reports that a change of mode has cancelled. Call it before using them. */
void upstream_group_catch_up(struct upstream *upstream, struct upstream_group *group);
/* Frees the group if it has neither state nor a change to report. */
void upstream_group_release(struct upstream *upstream, struct upstream_group *group);
void upstream_group_free_all(struct upstream *upstream);
/* Returns 1 if there is now a change to report, 0 if not, -ENOENT or -ENOMEM. */
int upstream_group_request(struct upstream *upstream, struct upstream_group *group,
                           unsigned requester, const struct filter *filter);
void upstream_group_forget_ports(struct upstream *upstream, struct upstream_group *group);
void upstream_group_prune(struct upstream_group *group);
bool upstream_group_wants(const struct upstream_group *group, const struct addr *source);

void upstream_change_queue(struct upstream *upstream, msec_t now, struct upstream_group *group);
void upstream_change_send(struct upstream *upstream, msec_t now, struct packer *packer);
msec_t upstream_change_deadline(const struct upstream *upstream);

/* False if there is no memory to hold the answer. */
bool upstream_answer_schedule(struct upstream *upstream, struct upstream_group *group, msec_t due,
                              const struct addr *sources, size_t count);
void upstream_answer_free(struct answer *answer); /* only along with the heap */
void upstream_answer_cancel(struct upstream *upstream, struct upstream_group *group);
void upstream_answer_send(struct upstream *upstream, msec_t now, struct packer *packer);

void upstream_sweep_plan(struct upstream *upstream, msec_t now, msec_t max_response);
void upstream_sweep_cancel(struct upstream *upstream);
void upstream_sweep_send(struct upstream *upstream, msec_t now, struct packer *packer);
msec_t upstream_sweep_deadline(const struct upstream *upstream);

size_t upstream_packet_room(const struct upstream *upstream); /* bytes of records in one report */
void packer_init(struct packer *packer, const struct upstream *upstream);
/* Whether a record joins the report that is being filled. */
bool packer_has_room(const struct packer *packer, size_t source_count);
/* Follow it with packer_source for each of the `source_count` sources. */
void packer_record(struct packer *packer, enum record_type type, const struct addr *group,
                   size_t source_count);
void packer_source(struct packer *packer, const struct addr *source);
/* A record with the interface's source list. */
void packer_source_list(struct packer *packer, enum record_type type,
                        const struct upstream_group *group);
/* The Current-State Record, or in an older mode the report. Nothing without reception state. */
void packer_current_state(struct packer *packer, const struct upstream_group *group);
void packer_older(struct packer *packer, enum message_kind kind, const struct addr *group);
void packer_flush(struct packer *packer);
