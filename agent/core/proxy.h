// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Drives a domain's host side (core/upstream.h): tells it what the ports, `joins` and the `join`
 * command want, hands it the queries, and sends its reports towards the routers. */
#pragma once

#include "core/domain.h"
#include "core/membership.h"

#define RELAY_RECORDS_MAX 32U

/* Records that proxy reporting stops at the switch without standing in for them. */
struct relay {
    size_t count;
    struct record records[RELAY_RECORDS_MAX];
};

/* Whether the routers hear of the membership from us and not from its hosts. What was learned on a
 * router port is left out, or two proxies would keep each other's groups alive for ever. */
static inline bool proxy_speaks_for(const struct domain *domain,
                                    const struct membership *membership)
{
    return (domain->proxying || membership->mapped) &&
           (membership->fixed || membership->mapped ||
            !port_set_has(&domain->state.routers, membership->port));
}

int proxy_init(struct domain *domain); /* 0 or -ENOMEM */
/* Follows the policy, the querier and the router ports. */
void proxy_update(struct domain *domain, msec_t now, const struct port_set *routers_before);
void proxy_hear_query(struct domain *domain, msec_t now, const struct message *query);
/* Makes, changes or withdraws the membership's request. */
void proxy_request(struct domain *domain, struct membership *membership, msec_t now,
                   const struct filter *filter);
/* One step of checking every membership's request, while core->rescanning. */
void proxy_rescan(struct core *core, msec_t now);
/* Brings the requests for `joins` in line with the policy. 0 or -ENOMEM. */
int proxy_apply_joins(struct core *core, msec_t now);

void proxy_relay_record(struct relay *relay, const struct arrival *arrival,
                        const struct record *record);
void proxy_relay_flush(struct relay *relay, const struct arrival *arrival);
