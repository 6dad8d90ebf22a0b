// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The General Queries that we send: periodic ones as the querier, a few rounds as a stand-in, and
 * refreshing ones in any role. Only those of a full querier take part in the election. */
#include "protocol/snoop/domain.h"
#include "protocol/snoop/proxy_reporting.h"

#define REFRESH_RESPONSE_MSEC 1000U
#define REFRESH_SPACING_MSEC 100U
/* A router that gives way even to a poll without an address resumes well within this. */
#define STAND_IN_ROUND_MSEC 600000U

struct message querier_message(const struct domain *domain, const struct query *query)
{
    const struct querier_state *querier = &domain->state.querier;
    struct message message = {
        .kind = MESSAGE_QUERY,
        .family = domain->state.family,
        .version = querier->version,
        .source = unspecified_source(domain->state.family),
        .router_alert = true,
        .query = *query,
    };

    if (domain->state.standing_in || querier->role == ROLE_NONE)
        message.query.purpose = QUERY_POLL;
    else if (querier->role == ROLE_SELF && !addr_is_unspecified(&querier->address))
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
        .purpose =
            domain->state.querier.role == ROLE_OTHER ? QUERY_POLL_BESIDE_QUERIER : QUERY_OF_QUERIER,
    };

    return querier_message(domain, &query);
}

/* Without a querier or a stand-in, every switch floods and nobody needs the answers. */
static bool answers_matter(const struct domain *domain, msec_t now)
{
    return domain->state.querier.role != ROLE_NONE || now < domain->querier.stand_in_until;
}

static msec_t stand_in_round(const struct domain *domain)
{
    return msec_max(STAND_IN_ROUND_MSEC, 2 * domain->timers.group_membership_interval);
}

void querier_hear_poll(struct domain *domain, msec_t now)
{
    domain->querier.stand_in_until = now + 2 * stand_in_round(domain);
}

static void send_in_the_other_way(struct domain *domain, msec_t now, const struct port_set *ports,
                                  struct message message)
{
    struct addr usual = message.source;

    message.source = querier_other_address(domain);
    message.query.purpose = QUERY_POLL;
    if (!addr_equal(&usual, &message.source))
        domain_send(domain, now, ports, &message);
}

void querier_await_answers(struct domain *domain, msec_t now, const struct port_set *ports,
                           msec_t max_response)
{
    struct refresh *refresh = &domain->refresh;
    msec_t *due = ports ? &refresh->answers_due : &domain->querier.answers_due;

    if (ports && refresh->answers_due < now)
        refresh->answering = (struct port_set){0};
    if (ports)
        port_set_add_all(&refresh->answering, ports);
    *due = msec_max(*due, now + with_slack(max_response));
}

bool querier_has_polled(const struct domain *domain, msec_t now, unsigned port)
{
    return now <= domain->refresh.answers_due && port_set_has(&domain->refresh.answering, port);
}

bool querier_awaits_answers(const struct domain *domain, msec_t now, unsigned port)
{
    return now <= domain->querier.answers_due || querier_has_polled(domain, now, port);
}

msec_t querier_next_general(const struct domain *domain)
{
    const struct querier *querier = &domain->querier;

    return querier->mode == QUERIER_AUTO ? msec_max(querier->next_query, querier->next_round)
                                         : querier->next_query;
}

static void send_round(struct domain *domain, msec_t now, const struct message *message,
                       bool is_startup)
{
    const struct port_set *all = &domain->core->forwarding;

    if (!domain->state.standing_in || !domain->covered_until)
        domain_hosts_asked(domain, now, message->query.max_response, true);
    querier_await_answers(domain, now, NULL, message->query.max_response);
    /* Reports must no longer flood when the answers come: older hosts would silence each other. */
    domain_publish(domain, now);
    domain_send(domain, now, all, message);
    if (is_startup)
        send_in_the_other_way(domain, now, all, *message);
}

/* Our host side answers in every Query Interval, also when a stand-in sends nothing. */
static void send_periodic(struct domain *domain, msec_t now)
{
    const struct timer_policy *timers = &domain->policy->timers;
    struct querier *querier = &domain->querier;
    struct message message = general_query(domain, timers->query_response_interval);
    unsigned startup_count =
        timers->startup_query_count ? timers->startup_query_count : timers->robustness;
    bool is_due = querier_next_general(domain) <= now;
    bool is_first = querier->next_round <= now &&
                    (querier->queries_sent < startup_count || !domain->covered_until);
    msec_t interval = timers->query_interval;

    if (querier->queries_sent < startup_count && ++querier->queries_sent < startup_count)
        interval = timers->startup_query_interval ? timers->startup_query_interval : interval / 4;
    else if (is_due && domain->state.standing_in)
        querier->next_round = now + stand_in_round(domain);
    querier->next_query = now + msec_max(interval, 1);
    domain->state.querier.deadline = querier_next_general(domain);
    if (is_due)
        send_round(domain, now, &message, is_first && domain->state.standing_in);
    /* An older report can go in its usual form only when it silences nobody. */
    querier->own_answer =
        message.version < 3 && domain_may_hide_routers(domain)
            ? msec_min(msec_max(now, querier->answers_due + 1), querier->next_query - 1)
            : now;
}

void querier_poll_port(struct domain *domain, msec_t now, unsigned port, msec_t max_response)
{
    struct message message = general_query(domain, max_response);
    struct port_set ports = port_set_of(port);

    querier_await_answers(domain, now, &ports, message.query.max_response);
    domain_send(domain, now, &ports, &message);
}

void querier_poll_station(struct domain *domain, msec_t now, unsigned port,
                          const uint8_t mac[MAC_SIZE])
{
    struct message message = general_query(domain, querier_refresh_response_time(domain));
    struct port_set ports = port_set_of(port);

    if (!answers_matter(domain, now))
        return;
    message.query.purpose = QUERY_POLL;
    message.to_one_station = true;
    memcpy(message.station, mac, MAC_SIZE);
    querier_await_answers(domain, now, &ports, message.query.max_response);
    domain_send(domain, now, &ports, &message);
    /* Our address could win against the querier, if that is who has moved. */
    if (domain->state.querier.role == ROLE_SELF)
        send_in_the_other_way(domain, now, &ports, message);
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
    if (answers_matter(domain, now)) {
        querier_await_answers(domain, now, &ports, message.query.max_response);
        domain_send(domain, now, &ports, &message);
    }
    /* A router on a new port has had a second to make itself known. */
    if (domain->state.standing_in)
        send_in_the_other_way(domain, now, &refresh->repeating, message);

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
    if (!answers_matter(domain, now) || !domain->started || port_set_is_empty(ports))
        return;
    port_set_add_all(&refresh->waiting, ports);
    refresh->next = msec_min(refresh->next, msec_max(now, refresh->not_before));
    domain_wake(domain, refresh->next);
}

msec_t querier_send_due(struct domain *domain, msec_t now)
{
    struct querier *querier = &domain->querier;
    bool is_querier = domain->state.querier.role == ROLE_SELF && !domain->core->leader;
    msec_t next = MSEC_NEVER;

    if (is_querier && querier->next_query <= now)
        send_periodic(domain, now);
    if (is_querier && querier->own_answer && querier->own_answer <= now) {
        struct message asked = general_query(domain, domain->state.querier.response_interval);

        querier->own_answer = 0;
        proxy_hear_query(domain, now, &asked);
    }
    if (domain->refresh.next <= now)
        send_refresh(domain, now);
    if (is_querier)
        next = querier->own_answer ? querier->own_answer : querier->next_query;
    return msec_min(domain->refresh.next, next);
}
