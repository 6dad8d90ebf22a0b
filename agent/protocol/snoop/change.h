// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Every change to a membership runs between membership_begin and membership_commit, which tells
 * the core's owner and the host side if the port's filter came out different. */
#pragma once

#include "protocol/snoop/domain.h"

struct membership_change {
    struct domain *domain;
    struct membership *membership;
    msec_t now;
    const struct addr *reporter; /* or NULL */
    struct filter before;
    size_t entries_before;
};

static inline struct domain *membership_domain(const struct core *core,
                                               const struct membership *membership)
{
    return domain_find(core, membership->group->node.vlan,
                       addr_family(&membership->group->node.address));
}

/* Makes the membership if `found` is NULL, and working space for `more` sources beside its own. A
 * new one is removed by its first commit unless it gained something. NULL without memory. */
struct membership *membership_prepare(struct domain *domain, struct membership *found,
                                      unsigned port, const struct addr *group, size_t more);
struct membership_change membership_begin(struct domain *domain, struct membership *membership,
                                          msec_t now);
/* The membership is gone afterwards if it holds nothing. */
void membership_commit(const struct membership_change *change);
