// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What one port wants of one group: the router state of RFC 9776 section 6.2, with the hosts behind
 * it and a static member beside it. Every change runs between membership_begin and
 * membership_commit, which tells the world if the port's filter came out different. */
#pragma once

#include "core/state.h"

#define SOURCE_TIMER_MASK ((UINT64_C(1) << 44) - 1) /* 557 years */
#define SOURCE_RETRANSMISSIONS_MAX 15U
#define TRACKED_HOSTS_MAX 16U

struct source {
    struct addr address;
    uint64_t timer : 44; /* when it runs out; 0 for a source that EXCLUDE mode blocks */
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

    struct tracked_host *later_hosts;
    struct tracked_host first_host;
    uint32_t unsure_until_second; /* some host may be missing from the list until then */
    uint16_t hosts;               /* the slots in use */
    uint16_t excluding_hosts;

    uint16_t port;
    uint8_t group_retransmissions;
    bool leaving : 1;   /* a host asked for less, so the end is a leave and not an expiry */
    bool mapped : 1;    /* ssm.map chose its sources */
    bool requested : 1; /* the host side holds a request for it */
};

struct membership_change {
    struct domain *domain;
    struct membership *membership;
    msec_t now;
    const struct addr *reporter; /* or NULL */
    struct filter before;
    size_t entries_before;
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

struct membership *membership_find(const struct core *core, unsigned vlan, unsigned port,
                                   const struct addr *group);
/* An empty one, which its first commit removes unless it gained something. NULL without memory. */
struct membership *membership_create(struct domain *domain, unsigned port,
                                     const struct addr *group);
/* Frees it and tells nobody. */
void membership_destroy(struct domain *domain, struct membership *membership);
struct domain *membership_domain(const struct core *core, const struct membership *membership);

struct membership_change membership_begin(struct domain *domain, struct membership *membership,
                                          msec_t now);
/* The membership is gone afterwards if it holds nothing. */
void membership_commit(const struct membership_change *change);

/* Acts on the timers that have run out. Part of a change. */
void membership_expire(struct membership *membership, msec_t now);
/* Drops all that was learned. Part of a change. */
void membership_forget(struct membership *membership);
/* Makes scratch space for this many learned and static sources together. 0 or -ENOMEM. */
int membership_reserve(struct core *core, size_t source_count);
void membership_release_scratch(struct core *core);
/* Replaces the sources. 0, or -ENOMEM with nothing changed. */
int membership_store_sources(struct membership *membership, const struct source *sources,
                             size_t count);

/* The learned and static filters together. The sources go to `room`; `spare` is overwritten. */
struct filter membership_filter(const struct membership *membership, struct addr *room,
                                struct addr *spare);
/* The Group Compatibility Mode (section 7.3.2). */
unsigned membership_version(const struct membership *membership);

static inline size_t membership_static_sources(const struct membership *membership)
{
    return membership->fixed ? membership->fixed->count : 0;
}
