// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A remembered verdict is the one that the maps would give, and ends when it must. */
#include <time.h>

#include "fixture.h"

#define LISTENER (1ULL << 3)
#define IPV4_CHECKSUM_AT (ETH_HLEN + 10)

static uint64_t programs_clock(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * NSEC_PER_SECOND + (uint64_t)now.tv_nsec;
}

static int run(struct fixture *fixture, const struct frame *frame)
{
    return programs_run(&fixture->programs, PROGRAM_INGRESS, frame);
}

/* Leaves the frame of a stream that has one listener and a cached verdict. */
static void start_stream(struct fixture *fixture)
{
    fixture_port(fixture)->fast_path = true;
    fixture_set_flow(fixture, 0, 0, ANY_SOURCE, 1, 0);
    fixture_set_flow(fixture, 0, 0, 1, 1, LISTENER);
    fixture_make_data(fixture, 1, 1);
    run(fixture, &fixture->frame);
    programs_begin_epoch(&fixture->programs);
    assert_int_equal(run(fixture, &fixture->frame), TC_ACT_REDIRECT);
}

/* Takes the listener away behind the cache's back, so that a packet shows which way it took. */
static void start_stale_stream(struct fixture *fixture)
{
    for (;;) {
        uint64_t second = programs_clock() / NSEC_PER_SECOND;

        start_stream(fixture);
        fixture_set_flow(fixture, 0, 0, 1, 1, 0);
        if (run(fixture, &fixture->frame) == TC_ACT_REDIRECT)
            return;
        assert_int_not_equal(programs_clock() / NSEC_PER_SECOND, second);
    }
}

static void a_cached_verdict_ends_with_its_epoch(void **state)
{
    struct fixture *fixture = *state;

    start_stale_stream(fixture);
    programs_end_epoch(&fixture->programs);
    assert_int_equal(run(fixture, &fixture->frame), TC_ACT_SHOT);

    start_stale_stream(fixture);
    programs_begin_epoch(&fixture->programs);
    assert_int_equal(run(fixture, &fixture->frame), TC_ACT_SHOT);
}

static void nothing_is_remembered_while_the_agent_writes(void **state)
{
    struct fixture *fixture = *state;

    start_stream(fixture);
    programs_end_epoch(&fixture->programs);
    assert_int_equal(run(fixture, &fixture->frame), TC_ACT_REDIRECT);
    fixture_set_flow(fixture, 0, 0, 1, 1, 0);
    assert_int_equal(run(fixture, &fixture->frame), TC_ACT_SHOT);
}

static void sleep_past(uint64_t moment)
{
    while (programs_clock() <= moment)
        usleep(1000);
}

static void a_cached_verdict_ends_with_the_second(void **state)
{
    struct fixture *fixture = *state;

    start_stale_stream(fixture);
    sleep_past((programs_clock() / NSEC_PER_SECOND + 1) * NSEC_PER_SECOND);
    assert_int_equal(run(fixture, &fixture->frame), TC_ACT_SHOT);
}

static void a_cached_verdict_ends_with_the_agents_deadlines(void **state)
{
    struct fixture *fixture = *state;
    __u64 *deadlines[] = {&fixture->programs.state->fast_path_until,
                          &fixture->programs.state->agent_until};

    for (size_t i = 0; i < ARRAY_SIZE(deadlines); i++) {
        start_stream(fixture);
        *deadlines[i] = programs_clock() + NSEC_PER_SECOND / 50;
        programs_begin_epoch(&fixture->programs);
        run(fixture, &fixture->frame);
        sleep_past(*deadlines[i]);
        assert_int_equal(run(fixture, &fixture->frame), TC_ACT_UNSPEC);
        *deadlines[i] = UINT64_MAX;
    }
}

static void the_bridge_sees_a_sender_that_moves_back(void **state)
{
    struct fixture *fixture = *state;

    start_stream(fixture);
    fixture->programs.ports[FIRST_TAP_PORT].fast_path = true;
    fixture_inject(fixture);
    assert_int_equal(programs_take_counters(&fixture->programs, FIRST_TAP_PORT).slow_path, 1);
    assert_int_equal(run(fixture, &fixture->frame), TC_ACT_UNSPEC);
}

/* `frame` follows a packet of the stream, and must fare as it does with no cache at all. */
static int assert_same_fate(struct fixture *fixture, const struct frame *frame)
{
    int expected;

    programs_end_epoch(&fixture->programs);
    run(fixture, frame); /* its sender may be new */
    expected = run(fixture, frame);
    programs_begin_epoch(&fixture->programs);
    assert_int_equal(run(fixture, &fixture->frame), TC_ACT_REDIRECT);
    assert_int_equal(run(fixture, frame), expected);
    return expected;
}

/* Flips a bit, and mends the checksum of an IPv4 header by RFC 1624. */
static void flip_bit(struct frame *frame, size_t at, uint8_t mask, bool mend)
{
    uint8_t *checksum = frame->bytes + IPV4_CHECKSUM_AT;
    unsigned change = at % 2 ? mask : (unsigned)mask << 8;
    unsigned sum = (unsigned)checksum[0] << 8 | checksum[1];

    sum = (sum + (frame->bytes[at] & mask ? change : 0xffff - change)) % 0xffff;
    frame->bytes[at] ^= mask;
    if (!mend)
        return;
    checksum[0] = (uint8_t)(sum >> 8);
    checksum[1] = (uint8_t)sum;
}

static void no_other_header_borrows_a_cached_verdict(void **state)
{
    struct fixture *fixture = *state;
    bool ipv4 = fixture->family == FAMILY_IPV4;
    size_t headers = ETH_HLEN + (ipv4 ? 20U : 40U), dropped = 0;
    static struct frame other;

    start_stream(fixture);
    for (size_t bit = 0; bit < 8 * headers; bit++) {
        for (int mend = 0; mend <= (ipv4 && bit / 8 >= ETH_HLEN); mend++) {
            other = fixture->frame;
            flip_bit(&other, bit / 8, (uint8_t)(1U << bit % 8), mend);
            dropped += assert_same_fate(fixture, &other) == TC_ACT_SHOT;
        }
    }
    /* Every other source, and most other groups. */
    assert_true(dropped > (ipv4 ? 32U + 24U : 128U + 112U));

    other = fixture->frame;
    other.size--;
    assert_int_equal(assert_same_fate(fixture, &other), TC_ACT_UNSPEC);
    fixture->programs.state->fast_max_length = (__u32)fixture->frame.size;
    other.size += 2;
    assert_int_equal(assert_same_fate(fixture, &other), TC_ACT_UNSPEC);
}

static void another_vlan_or_port_does_not_borrow_a_cached_verdict(void **state)
{
    struct fixture *fixture = *state;
    struct programs *programs = &fixture->programs;

    start_stream(fixture);
    fixture_inject(fixture);
    assert_int_equal(programs_take_counters(programs, FIRST_TAP_PORT).slow_path, 1);

    programs->ports[FIRST_TAP_PORT].fast_path = true;
    for (int i = 0; i < 3; i++)
        fixture_inject(fixture);
    assert_int_equal(programs_take_counters(programs, FIRST_TAP_PORT).discards.no_listener, 0);
    frame_tag(&fixture->frame, ETH_P_8021Q, 20);
    fixture_inject(fixture);
    programs_take_counters(programs, FIRST_TAP_PORT);
    fixture_inject(fixture);
    assert_int_equal(programs_take_counters(programs, FIRST_TAP_PORT).discards.no_listener, 1);
}

int run_verdict_cache_tests(void)
{
    const struct CMUnitTest tests[] = {
        BPF_TEST(a_cached_verdict_ends_with_its_epoch),
        BPF_TEST(nothing_is_remembered_while_the_agent_writes),
        BPF_TEST(a_cached_verdict_ends_with_the_second),
        BPF_TEST(a_cached_verdict_ends_with_the_agents_deadlines),
        BPF_TEST(the_bridge_sees_a_sender_that_moves_back),
        BPF_TEST(no_other_header_borrows_a_cached_verdict),
        BPF_TEST(another_vlan_or_port_does_not_borrow_a_cached_verdict),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
