// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The router side of IGMPv3 and MLDv2 (RFC 9776 sections 6 to 8). It knows nothing of switching:
 * each function is given the few values that it needs.
 *
 *   membership.c      struct membership, what one port wants of one group (6.2, 6.5), and the table
 *   group.c           struct core_group, a group's member ports
 *   transitions.c     the state tables (6.4)
 *   specific_query.c  the queries after a leave, and their effect on timers (6.6.1, 6.6.3)
 *   election.c        the other queriers (6.6.2, 7.3.1), and the timers that follow from them (8)
 *   tracking.c        the hosts behind a membership
 */
#pragma once

#include <sys/queue.h>

#include "base/filter.h"
#include "base/timer_heap.h"
#include "protocol/router/group.h"
#include "wire/message.h"

#define SOURCE_TIMER_MASK ((UINT64_C(1) << 42) - 1) /* 139 years */
#define SOURCE_RETRANSMISSIONS_MAX 15U
#define TRACKED_HOSTS_MAX 16U

struct source {
    struct addr address;
    uint64_t timer : 42;   /* when it runs out; 0 for a source that EXCLUDE mode blocks */
    uint64_t answered : 1; /* an answer to a query has refreshed the timer at some time */
    uint64_t lowered : 1;  /* a leave or a specific query has come since the last refresh */
    uint64_t retransmissions : 4;
    uint64_t hosts : 16; /* the tracked hosts whose filter lists it */
};

struct tracked_host {
    struct addr address;
    uint32_t expires_second;
};

/* A million of these may exist, and the fields are ordered to leave no holes. */
struct membership {
    struct core_group *group;
    LIST_ENTRY(membership) of_port;
    const struct filter *fixed; /* the static member, or NULL */
    struct source *sources;     /* sorted */
    uint32_t source_count;
    struct timer timer;

    msec_t group_timer; /* 0 in INCLUDE mode */
    msec_t v1_host_present;
    msec_t v2_host_present;
    msec_t next_query; /* of the specific queries being repeated; 0 when there are none */
    msec_t next_probe; /* or 0: when the snooper next asks for it */
    msec_t answer_by;  /* a report until then answers the last probe */

    struct tracked_host *later_hosts;
    struct tracked_host first_host;
    uint32_t unsure_until_second; /* some host may be missing from the list until then */
    uint16_t hosts;               /* the slots in use */
    uint16_t excluding_hosts;

    uint16_t port;
    uint8_t group_retransmissions;
    bool leaving : 1;        /* a host asked for less, so the end is a leave and not an expiry */
    bool group_answered : 1; /* these two as for a source */
    bool group_lowered : 1;
    bool relay_owed : 1; /* next_probe is when its older report is passed on */
    bool mapped : 1;     /* ssm.map chose its sources */
    bool requested : 1;  /* the host side holds a request for it */
};

/* Working space, always large enough for the longest membership, so that neither a timer nor a
 * view can fail for want of memory. */
struct scratch {
    size_t capacity;
    struct source *merged;
    struct addr *before, *after, *learned, *queried; /* of the change in progress */
    struct addr *forward, *block;                    /* of a view, which may be taken meanwhile */
};

struct membership_table {
    struct group_table groups;
    struct timer_heap timers; /* one for each membership */
    size_t entries;           /* one for each membership and one for each source */
    struct scratch scratch;
};

/* One port's part of the table. */
struct port_memberships {
    LIST_HEAD(, membership) list;
    size_t count;
    size_t entries;
};

static inline enum filter_mode membership_mode(const struct membership *membership)
{
    return membership->group_timer ? FILTER_EXCLUDE : FILTER_INCLUDE;
}

static inline void source_set_timer(struct source *source, msec_t timer)
{
    source->timer = timer & SOURCE_TIMER_MASK;
}

/* Whether the learned filter lists the source: as wanted in INCLUDE mode, as blocked in EXCLUDE. */
static inline bool membership_lists(const struct membership *membership,
                                    const struct source *source)
{
    return membership_mode(membership) == FILTER_INCLUDE || source->timer == 0;
}

/* Walks a sorted list alongside another: ask about addresses in rising order. */
struct sorted_cursor {
    const struct addr *next;
    size_t left;
};

static inline bool sorted_cursor_has(struct sorted_cursor *cursor, const struct addr *address)
{
    for (; cursor->left > 0; cursor->next++, cursor->left--) {
        int order = addr_compare(cursor->next, address);

        if (order >= 0)
            return order == 0;
    }
    return false;
}

int membership_table_init(struct membership_table *table, uint64_t seed); /* 0 or -ENOMEM */
void membership_table_release(struct membership_table *table);            /* of an empty table */
/* Makes scratch space for this many learned and static sources together. 0 or -ENOMEM. */
int membership_reserve(struct membership_table *table, size_t source_count);

struct membership *membership_find(const struct membership_table *table, unsigned vlan,
                                   unsigned port, const struct addr *group);
/* An empty one, or NULL without memory. */
struct membership *membership_create(struct membership_table *table, struct port_memberships *owned,
                                     unsigned vlan, unsigned port, const struct addr *group);
void membership_destroy(struct membership_table *table, struct port_memberships *owned,
                        struct membership *membership);
/* How many entries a port may add under `limit`. The last tenth of the table is for ports that hold
 * less than an even share, up to that share. */
size_t membership_free_entries(const struct membership_table *table,
                               const struct port_memberships *owned, size_t limit,
                               unsigned port_count);
/* The earliest of its timers. */
msec_t membership_deadline(const struct membership *membership);

/* Acts on the timers that have run out. */
void membership_expire(struct membership *membership, msec_t now);
/* Drops all that was learned. */
void membership_forget(struct membership *membership);
/* Replaces the sources. 0, or -ENOMEM with nothing changed. */
int membership_store_sources(struct membership *membership, const struct source *sources,
                             size_t count);

/* The learned record for the address, or NULL. */
const struct source *membership_source(const struct membership *membership,
                                       const struct addr *address);
/* The learned and static filters together. The sources go to `room`; `spare` is overwritten. */
struct filter membership_filter(const struct membership *membership, struct addr *room,
                                struct addr *spare);
/* The learned sources whose timers run, as a filter. They go to `room`. */
struct filter membership_requested(const struct membership *membership, struct addr *room);
/* The Group Compatibility Mode (section 7.3.2). */
unsigned membership_version(const struct membership *membership);

static inline size_t membership_static_sources(const struct membership *membership)
{
    return membership->fixed ? membership->fixed->count : 0;
}

/* Learned and static. */
static inline size_t membership_all_sources(const struct membership *membership)
{
    return membership ? membership->source_count + membership_static_sources(membership) : 0;
}
