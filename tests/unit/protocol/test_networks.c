// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Random networks of two or three switches under random joins, leaves, restarts, moves, link flaps
 * and changes of querier. A host that wants a stream gets it, from a sender on any switch and from
 * the router, apart from the gaps that are named below.
 * MCSNOOP_SEEDS runs more than the default, MCSNOOP_TRACE_SEED runs and prints one, and an argument
 * picks tests by a glob. */
#include "network.h"

#define STEP 250U
#define DEFAULT_SEEDS 25U
#define BUSY_TIME SECONDS(1500)
/* An answer to a query of ours for one port or station, with a step to see it. */
#define REFRESH_GAP SECONDS(3)
/* An answer to a General Query, or any answer of a version 1 host. */
#define GENERAL_GAP (NET_RESPONSE + SECONDS(3))
/* The router gives way even to polls. One follows each flap and restart, and some come in a row. */
#define SILENCE_GAP (6 * NET_MEMBERSHIP)

enum routers {
    NO_ROUTER,
    SILENT_UPLINK, /* there from the start; it never queries */
    ANY_ROUTER,    /* it comes and goes, with any version, and may have the highest address */
    LOW_ROUTER,    /* the same, but it wins every election */
};

struct scenario {
    const char *modes[2]; /* each switch takes one of them */
    enum routers routers;
    bool proxies, quirks;
};

struct trial {
    struct network network;
    const struct scenario *scenario;
    unsigned seed;
    msec_t excused[NET_HOSTS][NET_GROUPS], router_excused, router_silenced, older_hosts_seen;
    struct place flapping;
    unsigned checks;
};

static struct place random_edge(struct network *network)
{
    unsigned node = net_roll(network, network->switch_count);

    return (struct place){node,
                          NET_FIRST_EDGE_PORT + net_roll(network, NET_PORTS - NET_FIRST_EDGE_PORT)};
}

static void extend(msec_t *until, msec_t moment)
{
    *until = moment > *until ? moment : *until;
}

static msec_t gap_of(const struct trial *trial, const struct net_host *host)
{
    /* An answer that was scheduled in version 1 mode outlasts that mode. */
    return host->version == 1 || host->older_until[1] + GENERAL_GAP > trial->network.now
               ? GENERAL_GAP
               : REFRESH_GAP;
}

/* Just after an older query it, or its proxy, has no way to tell of a new source but its answer. */
static bool is_held_back(const struct trial *trial, const struct net_host *host)
{
    return host->older_until[1] > trial->network.now || host->older_until[2] > trial->network.now;
}

static void change_interest(struct trial *trial, unsigned index, unsigned group)
{
    struct network *network = &trial->network;
    struct net_host *host = &network->hosts[index];
    unsigned kind = net_roll(network, 4), named = net_roll(network, 1U << (NET_SOURCES - 1));
    unsigned wanted = kind == 0 ? 0 : kind == 1 && group == 0 ? NET_ALL_SOURCES & ~named : named;

    if (host->version < 3)
        wanted = kind == 0 || group > 0 ? 0 : NET_ALL_SOURCES;
    if (wanted & ~host->groups[group].wanted)
        extend(&trial->excused[index][group],
               network->now + ((host->groups[group].wanted || trial->scenario->proxies) &&
                                       is_held_back(trial, host)
                                   ? GENERAL_GAP
                                   : STEP));
    net_host_listen(network, host, group, wanted);
}

static void restart_host(struct trial *trial, unsigned index)
{
    struct net_host *host = &trial->network.hosts[index];

    memset(host->groups, 0, sizeof(host->groups));
    for (unsigned group = 0; group < NET_GROUPS; group++)
        change_interest(trial, index, group);
}

static void move_host(struct trial *trial, unsigned index)
{
    struct network *network = &trial->network;
    struct net_host *host = &network->hosts[index];

    host->place = random_edge(network);
    net_send(network, host, host->number, host->place, NULL);
    for (unsigned group = 0; group < NET_GROUPS; group++)
        extend(&trial->excused[index][group], network->now + gap_of(trial, host));
}

static void change_router(struct trial *trial)
{
    struct network *network = &trial->network;
    unsigned oldest = network->names->family == FAMILY_IPV4 ? 1 : 2;
    bool high = trial->scenario->routers == ANY_ROUTER && net_roll(network, 2);

    if (network->router.running) {
        network->router.running = false;
        return;
    }
    network->router = (struct net_router){
        .running = true,
        .address = high ? 254 : 1,
        .version = net_roll(network, 3) ? 3 : oldest + net_roll(network, 3 - oldest),
        .place = random_edge(network),
    };
    trial->router_excused = network->now + GENERAL_GAP;
}

static void set_link(struct trial *trial, bool up)
{
    struct network *network = &trial->network;
    struct place place = trial->flapping;

    switch_set_link(&network->switches[place.node], place.port, up);
    if (place.port == 2)
        switch_set_link(&network->switches[place.node + 1], 1, up);
}

/* A message that a flap swallows costs what a lost one does, so no leave or first round runs. */
static void flap(struct trial *trial)
{
    struct network *network = &trial->network;

    trial->flapping = random_edge(network);
    if (trial->flapping.node + 1 < network->switch_count && net_roll(network, 2))
        trial->flapping.port = 2;
    net_run(network, (network->switch_count + 1) * REFRESH_GAP); /* each proxy repeats a leave */
    for (unsigned i = 0; i < network->switch_count; i++)
        if (network->switches[i].domain.flood == FLOOD_LEARNING)
            return;
    set_link(trial, false);
    net_run(network, SECONDS(1));
    set_link(trial, true);
}

static void do_something(struct trial *trial)
{
    struct network *network = &trial->network;
    unsigned index = net_roll(network, NET_HOSTS), what = net_roll(network, 100);
    enum quirk quirk = network->hosts[index].quirk;

    if (quirk == QUIRK_NEVER_ANSWERS)
        return;
    if (network->traces)
        printf("%llu: event %u, host %u\n", (unsigned long long)network->now, what, 10 + index);
    if (what < 70)
        change_interest(trial, index, net_roll(network, NET_GROUPS));
    else if (what < 78)
        restart_host(trial, index);
    else if (what < 86 && quirk == QUIRK_NONE && !trial->scenario->quirks)
        move_host(trial, index);
    else if (what >= 86 && what < 90)
        switch_restart(&network->switches[net_roll(network, network->switch_count)]);
    else if (what >= 90 && what < 94)
        flap(trial);
    else if (what >= 96 && trial->scenario->routers >= ANY_ROUTER)
        change_router(trial);
}

static void complain(const struct trial *trial, const struct net_host *host, unsigned flow,
                     const char *what)
{
    fail_msg(
        "seed %u at %llu ms: host %u (version %u, switch %u port %u), source %u of group %u: %s",
        trial->seed, (unsigned long long)trial->network.now, host->number, host->version,
        host->place.node, host->place.port, flow % NET_SOURCES, flow / NET_SOURCES, what);
}

static void check_flow(struct trial *trial, const struct net_host *host, unsigned flow)
{
    const struct network *network = &trial->network;
    const struct net_router *router = &network->router;
    unsigned group = flow / NET_SOURCES, source = flow % NET_SOURCES;

    /* A proxy that is back in version 3 cannot report a source that its hosts cannot name yet. */
    if (trial->scenario->proxies && group == 1 && !(router->running && router->version < 3) &&
        network->now < trial->older_hosts_seen + NET_QUERY_INTERVAL + GENERAL_GAP)
        return;
    trial->checks++;
    for (unsigned node = 0; node < network->switch_count; node++)
        if (!net_delivers(network, (struct place){node, PORT_LOCAL}, host->place, group, source))
            complain(trial, host, flow, "a switch withholds it");
    if (router->running && network->now > trial->router_excused &&
        host->quirk != QUIRK_NEVER_ANSWERS && router->wanted_until[group][source] <= network->now)
        complain(trial, host, flow, "the router does not send it");
}

static void check(struct trial *trial)
{
    const struct network *network = &trial->network;
    const struct net_router *router = &network->router;

    for (unsigned i = 0; i < network->switch_count; i++)
        if (network->switches[i].domain.older_ssm)
            trial->older_hosts_seen = network->now;
    for (unsigned index = 0; index < NET_HOSTS; index++) {
        const struct net_host *host = &network->hosts[index];

        /* Behind a router port, an older host may have left the reporting to others. */
        if (network->now < network->router_port_lost + gap_of(trial, host) &&
            (host->version < 3 || host->older_until[1] || host->older_until[2]))
            continue;
        for (unsigned flow = 0; flow < NET_GROUPS * NET_SOURCES; flow++)
            if (host->groups[flow / NET_SOURCES].wanted >> flow % NET_SOURCES & 1 &&
                network->now > trial->excused[index][flow / NET_SOURCES])
                check_flow(trial, host, flow);
    }
    if (router->running && !router->silent && router->other_querier_until > network->now)
        trial->router_silenced += STEP;
    else
        trial->router_silenced = 0;
    if (trial->router_silenced > SILENCE_GAP)
        fail_msg("seed %u at %llu ms: the router is kept from querying", trial->seed,
                 (unsigned long long)network->now);
}

static void build(struct trial *trial)
{
    const struct scenario *scenario = trial->scenario;
    struct network *network = &trial->network;
    unsigned oldest = network->names->family == FAMILY_IPV4 ? 1 : 2;

    network->switch_count = 2 + net_roll(network, 2);
    for (unsigned i = 0; i < network->switch_count; i++) {
        char policy[256];
        const char *mode = scenario->modes[net_roll(network, 2)];
        bool proxy = scenario->proxies && net_roll(network, 2);

        snprintf(policy, sizeof(policy),
                 NET_TIMERS "querier: {mode: %s}\nproxy-reporting: %s\n"
                            "ports: [{match: '*', leave: %s}]\n",
                 mode, proxy ? "true" : "false", net_roll(network, 2) ? "tracked" : "query");
        if (network->traces)
            printf("switch %u:\n%s", i, policy);
        network->switches[i] = (struct net_switch){.network = network, .number = i};
        switch_start(&network->switches[i], policy);
    }
    for (unsigned i = 0; i < NET_HOSTS; i++) {
        unsigned version = net_roll(network, 2) ? 3 : net_roll(network, 4) ? 2 : oldest;

        network->hosts[i] =
            (struct net_host){.number = 10 + i, .version = version, .place = random_edge(network)};
    }
    if (scenario->routers == SILENT_UPLINK)
        network->router = (struct net_router){
            .running = true, .silent = true, .address = 1, .place = random_edge(network)};
}

/* Each has a port to itself. The one that never answers joins once, and needs a stand-in. */
static void add_quirks(struct trial *trial)
{
    struct network *network = &trial->network;

    for (unsigned i = 0; i < NET_HOSTS; i++) {
        struct net_host *host = &network->hosts[i];

        host->place.node = i < 3 ? 0 : 1 + net_roll(network, network->switch_count - 1);
        if (i >= 3)
            continue;
        host->place.port = NET_FIRST_EDGE_PORT + i;
        host->version = host->version == 1 ? 2 : host->version;
        host->quirk = QUIRK_NEEDS_ADDRESS + i;
        if (host->quirk == QUIRK_NEVER_ANSWERS && strcmp(trial->scenario->modes[0], "auto") != 0)
            host->quirk = QUIRK_NONE;
    }
}

static void listen_everywhere(struct network *network, unsigned wanted)
{
    for (unsigned i = 0; i < NET_HOSTS; i++)
        net_host_listen(network, &network->hosts[i], 0, wanted);
    net_run(network, 4 * NET_MEMBERSHIP);
}

/* Delivering everything would pass every other check. */
static void check_that_streams_end(struct trial *trial)
{
    struct network *network = &trial->network;

    network->router.running = false;
    listen_everywhere(network, NET_ALL_SOURCES);
    listen_everywhere(network, 0);
    for (const struct net_host *host = network->hosts; host < network->hosts + NET_HOSTS; host++) {
        const struct net_switch *node = &network->switches[host->place.node];

        if (node->policy->defaults.querier.mode != QUERIER_OFF &&
            host->quirk != QUIRK_NEVER_ANSWERS &&
            net_delivers(network, (struct place){node->number, PORT_LOCAL}, host->place, 0, 0))
            complain(trial, host, 0, "it outlasts its listeners");
    }
}

/* It is plugged in between two of its own queries, so it hears the stand-ins first. */
static void check_that_a_late_router_queries(struct trial *trial)
{
    struct network *network = &trial->network;

    network->router = (struct net_router){.running = true,
                                          .address = 254,
                                          .version = 3,
                                          .place = random_edge(network),
                                          .next_query = network->now + NET_QUERY_INTERVAL};
    net_run(network, 4 * NET_MEMBERSHIP);
    for (unsigned i = 0; i < network->switch_count; i++)
        if (network->switches[i].domain.querier.role != ROLE_OTHER)
            fail_msg("seed %u: switch %u keeps a new router from querying", trial->seed, i);
}

static void play(struct trial *trial)
{
    struct network *network = &trial->network;

    build(trial);
    if (trial->scenario->quirks)
        add_quirks(trial);
    for (unsigned flow = 0; flow < NET_HOSTS * NET_GROUPS; flow++)
        change_interest(trial, flow / NET_GROUPS, flow % NET_GROUPS);
    for (msec_t start = network->now; network->now < start + BUSY_TIME;) {
        /* Quiet spells let timers run out. */
        bool is_busy = (network->now - start) / (3 * NET_MEMBERSHIP) % 2 == 0;

        if (net_roll(network, is_busy ? 16 : 200) == 0)
            do_something(trial);
        net_run(network, STEP);
        check(trial);
    }
    assert_true(trial->checks > 5000);
    check_that_streams_end(trial);
    if (trial->scenario->routers == ANY_ROUTER)
        check_that_a_late_router_queries(trial);
}

static void simulate(void **state, struct scenario scenario)
{
    const char *seeds = getenv("MCSNOOP_SEEDS");
    const char *traced = getenv("MCSNOOP_TRACE_SEED");
    unsigned count = seeds ? (unsigned)strtoul(seeds, NULL, 10) : DEFAULT_SEEDS;
    unsigned first = traced ? (unsigned)strtoul(traced, NULL, 10) : 0;
    struct rig *rig = *state;

    rig->user = malloc(sizeof(struct trial));
    for (unsigned seed = first; seed < (traced ? first + 1 : count); seed++) {
        struct trial *trial = rig->user;

        assert_non_null(trial);
        memset(trial, 0, sizeof(*trial));
        trial->scenario = &scenario;
        trial->seed = seed;
        trial->network.names = rig;
        trial->network.traces = traced != NULL;
        trial->network.now = RIG_START;
        trial->network.seed[1] = (unsigned short)rig->family;
        trial->network.seed[2] = (unsigned short)seed;
        play(trial);
        for (unsigned i = 0; i < trial->network.switch_count; i++)
            switch_stop(&trial->network.switches[i]);
    }
    free(rig->user);
}

static void test_stand_ins_alone_cut_no_stream(void **state)
{
    simulate(state, (struct scenario){{"auto", "auto"}, NO_ROUTER, .proxies = true});
}

static void test_stand_ins_feed_an_uplink_that_never_queries(void **state)
{
    simulate(state, (struct scenario){{"auto", "auto"}, SILENT_UPLINK, .proxies = false});
}

static void test_stand_ins_cut_no_stream_as_routers_come_and_go(void **state)
{
    simulate(state, (struct scenario){{"auto", "auto"}, ANY_ROUTER, .proxies = false});
}

static void test_stand_ins_keep_odd_hosts(void **state)
{
    simulate(state, (struct scenario){{"auto", "auto"}, NO_ROUTER, .quirks = true});
}

static void test_full_queriers_cut_no_stream(void **state)
{
    simulate(state, (struct scenario){{"on", "auto"}, LOW_ROUTER, .proxies = false});
}

static void test_full_queriers_keep_odd_hosts(void **state)
{
    simulate(state, (struct scenario){{"on", "on"}, NO_ROUTER, .quirks = true});
}

static void test_snoopers_that_never_query_cut_no_stream(void **state)
{
    simulate(state, (struct scenario){{"off", "auto"}, ANY_ROUTER, .proxies = false});
}

static void test_proxies_cut_no_stream(void **state)
{
    simulate(state, (struct scenario){{"on", "auto"}, LOW_ROUTER, .proxies = true});
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_stand_ins_alone_cut_no_stream),
        BOTH_FAMILIES(test_stand_ins_feed_an_uplink_that_never_queries),
        BOTH_FAMILIES(test_stand_ins_cut_no_stream_as_routers_come_and_go),
        BOTH_FAMILIES(test_stand_ins_keep_odd_hosts),
        BOTH_FAMILIES(test_full_queriers_cut_no_stream),
        BOTH_FAMILIES(test_full_queriers_keep_odd_hosts),
        BOTH_FAMILIES(test_snoopers_that_never_query_cut_no_stream),
        BOTH_FAMILIES(test_proxies_cut_no_stream),
    };

    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
