// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The General Queries that we send: periodic ones as the querier, and refreshing ones in any role.
 */
#include "core/domain.h"
#include "core/proxy.h"

#define REFRESH_RESPONSE_MSEC 1000U
#define REFRESH_SPACING_MSEC 100U

struct message querier_message(const struct domain *domain, const struct query *query)
{
    const struct querier_state *querier = &domain->state.querier;
    struct message message = {
        .kind = MESSAGE_QUERY,
        .family = domain->state.family,
        .version = querier->version,
        .source = anonymous_address(domain->state.family),
        .router_alert = true,
        .query = *query,
    };

    if (querier->role == ROLE_SELF && !addr_is_unspecified(&querier->address))
        message.source = querier->address;
    if (querier->version == 1)
        message.query.max_response = V1_RESPONSE_MSEC;
    if (querier->version == 3) {
        message.query.robustness = querier->robustness;
        message.query.interval = querier->query_interval;
    }
    return message;
}

static struct message general_query(const struct domain *domain, msec_t max_response)
{
    struct query query = {
        .group = addr_unspecified(domain->state.family),
        .max_response = max_response,
    };

    return querier_message(domain, &query);
}

static void send_periodic(struct domain *domain, msec_t now)
{
    const struct timer_policy *timers = &domain->policy->timers;
    struct querier *querier = &domain->querier;
    struct message message = general_query(domain, timers->query_response_interval);
    unsigned startup_count =
        timers->startup_query_count ? timers->startup_query_count : timers->robustness;
    msec_t interval = timers->query_interval;

    if (querier->queries_sent < startup_count && ++querier->queries_sent < startup_count)
        interval = timers->startup_query_interval ? timers->startup_query_interval : interval / 4;
    querier->next_query = now + msec_max(interval, 1);
    domain->state.querier.deadline = querier->next_query;

    domain_hosts_asked(domain, now, message.query.max_response, true);
    /* Reports must no longer flood when the answers come: older hosts would silence each other. */
    domain_publish(domain, now);
    domain_send(domain, &domain->core->forwarding, &message);
    proxy_hear_query(domain, now, &message);
}

msec_t querier_refresh_response_time(const struct domain *domain)
{
    if (domain->state.querier.version == 1)
        return V1_RESPONSE_MSEC;
    return msec_min(REFRESH_RESPONSE_MSEC, domain->state.querier.response_interval);
}

static void send_refresh(struct domain *domain, msec_t now)
{
    struct refresh *refresh = &domain->refresh;
    struct message message = general_query(domain, querier_refresh_response_time(domain));
    struct port_set ports = refresh->waiting;

    port_set_add_all(&ports, &refresh->repeating);
    if (domain->state.querier.role == ROLE_OTHER)
        port_set_remove_all(&ports, &domain->state.routers);
    if (domain->state.querier.role != ROLE_NONE)
        domain_send(domain, &ports, &message);

    refresh->repeating = refresh->waiting;
    refresh->waiting = (struct port_set){0};
    refresh->not_before = now + REFRESH_SPACING_MSEC;
    refresh->next =
        port_set_is_empty(&refresh->repeating) ? MSEC_NEVER : now + REFRESH_RESPONSE_MSEC;
}

void querier_refresh(struct domain *domain, msec_t now, const struct port_set *ports)
{
    struct refresh *refresh = &domain->refresh;

    /* Before its first turn a domain has asked nobody yet, and will ask everybody. */
    if (domain->state.querier.role == ROLE_NONE || !domain->started || port_set_is_empty(ports))
        return;
    port_set_add_all(&refresh->waiting, ports);
    refresh->next = msec_min(refresh->next, msec_max(now, refresh->not_before));
    domain_wake(domain, refresh->next);
}

msec_t querier_send_due(struct domain *domain, msec_t now)
{
    bool is_querier = domain->state.querier.role == ROLE_SELF;

    if (is_querier && domain->querier.next_query <= now)
        send_periodic(domain, now);
    if (domain->refresh.next <= now)
        send_refresh(domain, now);
    return msec_min(domain->refresh.next, is_querier ? domain->querier.next_query : MSEC_NEVER);
}
