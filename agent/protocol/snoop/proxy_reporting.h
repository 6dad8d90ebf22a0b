// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Drives a domain's host side (protocol/host/host.h): tells it what the ports, `joins` and the
 * `join` command want, hands it the queries, and sends its reports towards the routers. */
#pragma once

#include "protocol/snoop/change.h"

/* Whether the port's hosts are heard by the routers themselves. What was learned on a router port
 * is not merged, or two proxies would keep each other's groups alive for ever. Two stand-ins have
 * no router ports towards each other, so for them that holds on every port. */
static inline bool proxy_leaves_to_hosts(const struct domain *domain, unsigned port)
{
    if (port == PORT_LOCAL && domain->state.speaks_for_local)
        return false;
    return !domain->proxying || domain->state.standing_in ||
           port_set_has(&domain->state.routers, port);
}

/* Whether the routers hear of the membership from us. Another stand-in sends only the streams that
 * it hears reports for, so a static member needs one too. */
static inline bool proxy_speaks_for(const struct domain *domain,
                                    const struct membership *membership)
{
    return membership->mapped || !proxy_leaves_to_hosts(domain, membership->port) ||
           (membership->fixed && (domain->proxying || domain->state.standing_in));
}

/* Whether the membership's request may be out of date although its filter has not changed. */
bool proxy_is_behind(const struct domain *domain, const struct membership *membership);

int proxy_init(struct domain *domain); /* 0 or -ENOMEM */
/* Follows the policy, the querier and the router ports. */
void proxy_update(struct domain *domain, msec_t now, const struct port_set *routers_before);
/* Gives the host side its turn. */
void proxy_run(struct domain *domain, msec_t now);
void proxy_hear_query(struct domain *domain, msec_t now, const struct message *query);
/* Makes, changes or withdraws the membership's request. */
void proxy_request(struct domain *domain, struct membership *membership, msec_t now,
                   const struct filter *filter);
/* One step of checking every membership's request, while core->rescanning. */
void proxy_rescan(struct core *core, msec_t now);
/* Brings the requests for `joins` in line with the policy. 0 or -ENOMEM. */
int proxy_apply_joins(struct core *core, msec_t now);
/* Has the domain run in time for the host side's next deadline. */
void proxy_schedule(struct domain *domain);
