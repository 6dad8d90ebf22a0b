// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The states of watched streams, as listeners come and go. */
#include "base/clock.h"
#include "core_rig.h"
#include "datapath/internal.h"
#include "streams/health.h"

#define WATCH_POLICY "watch: [$G1, $M1]\n"

/* Source n has slot n. */
struct bench {
    struct rig *rig;
    struct health *health;
    unsigned group;
    char events[128];
    struct stream_entry slots[STREAM_SLOTS];
};

static struct bench bench;

static void note_event(UNUSED void *context, const struct stream_event *event)
{
    size_t used = strlen(bench.events);

    snprintf(bench.events + used, sizeof(bench.events) - used, "%s%s", used ? " " : "",
             stream_state_name(event->figures->state));
}

static struct rig *start(void **state, const char *policy)
{
    health_free(bench.health);
    memset(&bench, 0, sizeof(bench));
    bench.rig = rig_start_querier(state, policy);
    bench.health = health_new(bench.slots, note_event, NULL);
    bench.group = 1;
    return bench.rig;
}

static void arrive(unsigned number)
{
    struct addr source = rig_source(bench.rig, number), group = rig_group(bench.rig, bench.group);
    struct stream_entry *entry = &bench.slots[number];
    enum family family = bench.rig->family;

    entry->use = SLOT_LIVE;
    entry->key = (struct stream_key){packet_address_make(family, &source),
                                     packet_address_make(family, &group), .udp_port = 5004,
                                     .family = family};
    entry->counts.packets++;
    entry->counts.has_data = true;
    entry->counts.bytes += 1000;
    entry->counts.last_at = bench.rig->now * NSEC_PER_MSEC;
}

/* Each of the sources sends a packet before each poll. */
static void run(msec_t duration, const char *sources)
{
    for (msec_t passed = 0; passed < duration; passed += HEALTH_POLL_INTERVAL) {
        rig_run(bench.rig, HEALTH_POLL_INTERVAL);
        for (const char *letter = sources; *letter; letter++)
            arrive((unsigned)(*letter - 'a'));
        health_poll(bench.health,
                    &(struct scene){bench.rig->policy, bench.rig->core, bench.rig->now});
    }
}

static void report(enum record_type type, const char *sources)
{
    struct addr group = rig_group(bench.rig, bench.group);

    rig_report(bench.rig, 1, 1, type, bench.group, sources);
    health_note_group(bench.health, 0, &group, bench.rig->now);
}

/* Those since the last call. */
#define expect_events(expected)                      \
    do {                                             \
        assert_string_equal(bench.events, expected); \
        bench.events[0] = '\0';                      \
    } while (0)

static struct stream_report first_report(void)
{
    struct scene scene = {bench.rig->policy, bench.rig->core, bench.rig->now};
    struct stream_report first;

    assert_true(health_next(bench.health, &scene, NULL, &(unsigned){0}, &first));
    return first;
}

static void test_states_change_after_the_silence(void **state)
{
    start(state, WATCH_POLICY);
    report(RECORD_TO_EX, "");
    run(SECONDS(1), "");
    expect_events("");
    run(HEALTH_POLL_INTERVAL, "");
    expect_events("absent");
    run(SECONDS(2), "a");
    assert_int_equal(first_report().figures.bit_rate, 32000);
    run(SECONDS(1) - HEALTH_POLL_INTERVAL, "");
    expect_events("flowing");
    run(HEALTH_POLL_INTERVAL, "");
    expect_events("stopped");
    run(SECONDS(1), "a");
    expect_events("flowing");
}

static void test_a_stream_without_listeners_stops_and_is_forgotten(void **state)
{
    start(state, WATCH_POLICY);
    run(SECONDS(1), "a");
    run(HEALTH_STOPPED_FOR, "");
    assert_int_equal(first_report().figures.state, STREAM_STOPPED);
    run(SECONDS(1), "");
    expect_events("flowing stopped");
    assert_int_equal(bench.slots[0].use, SLOT_FREE);
}

static void test_giving_up_one_source_is_no_alarm(void **state)
{
    static const struct {
        enum record_type type;
        const char *sources;
    } joins[] = {{RECORD_ALLOW, "ab"}, {RECORD_TO_EX, ""}};

    for (size_t i = 0; i < ARRAY_SIZE(joins); i++) {
        start(state, WATCH_POLICY);
        report(joins[i].type, joins[i].sources);
        run(SECONDS(1), "ab");
        report(RECORD_BLOCK, "a");
        run(SECONDS(5), "b");
        expect_events("flowing flowing");
        run(SECONDS(1), "");
        expect_events("stopped");
    }
}

static void test_zapping_past_a_stream_is_no_alarm(void **state)
{
    start(state, WATCH_POLICY "ports: [{match: p1, leave: immediate}]\n");
    report(RECORD_TO_EX, "");
    report(RECORD_TO_IN, "");
    run(HEALTH_POLL_INTERVAL, "");
    run(HEALTH_POLL_INTERVAL, "a");
    run(SECONDS(5), "");
    expect_events("flowing");
    run(HEALTH_POLL_INTERVAL, "a");
    run(SECONDS(1), "");
    expect_events("flowing stopped");
}

static void test_a_stream_has_its_silence_to_come_back_in(void **state)
{
    start(state, WATCH_POLICY);
    report(RECORD_TO_EX, "");
    run(SECONDS(1), "a");
    report(RECORD_TO_IN, "");
    run(SECONDS(1) - HEALTH_POLL_INTERVAL, "");
    report(RECORD_TO_EX, "");
    run(SECONDS(1), "");
    expect_events("flowing");
    assert_true(bench.slots[0].counts.may_pause);
    run(HEALTH_POLL_INTERVAL, "");
    expect_events("stopped");
    run(HEALTH_POLL_INTERVAL, "a");
    assert_false(bench.slots[0].counts.may_pause);
}

static void test_a_stream_that_outlasts_its_listeners_is_guarded_again(void **state)
{
    start(state, WATCH_POLICY);
    report(RECORD_TO_EX, "");
    run(SECONDS(1), "a");
    report(RECORD_TO_IN, "");
    run(HEALTH_LINGER + LMQT + SECONDS(1), "a");
    assert_false(bench.slots[0].counts.may_pause);
    run(SECONDS(1), "");
    expect_events("flowing stopped");
}

static int join_by_command(enum filter_mode mode)
{
    struct addr group = rig_group(bench.rig, bench.group);

    return core_join(bench.rig->core, bench.rig->now, 0, &group, &(struct filter){.mode = mode});
}

static void test_the_join_command_listens(void **state)
{
    start(state, WATCH_POLICY);
    assert_int_equal(join_by_command(FILTER_EXCLUDE), 0);
    run(SECONDS(2), "");
    run(SECONDS(1), "a");
    expect_events("absent flowing");
    assert_int_equal(join_by_command(FILTER_INCLUDE), 0);
    run(SECONDS(5), "");
    expect_events("");
}

static void test_a_mapped_join_waits_for_its_own_source(void **state)
{
    struct rig *rig = start(state, WATCH_POLICY "joins: [{group: $M1}]\n"
                                                "ssm: {map: [{group: $M1, sources: [$a]}]}\n");
    struct addr source = rig_source(rig, 0);
    struct stream_report absent;

    bench.group = SSM(1);
    run(SECONDS(2), "");
    absent = first_report();
    assert_true(addr_equal(&absent.figures.id.source, &source));
    run(SECONDS(1), "b");
    assert_int_equal(health_totals(bench.health).by_state[STREAM_ABSENT], 1);
}

static void test_a_static_member_listens(void **state)
{
    start(state, WATCH_POLICY "ports: [{match: p2, static: [{group: $G1, sources: [$a]}]}]\n");
    run(SECONDS(2), "");
    expect_events("absent");
}

static void test_a_link_scope_group_is_never_absent(void **state)
{
    start(state, "watch: [224.0.0.0/4, 'ff00::/8']\n");
    bench.group = LINK_SCOPE(0xfb);
    assert_int_equal(join_by_command(FILTER_EXCLUDE), 0);
    run(SECONDS(2), "");
    expect_events("");
}

static void test_rtcp_is_no_stream(void **state)
{
    start(state, WATCH_POLICY);
    report(RECORD_TO_EX, "");
    arrive(0);
    bench.slots[0].counts.has_data = false;
    run(SECONDS(2), "");
    expect_events("absent");
    assert_int_equal(bench.slots[0].use, SLOT_FREE);
}

static void test_loss_is_recent_for_a_minute(void **state)
{
    struct rtp_counts *rtp = &bench.slots[0].counts.rtp;

    start(state, WATCH_POLICY);
    *rtp = (struct rtp_counts){.evidence = RTP_EVIDENCE, .lost = 1};
    run(HEALTH_RECENT, "a");
    assert_true(first_report().lost_upstream);
    run(HEALTH_POLL_INTERVAL, "a");
    assert_false(first_report().lost_upstream);
    rtp->lost++;
    run(HEALTH_POLL_INTERVAL, "a");
    assert_true(first_report().lost_upstream);
    rtp->lost--; /* it was only late */
    run(HEALTH_POLL_INTERVAL, "a");
    assert_false(first_report().lost_upstream);
}

static void test_ts_errors_in_faultless_rtp_are_upstreams(void **state)
{
    struct stream_counts *counts = &bench.slots[0].counts;

    start(state, WATCH_POLICY);
    counts->rtp = (struct rtp_counts){.evidence = RTP_EVIDENCE, .reordered = 1};
    counts->ts = (struct ts_counts){.evidence = TS_EVIDENCE, .continuity_errors = 2};
    run(SECONDS(1), "a");
    counts->ts.continuity_errors++;
    run(SECONDS(2), "a");
    assert_false(first_report().lost_upstream);
    counts->ts.continuity_errors++;
    run(HEALTH_POLL_INTERVAL, "a");
    assert_true(first_report().lost_upstream);
}

static void test_an_excluded_source_does_not_satisfy_a_join(void **state)
{
    start(state, WATCH_POLICY);
    report(RECORD_TO_EX, "a");
    run(SECONDS(2), "a");
    expect_events("flowing absent");
}

/* Returns the drops of the listener's port, after its device has counted `total`. */
static uint64_t sample_drops(uint64_t total)
{
    uint64_t totals[PORT_COUNT] = {[1] = total};

    health_set_drops(bench.health, totals, bench.rig->now);
    return health_of_port(bench.health, 1, bench.rig->now).drops;
}

static void test_drops_count_from_the_join_and_across_a_new_qdisc(void **state)
{
    start(state, WATCH_POLICY);
    report(RECORD_TO_EX, "");
    run(SECONDS(1), "a");
    assert_int_equal(sample_drops(500), 0);
    assert_int_equal(sample_drops(507), 7);
    assert_int_equal(sample_drops(0), 7);
    assert_int_equal(sample_drops(2), 9);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_states_change_after_the_silence),
        IPV4_ONLY(test_a_stream_without_listeners_stops_and_is_forgotten),
        BOTH_FAMILIES(test_giving_up_one_source_is_no_alarm),
        BOTH_FAMILIES(test_zapping_past_a_stream_is_no_alarm),
        BOTH_FAMILIES(test_a_stream_has_its_silence_to_come_back_in),
        IPV4_ONLY(test_a_stream_that_outlasts_its_listeners_is_guarded_again),
        BOTH_FAMILIES(test_the_join_command_listens),
        BOTH_FAMILIES(test_a_mapped_join_waits_for_its_own_source),
        BOTH_FAMILIES(test_a_static_member_listens),
        BOTH_FAMILIES(test_a_link_scope_group_is_never_absent),
        IPV4_ONLY(test_rtcp_is_no_stream),
        IPV4_ONLY(test_loss_is_recent_for_a_minute),
        IPV4_ONLY(test_ts_errors_in_faultless_rtp_are_upstreams),
        BOTH_FAMILIES(test_an_excluded_source_does_not_satisfy_a_join),
        IPV4_ONLY(test_drops_count_from_the_join_and_across_a_new_qdisc),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
