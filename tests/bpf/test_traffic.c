// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What is counted of a stream. */
#include <bpf/bpf.h>

#include "fixture.h"

#define UDP_HEADER_BYTES 8

static struct traffic_entry *only_stream(const struct fixture *fixture)
{
    struct traffic_entry *entry = fixture->programs.traffic;

    while (!entry->packets)
        assert_true(++entry < fixture->programs.traffic + TRAFFIC_ENTRIES);
    return entry;
}

/* Runs some packets, and then makes their second seem `age` seconds ago. */
static void run_second(struct fixture *fixture, unsigned packets, unsigned age)
{
    for (unsigned i = 0; i < packets; i++)
        fixture_verdict(fixture, PROGRAM_INGRESS);
    only_stream(fixture)->second -= age;
}

/* The stream after seconds with 5 and 3 packets, and one more packet `gap` seconds later. */
static struct traffic_entry measure(struct fixture *fixture, unsigned gap)
{
    for (;;) {
        unsigned first_second;

        programs_reset(&fixture->programs);
        run_second(fixture, 1, 0);
        first_second = only_stream(fixture)->second;
        run_second(fixture, 4, 1);
        run_second(fixture, 3, gap);
        run_second(fixture, 1, 0);
        /* Or else a real second ended meanwhile. */
        if (only_stream(fixture)->second == first_second)
            return *only_stream(fixture);
    }
}

static void rates_are_those_of_the_second_before(void **state)
{
    struct fixture *fixture = *state;
    struct traffic_entry stream;

    fixture_make_data(fixture, 1, 1);
    stream = measure(fixture, 1);
    assert_int_equal(stream.packet_rate, 3);
    assert_int_equal(stream.byte_rate, 3 * fixture->frame.size);
    stream = measure(fixture, 2);
    assert_int_equal(stream.packet_rate, 0);
    assert_int_equal(stream.byte_rate, 0);
}

static void segments_are_counted_also_if_the_kernel_has_no_count(void **state)
{
    struct fixture *fixture = *state;
    struct __sk_buff skb = {.gso_size = 10};
    size_t headers = ETH_HLEN + (fixture->family == FAMILY_IPV4 ? 20U : 40U) + UDP_HEADER_BYTES;

    fixture_make_data(fixture, 1, 1);

    size_t payload = fixture->frame.size - headers, segments = (payload + 9) / 10;
    LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = fixture->frame.bytes,
                .data_size_in = (__u32)fixture->frame.size, .ctx_in = &skb,
                .ctx_size_in = sizeof(skb));

    assert_int_equal(bpf_prog_test_run_opts(
                         bpf_program__fd(fixture->programs.skeleton->progs.mcsnoop_ingress), &run),
                     0);
    assert_true(segments > 1);
    assert_int_equal(only_stream(fixture)->packets, segments);
    assert_int_equal(only_stream(fixture)->bytes, payload + segments * headers);
}

int run_traffic_tests(void)
{
    const struct CMUnitTest tests[] = {
        BPF_TEST(rates_are_those_of_the_second_before),
        BPF_TEST(segments_are_counted_also_if_the_kernel_has_no_count),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
