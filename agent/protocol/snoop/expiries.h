// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The trace that a port's expired memberships leave, for `explain` and the counters. */
#pragma once

#include "base/addr.h"
#include "base/util.h"

/* Each port remembers its own latest, so that a busy one pushes out no other's. */
#define EXPIRIES_KEPT 64

struct expiry {
    struct addr group; /* unspecified: the place is free */
    unsigned vlan;
    msec_t at;
};

/* Starts zeroed. */
struct expiries {
    uint64_t count;
    struct expiry
        unanswered;        /* the latest whose hosts never answered, whether or not it was kept */
    struct expiry *latest; /* a ring, made at the first expiry */
};

/* Without memory, it only counts. */
void expiries_note(struct expiries *expiries, msec_t now, unsigned vlan, const struct addr *group);
/* For a new membership, after which the old one's end explains nothing. */
void expiries_forget(struct expiries *expiries, unsigned vlan, const struct addr *group);
msec_t expiries_find(const struct expiries *expiries, unsigned vlan,
                     const struct addr *group); /* or MSEC_NEVER */
void expiries_release(struct expiries *expiries);

static inline void expiries_hear_answer(struct expiries *expiries, const struct addr *group)
{
    if (addr_equal(&expiries->unanswered.group, group))
        expiries->unanswered = (struct expiry){0};
}
