// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Our part in the election. Mode `on` takes part like any querier; `auto` gives way to every one.
 */
#include "protocol/snoop/domain.h"

#define WARNING_INTERVAL_MSEC 60000U

/* MLD has nothing older than what matches IGMPv2. */
static unsigned configured_version(const struct domain *domain)
{
    unsigned version = domain->policy->querier.version;

    return domain->state.family == FAMILY_IPV6 && version < 2 ? 2 : version;
}

struct addr querier_own_address(const struct domain *domain)
{
    const struct core *core = domain->core;
    enum family family = domain->state.family;
    struct addr address = domain->policy->querier.address[family];

    if (!domain->policy->querier.has_address[family] &&
        !(core->callbacks.own_address &&
          core->callbacks.own_address(core->context, domain->state.vlan, family, &address)))
        return unspecified_source(family);
    return is_unspecified_source(&address) ? unspecified_source(family) : address;
}

struct addr querier_other_address(const struct domain *domain)
{
    bool has_none =
        domain->state.standing_in || is_unspecified_source(&domain->state.querier.address);

    return has_none ? querier_own_address(domain) : unspecified_source(domain->state.family);
}

/* A querier with the policy's values. */
static struct other_querier make_querier(const struct domain *domain, const struct addr *address,
                                         const uint8_t mac[MAC_SIZE])
{
    const struct timer_policy *timers = &domain->policy->timers;
    struct other_querier other = {.state = {
                                      .role = ROLE_OTHER,
                                      .address = is_unspecified_source(address)
                                                     ? addr_unspecified(domain->state.family)
                                                     : *address,
                                      .port = PORT_COUNT,
                                      .version = configured_version(domain),
                                      .robustness = timers->robustness,
                                      .query_interval = timers->query_interval,
                                      .response_interval = timers->query_response_interval,
                                      .present_interval = timers->querier_interval,
                                  }};

    memcpy(other.mac, mac, MAC_SIZE);
    return other;
}

/* Hosts on the querier's side reported to it, and we may never have heard them. So its port gets
 * everything until they have answered its successor. */
msec_t querier_port_interval(const struct querier_state *state)
{
    return querier_present_interval(state) + with_slack(state->response_interval);
}

static void listen_first(struct domain *domain, msec_t now)
{
    const struct timer_policy *timers = &domain->policy->timers;

    domain->querier.takeover = msec_max(
        domain->querier.takeover, now + timers->query_interval + timers->query_response_interval);
}

void querier_init(struct domain *domain, msec_t now)
{
    domain->querier.mode = domain->policy->querier.mode;
    domain->refresh.next = MSEC_NEVER;
    listen_first(domain, now);
}

/* With no other to give way to. Returns when that outcome may change. */
static msec_t stand_alone(struct domain *domain, msec_t now, struct querier_state self)
{
    struct querier *querier = &domain->querier;
    bool was_querier = domain->state.querier.role == ROLE_SELF;

    if (querier->mode == QUERIER_OFF ||
        (querier->mode == QUERIER_AUTO && !was_querier && now < querier->takeover)) {
        self.role = ROLE_NONE;
        self.address = addr_unspecified(domain->state.family);
        self.deadline = querier->mode == QUERIER_OFF ? MSEC_NEVER : querier->takeover;
        domain->state.querier = self;
        return self.deadline;
    }

    msec_t next = election_oldest_version(&querier->election, now, &self.version);

    /* A reload may have shortened the interval. */
    querier->next_query =
        was_querier && domain->state.standing_in == (querier->mode == QUERIER_AUTO)
            ? msec_min(querier->next_query, now + self.query_interval)
            : now;
    if (querier->mode == QUERIER_AUTO && !domain->state.standing_in) {
        querier->next_round = now;
        querier->queries_sent = querier->takeover ? 0 : UINT_MAX;
    }
    self.role = ROLE_SELF;
    self.deadline = querier_next_general(domain);
    domain->state.querier = self;
    return next;
}

static msec_t follow(struct domain *domain, const struct domain *leader)
{
    domain->state.querier = leader->state.querier;
    domain->state.querier.port = PORT_COUNT;
    domain->state.standing_in = leader->state.standing_in;
    domain->timers = leader->timers;
    domain->older_hosts_until = msec_max(domain->older_hosts_until, leader->older_hosts_until);
    return MSEC_NEVER;
}

msec_t querier_elect(struct domain *domain, msec_t now)
{
    struct querier *querier = &domain->querier;
    bool yields = domain->policy->querier.yields && domain->state.family == FAMILY_IPV4;
    struct addr own_address =
        yields ? unspecified_source(FAMILY_IPV4) : querier_own_address(domain);
    struct other_querier self = make_querier(domain, &own_address, domain->core->mac);
    const struct other_querier *elected;
    bool was_standing_in = domain->state.standing_in;
    const struct core *leader = domain->core->leader;
    msec_t next;

    if (leader && domain_find(leader, domain->state.vlan, domain->state.family))
        return follow(domain, domain_find(leader, domain->state.vlan, domain->state.family));
    if (querier->mode == QUERIER_OFF && domain->policy->querier.mode == QUERIER_AUTO)
        listen_first(domain, now);
    querier->mode = domain->policy->querier.mode;

    elected = election_winner(&querier->election, now, querier->mode == QUERIER_ON ? &self : NULL);
    if (elected) {
        domain->state.querier = elected->state;
        next = elected->state.deadline;
    } else {
        next = stand_alone(domain, now, self.state);
    }
    domain->state.standing_in =
        domain->state.querier.role == ROLE_SELF && querier->mode == QUERIER_AUTO;
    /* Its probes have kept each membership at least this far from running out. */
    if (was_standing_in && !domain->state.standing_in)
        domain->covered_until = now + domain->timers.group_membership_interval -
                                domain->policy->timers.query_interval -
                                with_slack(domain->policy->timers.query_response_interval);
    domain->timers = querier_timers(&domain->state.querier, &domain->policy->timers);
    return next;
}

static void remember(struct domain *domain, msec_t now, struct other_querier *heard)
{
    struct querier *querier = &domain->querier;
    msec_t patience = domain->policy->timers.query_response_interval;

    heard->state.deadline = now + querier_present_interval(&heard->state);
    election_remember(&querier->election, heard);
    /* A router that gave way to the same querier resumes at the deadline, and so before us. Two
     * switches that wait for different times do not start together. */
    querier->takeover = heard->state.deadline + patience / 2 +
                        random_next(&domain->core->random_state) % (patience + 1);
}

static void note_version(const struct arrival *arrival, msec_t until)
{
    struct domain *domain = arrival->domain;
    unsigned version = arrival->message->version;

    if (version < 3)
        domain->querier.election.older_present[version] = until;
    if (version == configured_version(domain) ||
        arrival->now < domain->querier.next_warning[version])
        return;

    struct core_event event = domain_event(
        domain, version < configured_version(domain) ? EVENT_OLDER_QUERIER : EVENT_NEWER_QUERIER,
        arrival->port);

    event.address = &arrival->message->source;
    event.version = version;
    domain->querier.next_warning[version] = arrival->now + WARNING_INTERVAL_MSEC;
    core_emit(domain->core, &event);
}

/* The bridge keeps a query from ports that are isolated from its own, or whose MTU it exceeds. */
static void ask_unreached_ports(const struct arrival *arrival)
{
    const struct core *core = arrival->domain->core;
    struct port_set unreached = {0};

    port_set_for_each (port, &core->forwarding)
        port_set_put(&unreached, port, port != arrival->port && !arrival_reaches(arrival, port));
    querier_refresh(arrival->domain, arrival->now, &unreached);
}

/* For a General Query that elects nobody. A stand-in has not heard our querier, or no longer does,
 * and filters by the reports that it gets. */
static bool leads_to_router(const struct arrival *arrival)
{
    const struct message *message = arrival->message;
    const struct domain_state *state = &arrival->domain->state;

    if (message->query.purpose == QUERY_POLL)
        return !message->to_one_station && !state->standing_in && state->querier.role != ROLE_NONE;
    return message->query.purpose == QUERY_POLL_BESIDE_QUERIER ||
           (message->to_one_station && !is_unspecified_source(&message->source));
}

static void learn_router_port(const struct arrival *arrival, const struct other_querier *heard)
{
    struct domain *domain = arrival->domain;

    if (port_set_has(&domain->state.routers, arrival->port))
        return;
    router_ports_learn(arrival, ROUTER_BY_QUERY,
                       arrival->now + querier_port_interval(&heard->state));
    domain_update(domain, arrival->now);
    domain_report_again(domain, arrival->now);
    /* The switch at the far end of a new link may have come too late for our own polls. */
    if (arrival->message->query.purpose == QUERY_POLL_BESIDE_QUERIER &&
        domain->state.querier.role == ROLE_OTHER)
        querier_poll_port(domain, arrival->now, arrival->port,
                          querier_refresh_response_time(domain));
}

void querier_hear_general(const struct arrival *arrival)
{
    struct domain *domain = arrival->domain;
    const struct querier_state *elected = &domain->state.querier;
    const struct query *query = &arrival->message->query;
    struct other_querier heard = make_querier(domain, &arrival->message->source, arrival->mac);

    /* Sections 4.1.6 and 4.1.7. A short response time may be for this one query only. */
    heard.state.port = arrival->port;
    heard.state.version = arrival->message->version;
    if (query->robustness)
        heard.state.robustness = query->robustness;
    if (query->interval)
        heard.state.query_interval = query->interval;
    heard.state.response_interval = msec_max(heard.state.response_interval, query->max_response);

    if (!arrival->message->to_one_station)
        querier_await_answers(domain, arrival->now, NULL, query->max_response);
    if (query->purpose == QUERY_POLL && !arrival->message->to_one_station)
        querier_hear_poll(domain, arrival->now);
    if (leads_to_router(arrival))
        learn_router_port(arrival, &heard);
    if (query->purpose != QUERY_OF_QUERIER || arrival->message->to_one_station)
        return;

    note_version(arrival, arrival->now + querier_present_interval(&heard.state));
    /* Beside a router with an address, a query without one only refreshes some switch's table. */
    if (querier_has_address(&heard) || elected->role != ROLE_OTHER ||
        addr_is_unspecified(&elected->address)) {
        remember(domain, arrival->now, &heard);
        router_ports_learn(arrival, ROUTER_BY_QUERY,
                           arrival->now + querier_port_interval(&heard.state));
        querier_elect(domain, arrival->now);
    }

    bool is_elected = elected->role == ROLE_OTHER && elected->port == arrival->port &&
                      addr_equal(&elected->address, &heard.state.address);

    domain_hosts_asked(domain, arrival->now, query->max_response, is_elected);
    if (is_elected)
        ask_unreached_ports(arrival);
}

void querier_adopt(struct domain *domain, msec_t now, const struct querier_state *state)
{
    if (state->role == ROLE_NONE || state->version < 1 || state->version > 3)
        return;
    if (state->role == ROLE_SELF) {
        /* An older querier held our version down, and its hosts are still in that mode. */
        if (state->version < configured_version(domain))
            domain->querier.election.older_present[state->version] =
                now + querier_present_interval(state);
        domain->querier.takeover = 0;
        domain->querier.queries_sent = UINT_MAX;
        return;
    }
    if (state->port >= PORT_COUNT || !port_set_has(&domain->core->forwarding, state->port) ||
        domain->core->ports[state->port].config.policy.router == ROUTER_NEVER ||
        state->robustness == 0 || state->query_interval == 0)
        return;

    struct other_querier adopted = {.state = *state, .mac_unknown = true};

    remember(domain, now, &adopted);
    if (state->version < 3)
        domain->querier.election.older_present[state->version] = adopted.state.deadline;
}
