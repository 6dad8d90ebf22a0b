// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/router_ports.h"

#include <errno.h>

#include "protocol/snoop/domain.h"

#define DVMRP_NEIGHBOR_TIMEOUT_MSEC 35000U
#define PIM_DEFAULT_HOLDTIME_MSEC 105000U
/* RFC 4286 sections 3.1 and 6. */
#define DEFAULT_ADVERTISEMENT_INTERVAL_MSEC 20000U
#define MAX_RESPONSE_DELAY_MSEC 2000U
#define MAX_SOLICITATION_DELAY_MSEC 1000U
#define MAX_SOLICITATIONS 3U

static struct router_entry *find(const struct router_ports *routers, unsigned port,
                                 enum router_evidence evidence)
{
    for (size_t i = 0; i < routers->count; i++)
        if (routers->entries[i].port == port && routers->entries[i].evidence == evidence)
            return &routers->entries[i];
    return NULL;
}

static int note(struct router_ports *routers, struct router_entry seen)
{
    struct router_entry *known = find(routers, seen.port, seen.evidence);

    if (known) {
        /* One router's goodbye must not take the port from another. */
        seen.others_expire = addr_equal(&known->address, &seen.address)
                                 ? known->others_expire
                                 : router_entry_expiry(known);
        *known = seen;
        return 0;
    }

    struct router_entry *grown = reallocarray(routers->entries, routers->count + 1, sizeof(*grown));

    if (!grown)
        return -ENOMEM;
    routers->entries = grown;
    grown[routers->count++] = seen;
    return 0;
}

void router_ports_learn(const struct arrival *arrival, enum router_evidence evidence,
                        msec_t expires)
{
    struct domain *domain = arrival->domain;
    struct router_entry seen = {arrival->port, evidence, arrival->message->source, expires, 0};

    if (is_unspecified_source(&seen.address))
        seen.address = addr_unspecified(domain->state.family);
    if (note(&domain->routers, seen) < 0) {
        struct core_event event = domain_event(domain, EVENT_DISCARD, arrival->port);

        event.reason = DISCARD_NO_MEMORY;
        core_emit(domain->core, &event);
    }
}

/* Three intervals, each with its jitter of a fortieth. */
static msec_t neighbor_dead_interval(msec_t interval)
{
    if (interval == 0)
        interval = DEFAULT_ADVERTISEMENT_INTERVAL_MSEC;
    return 3 * (interval + interval / 40);
}

/* Anybody can send a termination, so the router is asked and has time to answer. */
static void hear_termination(const struct arrival *arrival)
{
    struct router_entry *known =
        find(&arrival->domain->routers, arrival->port, ROUTER_BY_ADVERTISEMENT);
    struct port_set port = port_set_of(arrival->port);
    msec_t answered_by =
        arrival->now + MAX_SOLICITATIONS * MAX_SOLICITATION_DELAY_MSEC + MAX_RESPONSE_DELAY_MSEC;

    if (known && addr_equal(&known->address, &arrival->message->source))
        known->expires = msec_min(known->expires, answered_by);
    router_ports_solicit(arrival->domain, arrival->now, &port);
}

void router_ports_hear(const struct arrival *arrival)
{
    msec_t now = arrival->now, time = arrival->message->router_time;

    switch (arrival->message->kind) {
    case MESSAGE_PIM_HELLO:
        router_ports_learn(arrival, ROUTER_BY_PIM, time == MSEC_NEVER ? time : now + time);
        break;
    case MESSAGE_DVMRP_PROBE:
        router_ports_learn(arrival, ROUTER_BY_DVMRP, now + DVMRP_NEIGHBOR_TIMEOUT_MSEC);
        break;
    case MESSAGE_ADVERTISEMENT:
        router_ports_learn(arrival, ROUTER_BY_ADVERTISEMENT, now + neighbor_dead_interval(time));
        break;
    case MESSAGE_TERMINATION:
        hear_termination(arrival);
        break;
    default:
        break;
    }
}

/* How an adopted port was learned is not known, so it lasts as long as the usual kinds do. */
int router_ports_adopt(struct domain *domain, msec_t now, const struct port_set *ports)
{
    const struct querier_state *querier = &domain->state.querier;
    const struct core *core = domain->core;
    msec_t expires = now + querier_port_interval(querier);

    port_set_for_each (port, ports) {
        struct router_entry seen = {port, ROUTER_BY_ADOPTION,
                                    addr_unspecified(domain->state.family),
                                    msec_max(expires, now + PIM_DEFAULT_HOLDTIME_MSEC), 0};

        if (!port_set_has(&core->forwarding, port) || port_set_has(&core->configured_routers, port))
            continue;
        if (querier->role == ROLE_OTHER && querier->port == port)
            seen.expires = expires;
        if (note(&domain->routers, seen) < 0)
            return -ENOMEM;
    }
    return 0;
}

void router_ports_forget(struct domain *domain, unsigned port)
{
    struct router_ports *routers = &domain->routers;
    size_t kept = 0;

    for (size_t i = 0; i < routers->count; i++)
        if (routers->entries[i].port != port)
            routers->entries[kept++] = routers->entries[i];
    routers->count = kept;
}

/* The lower bound keeps to three solicitations a second however often they are asked for. */
static void delay_solicitation(struct domain *domain, msec_t now)
{
    msec_t shortest = MAX_SOLICITATION_DELAY_MSEC / MAX_SOLICITATIONS + 1;

    domain->routers.next_solicitation =
        now + shortest +
        random_next(&domain->core->random_state) % (MAX_SOLICITATION_DELAY_MSEC - shortest);
}

void router_ports_solicit(struct domain *domain, msec_t now, const struct port_set *ports)
{
    struct router_ports *routers = &domain->routers;

    if (routers->solicitations_left == 0) {
        routers->solicited = (struct port_set){0};
        delay_solicitation(domain, now);
    }
    routers->solicitations_left = MAX_SOLICITATIONS;
    port_set_add_all(&routers->solicited, ports);
    domain_wake(domain, routers->next_solicitation);
}

static void send_solicitation(struct domain *domain, msec_t now)
{
    struct port_set ports = domain->routers.solicited;
    struct message message = {
        .kind = MESSAGE_SOLICITATION,
        .family = domain->state.family,
        .source = querier_own_address(domain),
        .router_alert = true,
    };

    port_set_remove_all(&ports, &domain->core->never_routers);
    domain_send(domain, now, &ports, &message);
    domain->routers.solicitations_left--;
    delay_solicitation(domain, now);
}

msec_t router_ports_update(struct domain *domain, msec_t now)
{
    struct router_ports *routers = &domain->routers;
    msec_t next = MSEC_NEVER;
    size_t kept = 0;

    domain->state.routers = domain->core->configured_routers;
    for (size_t i = 0; i < routers->count; i++) {
        struct router_entry entry = routers->entries[i];

        if (router_entry_expiry(&entry) <= now ||
            port_set_has(&domain->core->never_routers, entry.port))
            continue;
        routers->entries[kept++] = entry;
        /* A router is still there after its link has flapped, and may not have noticed. */
        if (port_set_has(&domain->core->forwarding, entry.port))
            port_set_put(&domain->state.routers, entry.port, true);
        next = msec_min(next, router_entry_expiry(&entry));
    }
    routers->count = kept;

    if (routers->solicitations_left > 0 && routers->next_solicitation <= now)
        send_solicitation(domain, now);
    return routers->solicitations_left > 0 ? msec_min(next, routers->next_solicitation) : next;
}

const struct router_entry *router_ports_entry(const struct domain *domain, unsigned port)
{
    for (size_t i = domain->routers.count; i > 0; i--)
        if (domain->routers.entries[i - 1].port == port)
            return &domain->routers.entries[i - 1];
    return NULL;
}
