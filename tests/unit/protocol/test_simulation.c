// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Our hosts against our router on a virtual clock, over links that lose fewer packets than the
 * robustness variable allows for. No wanted flow may ever be cut, and unwanted ones must stop.
 *
 * With a proxy, the hosts' switch stands between them and a second core that is the router, and
 * a flow must pass both. */
#include "core_rig.h"
#include "protocol/host/host.h"

#define HOSTS 6U
#define HOST_PORTS 3U
#define UPLINK 4U
#define GROUPS 2U
#define SOURCES 4U /* the last is named by nobody */
#define ALL_SOURCES ((1U << SOURCES) - 1)
#define QUEUE_SIZE 256U
#define STEP 100U
#define SEEDS 3
#define TIMERS "timers: {robustness: 3, query-interval: 20s, query-response-interval: 2s}\n"
#define SIMULATED_GMI SECONDS(64)
#define SIMULATED_LMQT SECONDS(3)
/* A change is sent three times, each within a second of the last. */
#define REPORTING_TIME SECONDS(2)

struct packet {
    struct station *host; /* NULL on the uplink */
    bool upwards;
    size_t size;
    uint8_t bytes[256];
};

struct station {
    struct simulation *simulation;
    struct host *upstream;
    unsigned number, port;
    unsigned wanted[GROUPS];
    msec_t wanted_since[GROUPS][SOURCES];
};

struct scenario {
    const char *switch_policy;
    bool proxied;
};

struct simulation {
    struct rig *rig, *router;
    unsigned short seed[3];
    struct station hosts[HOSTS];
    struct packet queue[QUEUE_SIZE];
    size_t head, tail;
    msec_t losses[2]; /* the last two */
    unsigned loss_count;
    msec_t last_wanted[HOST_PORTS][GROUPS][SOURCES];
    msec_t last_change[GROUPS];
    unsigned wanted_checks, unwanted_checks;
    struct message_storage storage;
};

static unsigned roll(struct simulation *simulation, unsigned sides)
{
    return (unsigned)nrand48(simulation->seed) % sides;
}

/* At most two packets in any Group Membership Interval, and so in any exchange. */
static bool is_lost(struct simulation *simulation)
{
    msec_t now = simulation->rig->now;

    if (now < simulation->losses[0] + SIMULATED_GMI ||
        roll(simulation, now < simulation->losses[1] + SECONDS(2) ? 2 : 12) != 0)
        return false;
    simulation->losses[0] = simulation->losses[1];
    simulation->losses[1] = now;
    simulation->loss_count++;
    return true;
}

static void transmit(struct simulation *simulation, struct station *host, bool upwards,
                     const struct message *message)
{
    if (message->kind == MESSAGE_SOLICITATION || is_lost(simulation))
        return;

    struct packet *packet = &simulation->queue[simulation->tail++ % QUEUE_SIZE];

    assert_true(simulation->tail - simulation->head <= QUEUE_SIZE);
    packet->host = host;
    packet->upwards = upwards;
    packet->size = wire_encode(message, packet->bytes, sizeof(packet->bytes));
}

static void station_sends(void *context, const struct message *report)
{
    struct station *host = context;
    struct message message = *report;

    message.source = rig_host(host->simulation->rig, host->number);
    transmit(host->simulation, host, true, &message);
}

static void core_sends(struct rig *rig, const struct port_set *ports, const struct message *message)
{
    struct simulation *simulation = rig->user;

    if (simulation->router && port_set_has(ports, UPLINK))
        transmit(simulation, NULL, rig == simulation->rig, message);
    for (size_t i = 0; i < HOSTS && rig == simulation->rig; i++)
        if (message->kind == MESSAGE_QUERY && port_set_has(ports, simulation->hosts[i].port))
            transmit(simulation, &simulation->hosts[i], false, message);
}

static void deliver(struct simulation *simulation)
{
    while (simulation->head != simulation->tail) {
        struct packet packet = simulation->queue[simulation->head++ % QUEUE_SIZE];
        struct message message;

        assert_int_equal(wire_decode(packet.bytes, packet.size, &simulation->storage, &message),
                         DISCARD_NONE);
        if (packet.host && packet.upwards) {
            rig_receive(simulation->rig, packet.host->port, &message);
        } else if (packet.host) {
            host_query(packet.host->upstream, simulation->rig->now, &message);
        } else if (packet.upwards) {
            rig_receive_from(simulation->router, UPLINK, 2, &message);
        } else {
            rig_receive(simulation->rig, UPLINK, &message);
            for (size_t i = 0; i < HOSTS; i++) /* the bridge floods it */
                transmit(simulation, &simulation->hosts[i], false, &message);
        }
    }
}

static void run(struct simulation *simulation, msec_t duration)
{
    struct rig *rig = simulation->rig;

    for (msec_t end = rig->now + duration; rig->now < end;) {
        msec_t next = end;

        for (size_t i = 0; i <= HOSTS + 1; i++) {
            const struct rig *timed = i == HOSTS || !simulation->router ? rig : simulation->router;
            msec_t deadline = i < HOSTS ? host_next_deadline(simulation->hosts[i].upstream)
                                        : core_next_deadline(timed->core);

            next = deadline < next ? deadline : next;
        }
        rig_run(rig, next > rig->now ? next - rig->now : 0);
        if (simulation->router)
            rig_run(simulation->router, rig->now - simulation->router->now);
        for (size_t i = 0; i < HOSTS; i++)
            host_advance(simulation->hosts[i].upstream, rig->now);
        deliver(simulation);
    }
}

static void change_a_host(struct simulation *simulation)
{
    const struct rig *rig = simulation->rig;
    struct station *host = &simulation->hosts[roll(simulation, HOSTS)];
    unsigned group = roll(simulation, GROUPS), kind = roll(simulation, 4);
    unsigned named = kind == 0 ? 0 : roll(simulation, 1U << (SOURCES - 1));
    unsigned wanted = kind == 1 ? ALL_SOURCES & ~named : named;
    struct addr address = rig_group(rig, group), sources[SOURCES];
    struct filter filter = {kind == 1 ? FILTER_EXCLUDE : FILTER_INCLUDE, 0, sources};

    for (unsigned source = 0; source < SOURCES; source++) {
        if (named >> source & 1)
            sources[filter.count++] = rig_source(rig, source);
        if ((wanted & ~host->wanted[group]) >> source & 1)
            host->wanted_since[group][source] = rig->now;
    }
    if (wanted != host->wanted[group])
        assert_int_equal(host_listen(host->upstream, rig->now, 0, &address, &filter), 0);
    host->wanted[group] = wanted;
    simulation->last_change[group] = rig->now;
}

static void check_flow(struct simulation *simulation, unsigned port, unsigned group,
                       unsigned source)
{
    msec_t now = simulation->rig->now;
    msec_t joining = REPORTING_TIME + STEP;
    msec_t *last_wanted = &simulation->last_wanted[port - 1][group][source];
    bool forwarded = rig_forwards(simulation->rig, port, group, source);

    for (size_t i = 0; i < HOSTS; i++) {
        const struct station *host = &simulation->hosts[i];

        if (host->port != port || !(host->wanted[group] >> source & 1))
            continue;
        *last_wanted = now;
        if (now < host->wanted_since[group][source] + joining)
            continue;
        simulation->wanted_checks++;
        if (!forwarded ||
            (simulation->router && !rig_forwards(simulation->router, UPLINK, group, source)))
            fail_msg("port %u lost source %u of group %u at %llu ms", port, source, group,
                     (unsigned long long)now);
    }

    /* Where nobody on the port wants anything of the group, the last leave ends it. A source that
     * hosts merely exclude may have to age out, after the next report has brought it back in. */
    bool deserted = true;

    for (unsigned other = 0; other < SOURCES; other++)
        deserted &= simulation->last_wanted[port - 1][group][other] + REPORTING_TIME +
                        SIMULATED_LMQT + STEP <
                    now;
    if (deserted ||
        (*last_wanted < now && simulation->last_change[group] + 2 * SIMULATED_GMI < now)) {
        simulation->unwanted_checks++;
        if (forwarded)
            fail_msg("port %u still gets source %u of group %u at %llu ms", port, source, group,
                     (unsigned long long)now);
    }
}

static void play(struct simulation *simulation)
{
    for (unsigned step = 0; step < 9000; step++) {
        bool is_busy = step % 3000 < 1500;

        if (is_busy && roll(simulation, 12) == 0)
            change_a_host(simulation);
        run(simulation, STEP);
        for (unsigned flow = 0; flow < HOST_PORTS * GROUPS * SOURCES; flow++)
            check_flow(simulation, 1 + flow / (GROUPS * SOURCES), flow / SOURCES % GROUPS,
                       flow % SOURCES);
    }
    assert_int_equal(simulation->rig->domain.flood, FLOOD_NONE);
    assert_true(simulation->wanted_checks > 10000 && simulation->unwanted_checks > 100);
    assert_true(simulation->loss_count > 10);
}

static void simulate(void **state, const struct scenario *scenario, unsigned short seed)
{
    static const struct host_settings settings = {3, SECONDS(20), SECONDS(1), 1500, 3};
    AUTO_FREE struct simulation *simulation = calloc(1, sizeof(*simulation));
    struct rig *rig = rig_create(state, scenario->switch_policy);
    void *router_state = NULL;

    assert_non_null(simulation);
    *simulation = (struct simulation){.rig = rig, .seed = {seed, 4541, 7}};
    rig->user = simulation;
    rig->on_send = core_sends;
    core_keep_vlan(rig->core, rig->now, 0, true);
    if (scenario->proxied) {
        (rig->family == FAMILY_IPV4 ? rig_setup_ipv4 : rig_setup_ipv6)(&router_state);
        simulation->router = rig_create(&router_state, QUERIER_ON_POLICY TIMERS);
        simulation->router->own_host = 1;
        simulation->router->user = simulation;
        simulation->router->on_send = core_sends;
        core_keep_vlan(simulation->router->core, rig->now, 0, true);
    }
    for (unsigned i = 0; i < HOSTS; i++) {
        struct station *host = &simulation->hosts[i];

        /* Three hosts share port 1, two share port 2, and one has port 3. */
        *host = (struct station){.simulation = simulation,
                                 .number = 10 + i,
                                 .port = i < 3   ? 1
                                         : i < 5 ? 2
                                                 : 3};
        host->upstream = host_new(rig->family, &settings, station_sends, host, seed * HOSTS + i);
    }

    run(simulation, SECONDS(30));
    play(simulation);
    for (size_t i = 0; i < HOSTS; i++)
        host_free(simulation->hosts[i].upstream);
    if (router_state)
        rig_teardown(&router_state);
}

static void simulate_seeds(void **state, struct scenario scenario)
{
    unsigned short first = ((struct rig *)*state)->family == FAMILY_IPV4 ? 0 : 1000;

    for (unsigned short seed = 0; seed < SEEDS; seed++)
        simulate(state, &scenario, first + seed);
}

#define TRACKED "ports: [{match: '*', leave: tracked}]\n"
#define PROXY QUERIER_OFF_POLICY TIMERS "proxy-reporting: true\n"

static void test_lossy_links_cut_no_wanted_flow(void **state)
{
    simulate_seeds(state, (struct scenario){QUERIER_ON_POLICY TIMERS, .proxied = false});
}

static void test_tracked_leaves_cut_no_wanted_flow(void **state)
{
    simulate_seeds(state, (struct scenario){QUERIER_ON_POLICY TIMERS TRACKED, .proxied = false});
}

static void test_proxy_cuts_no_wanted_flow(void **state)
{
    simulate_seeds(state, (struct scenario){PROXY, .proxied = true});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_lossy_links_cut_no_wanted_flow),
        BOTH_FAMILIES(test_tracked_leaves_cut_no_wanted_flow),
        BOTH_FAMILIES(test_proxy_cuts_no_wanted_flow),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
