// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The election. Among queriers, an address beats none, the lower address wins, and then the lower
 * MAC. Mode `on` takes part in that order; `auto` gives way to any querier with an address. */
#include "core/querier.h"

#include "core/domain.h"
#include "core/membership.h"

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
        return anonymous_address(family);
    return is_anonymous(&address) ? anonymous_address(family) : address;
}

/* A querier with the policy's values. */
static struct rival make_rival(const struct domain *domain, const struct addr *address,
                               const uint8_t mac[MAC_SIZE])
{
    const struct timer_policy *timers = &domain->policy->timers;
    struct rival rival = {
        .state = {
            .role = ROLE_OTHER,
            .address = is_anonymous(address) ? addr_unspecified(domain->state.family) : *address,
            .port = PORT_COUNT,
            .version = configured_version(domain),
            .robustness = timers->robustness,
            .query_interval = timers->query_interval,
            .response_interval = timers->query_response_interval,
        }};

    memcpy(rival.mac, mac, MAC_SIZE);
    return rival;
}

static bool has_address(const struct rival *rival)
{
    return !addr_is_unspecified(&rival->state.address);
}

/* A full tie goes to `a`: it is a routing daemon on this machine, and knows more than we do. */
static bool beats(const struct rival *a, const struct rival *b)
{
    int order = addr_compare(&a->state.address, &b->state.address);

    if (has_address(a) != has_address(b))
        return has_address(a);
    return order != 0 ? order < 0 : memcmp(a->mac, b->mac, MAC_SIZE) <= 0;
}

static bool we_give_way(const struct domain *domain, const struct rival *rival,
                        const struct rival *self)
{
    enum querier_mode mode = domain->policy->querier.mode;

    if (mode == QUERIER_OFF || beats(rival, self))
        return true;
    return mode == QUERIER_AUTO && (has_address(rival) || domain->state.querier.role != ROLE_SELF);
}

static msec_t present_interval(const struct querier_state *state)
{
    return state->robustness * state->query_interval + state->response_interval / 2;
}

/* Hosts on the querier's side reported to it, and we may never have heard them. So its port gets
 * everything until they have answered its successor. */
msec_t querier_port_interval(const struct querier_state *state)
{
    return present_interval(state) + with_slack(state->response_interval);
}

static void derive_timers(struct domain *domain)
{
    const struct querier_state *querier = &domain->state.querier;
    const struct timer_policy *policy = &domain->policy->timers;
    msec_t rounds = querier->robustness * querier->query_interval;
    unsigned count =
        policy->last_member_query_count ? policy->last_member_query_count : querier->robustness;

    if (count > SOURCE_RETRANSMISSIONS_MAX)
        count = SOURCE_RETRANSMISSIONS_MAX;
    domain->timers = (struct timers){
        .group_membership_interval = rounds + 2 * querier->response_interval,
        .older_host_present_interval = rounds + querier->response_interval,
        .v1_grace = V1_RESPONSE_MSEC - msec_min(querier->response_interval, V1_RESPONSE_MSEC),
        .last_member_query_count = count,
        .last_member_query_time = count * policy->last_member_query_interval,
    };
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

/* With no rival to give way to. Returns when that outcome may change. */
static msec_t stand_alone(struct domain *domain, msec_t now, struct querier_state self)
{
    struct querier *querier = &domain->querier;
    bool was_querier = domain->state.querier.role == ROLE_SELF;
    msec_t next = MSEC_NEVER;

    if (querier->mode == QUERIER_OFF ||
        (querier->mode == QUERIER_AUTO && !was_querier && now < querier->takeover)) {
        self.role = ROLE_NONE;
        self.address = addr_unspecified(domain->state.family);
        self.deadline = querier->mode == QUERIER_OFF ? MSEC_NEVER : querier->takeover;
        domain->state.querier = self;
        return self.deadline;
    }

    /* Section 6.6.2: the oldest version on the network. */
    for (unsigned version = self.version - 1; version > 0; version--) {
        if (querier->older_present[version] > now) {
            self.version = version;
            next = querier->older_present[version];
        }
    }
    /* A reload may have shortened the interval. */
    querier->next_query =
        was_querier ? msec_min(querier->next_query, now + self.query_interval) : now;
    self.role = ROLE_SELF;
    self.deadline = querier->next_query;
    domain->state.querier = self;
    return next;
}

msec_t querier_elect(struct domain *domain, msec_t now)
{
    struct querier *querier = &domain->querier;
    struct addr own_address = querier_own_address(domain);
    struct rival self = make_rival(domain, &own_address, domain->core->mac);
    const struct rival *elected = NULL;
    msec_t next;

    if (querier->mode == QUERIER_OFF && domain->policy->querier.mode == QUERIER_AUTO)
        listen_first(domain, now);
    querier->mode = domain->policy->querier.mode;

    for (size_t i = 0; i < RIVALS_MAX; i++) {
        struct rival *rival = &querier->rivals[i];

        if (rival->state.deadline <= now)
            rival->state.deadline = 0;
        else if (we_give_way(domain, rival, &self) && (!elected || beats(rival, elected)))
            elected = rival;
    }
    if (elected) {
        domain->state.querier = elected->state;
        next = elected->state.deadline;
    } else {
        next = stand_alone(domain, now, self.state);
    }
    derive_timers(domain);
    return next;
}

static bool is_same(const struct rival *known, const struct rival *heard)
{
    return known->state.deadline && addr_equal(&known->state.address, &heard->state.address) &&
           (has_address(known) || known->mac_unknown ||
            memcmp(known->mac, heard->mac, MAC_SIZE) == 0);
}

/* Its own slot, a free one, or that of the worst rival if it beats that one. */
static struct rival *slot_for(struct querier *querier, const struct rival *heard)
{
    struct rival *weakest = &querier->rivals[0];

    for (size_t i = 0; i < RIVALS_MAX; i++) {
        struct rival *rival = &querier->rivals[i];

        if (is_same(rival, heard))
            return rival;
        if (weakest->state.deadline && (!rival->state.deadline || beats(weakest, rival)))
            weakest = rival;
    }
    return !weakest->state.deadline || beats(heard, weakest) ? weakest : NULL;
}

static void remember(struct domain *domain, msec_t now, struct rival *heard)
{
    struct querier *querier = &domain->querier;
    struct rival *slot = slot_for(querier, heard);
    msec_t patience = domain->policy->timers.query_response_interval;

    heard->state.deadline = now + present_interval(&heard->state);
    if (slot)
        *slot = *heard;
    /* A router that gave way to the same querier resumes at the deadline, and so before us. Two
     * switches that wait for different times do not start together. */
    querier->takeover =
        heard->state.deadline + patience / 2 + core_random(domain->core) % (patience + 1);
}

static void note_version(const struct arrival *arrival, msec_t until)
{
    struct domain *domain = arrival->domain;
    unsigned version = arrival->message->version;

    if (version < 3)
        domain->querier.older_present[version] = until;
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

/* The bridge keeps an isolated port's query from the other isolated ports. */
static void ask_unreached_ports(const struct arrival *arrival)
{
    const struct core *core = arrival->domain->core;
    struct port_set unreached = {0};

    if (!core->ports[arrival->port].config.isolated)
        return;
    port_set_for_each (port, &core->forwarding)
        port_set_put(&unreached, port, port != arrival->port && core->ports[port].config.isolated);
    querier_refresh(arrival->domain, arrival->now, &unreached);
}

static bool has_older_rival(const struct domain *domain)
{
    for (size_t i = 0; i < RIVALS_MAX; i++)
        if (domain->querier.rivals[i].state.deadline && domain->querier.rivals[i].state.version < 3)
            return true;
    return false;
}

void querier_hear_general(const struct arrival *arrival)
{
    struct domain *domain = arrival->domain;
    const struct querier_state *elected = &domain->state.querier;
    const struct query *query = &arrival->message->query;
    struct rival heard = make_rival(domain, &arrival->message->source, arrival->mac);
    bool had_older_rival = has_older_rival(domain);

    /* Sections 4.1.6 and 4.1.7. A short response time may be for this one query only. */
    heard.state.port = arrival->port;
    heard.state.version = arrival->message->version;
    if (query->robustness)
        heard.state.robustness = query->robustness;
    if (query->interval)
        heard.state.query_interval = query->interval;
    heard.state.response_interval = msec_max(heard.state.response_interval, query->max_response);

    note_version(arrival, arrival->now + present_interval(&heard.state));
    /* Beside a querier with an address, an anonymous query only refreshes some switch's table. */
    if (has_address(&heard) || addr_is_unspecified(&elected->address)) {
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
    /* The older querier itself has changed. Our older reports would go on hiding every source. */
    if (is_elected && had_older_rival && !has_older_rival(domain))
        upstream_forget_older_querier(domain->upstream);
}

void querier_forget_port(struct domain *domain, unsigned port)
{
    for (size_t i = 0; i < RIVALS_MAX; i++)
        if (domain->querier.rivals[i].state.port == port)
            domain->querier.rivals[i].state.deadline = 0;
}

bool querier_has_rivals(const struct domain *domain)
{
    for (size_t i = 0; i < RIVALS_MAX; i++)
        if (domain->querier.rivals[i].state.deadline)
            return true;
    return false;
}

void querier_adopt(struct domain *domain, msec_t now, const struct querier_state *state)
{
    if (state->role == ROLE_NONE || state->version < 1 || state->version > 3)
        return;
    if (state->role == ROLE_SELF) {
        domain->querier.takeover = now;
        domain->querier.queries_sent = UINT_MAX;
        return;
    }
    if (state->port >= PORT_COUNT || !port_set_has(&domain->core->forwarding, state->port) ||
        domain->core->ports[state->port].config.policy.router == ROUTER_NEVER ||
        state->robustness == 0 || state->query_interval == 0)
        return;

    struct rival adopted = {.state = *state, .mac_unknown = true};

    remember(domain, now, &adopted);
    if (state->version < 3)
        domain->querier.older_present[state->version] = adopted.state.deadline;
}
