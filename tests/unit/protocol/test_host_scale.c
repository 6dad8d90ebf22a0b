// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The host side with many groups, sources and requesters, and against a naive model. */
#include "host_rig.h"
#include "protocol/host/host_state.h"

/* How often each group and source was named, by number. */
struct tally {
    unsigned groups[65536], sources[65536];
    msec_t group_time[65536];
    size_t records;
    uint8_t last_type;
};

static struct tally tally;

static void count_record(struct host_rig *rig, const struct record *record)
{
    tally.records++;
    tally.last_type = record->type;
    tally.groups[host_rig_number(&record->group)]++;
    tally.group_time[host_rig_number(&record->group)] = rig->now;
    for (size_t i = 0; i < record->source_count; i++)
        tally.sources[host_rig_number(&record->sources[i])]++;
}

static void start_counting(struct host_rig *rig)
{
    memset(&tally, 0, sizeof(tally));
    rig->on_record = count_record;
}

static void assert_each_counted(const unsigned *counts, size_t last, unsigned times)
{
    for (size_t number = 1; number <= last; number++)
        assert_int_equal(counts[number], times);
    assert_int_equal(counts[last + 1], 0);
}

static void join_groups(struct host_rig *rig, unsigned requester, unsigned count)
{
    for (unsigned group = 1; group <= count; group++)
        assert_int_equal(host_rig_listen(rig, requester, group, FILTER_EXCLUDE, ""), 0);
}

static void settle_and_count(struct host_rig *rig)
{
    start_counting(rig);
    host_rig_settle(rig);
    start_counting(rig);
}

/* In 1500 bytes. */
static size_t records_per_packet(const struct host_rig *rig)
{
    return rig->family == FAMILY_IPV4 ? 183 : 72;
}

static size_t sources_per_packet(const struct host_rig *rig)
{
    return rig->family == FAMILY_IPV4 ? 365 : 89;
}

static void a_hundred_ports_in_500_groups_cost_a_handful_of_packets(void **state)
{
    struct host_rig *rig = *state;

    for (unsigned port = 1; port <= 100; port++)
        join_groups(rig, port, 500);
    settle_and_count(rig);
    assert_int_equal(rig->packets, 2 * howmany(500, records_per_packet(rig)));
    host_rig_query(rig, 3, 0, "", 10000);
    host_rig_run(rig, 9999);
    assert_int_equal(rig->packets, howmany(500, records_per_packet(rig)));
    assert_each_counted(tally.groups, 500, 1);
}

static void a_long_list_is_split_unless_it_excludes(void **state)
{
    struct host_rig *rig = *state;

    start_counting(rig);
    assert_int_equal(host_rig_listen_to_many(rig, 1, 1, FILTER_INCLUDE, 1024), 0);
    host_rig_run(rig, 0);
    assert_int_equal(rig->packets, howmany(1024, sources_per_packet(rig)));
    assert_int_equal(tally.records, rig->packets);
    assert_each_counted(tally.sources, 1024, 1);

    settle_and_count(rig);
    assert_int_equal(host_rig_listen(rig, 1, 2, FILTER_EXCLUDE, ""), 0);
    assert_int_equal(host_rig_listen_to_many(rig, 1, 1, FILTER_EXCLUDE, 1024), 0);
    host_rig_query(rig, 3, 1, "", 1000);
    host_rig_settle(rig);
    assert_int_equal(tally.groups[1], 3);
    assert_each_counted(tally.sources, sources_per_packet(rig), 3);
}

static void many_groups_are_reported_in_bounded_steps_and_spread(void **state)
{
    struct host_rig *rig = *state;

    start_counting(rig);
    join_groups(rig, 1, 50000);
    host_advance(rig->upstream, rig->now);
    assert_in_range(tally.records, 1, HOST_BUDGET);
    assert_true(host_next_deadline(rig->upstream) <= rig->now);
    host_rig_settle(rig);
    assert_each_counted(tally.groups, 50000, 2);

    start_counting(rig);
    host_rig_query(rig, 3, 0, "", 10000);
    for (int second = 0; second < 9; second++) {
        size_t before = tally.records;

        host_rig_run(rig, 1000);
        assert_in_range(tally.records - before, 5000, 6000);
    }
    host_rig_run(rig, 999);
    assert_each_counted(tally.groups, 50000, 1);
}

static void a_query_during_an_answer_hears_of_every_group_in_time(void **state)
{
    static const msec_t second_limits[] = {100, 5000, 60000};
    struct host_rig *rig = *state;

    join_groups(rig, 1, 2000);
    for (size_t i = 0; i < ARRAY_SIZE(second_limits); i++) {
        settle_and_count(rig);
        host_rig_query(rig, 3, 0, "", 10000);
        host_rig_run(rig, 5000);

        msec_t asked = rig->now;

        host_rig_query(rig, 3, 0, "", second_limits[i]);
        host_rig_run(rig, 4999);
        for (unsigned group = 1; group <= 2000; group++)
            assert_int_not_equal(tally.groups[group], 0);
        host_rig_settle(rig);
        for (unsigned group = 1; group <= 2000; group++)
            assert_in_range(tally.group_time[group], asked + 1, asked + second_limits[i] - 1);
    }
}

static void each_specific_query_is_answered_within_its_own_time(void **state)
{
    struct host_rig *rig = *state;

    join_groups(rig, 1, 3000);
    settle_and_count(rig);

    msec_t asked = rig->now;

    for (unsigned group = 1; group <= 3000; group++)
        host_rig_query(rig, 3, group, "", 100000);
    for (unsigned group = 1; group <= 3000; group++)
        host_rig_query(rig, 3, group, "", 10 + group * 7919 % 5000);
    host_rig_settle(rig);
    assert_each_counted(tally.groups, 3000, 1);
    for (unsigned group = 1; group <= 3000; group++)
        assert_in_range(tally.group_time[group] - asked, 1, 9 + group * 7919 % 5000);
}

static void query_many_sources(struct host_rig *rig, unsigned group, unsigned first)
{
    struct addr sources[HOST_QUERIED_PER_GROUP];
    struct message message = {
        .version = 3,
        .query = {.group = craft_group(rig->family, group),
                  .max_response = 1000,
                  .source_count = ARRAY_SIZE(sources),
                  .sources = sources},
    };

    for (unsigned i = 0; i < ARRAY_SIZE(sources); i++)
        sources[i] = craft_source(rig->family, first + i);
    host_query(rig->upstream, rig->now, &message);
}

static void past_the_bound_on_queried_sources_the_whole_group_is_reported(void **state)
{
    struct host_rig *rig = *state;
    unsigned recorded = HOST_QUERIED_IN_ALL / HOST_QUERIED_PER_GROUP;

    join_groups(rig, 1, recorded + 5);
    settle_and_count(rig);
    query_many_sources(rig, 1, 1);
    query_many_sources(rig, 1, 2);
    host_rig_settle(rig);
    assert_int_equal(tally.records, 1);
    assert_int_equal(tally.last_type, RECORD_IS_EX);

    for (unsigned group = 1; group <= recorded + 5; group++)
        query_many_sources(rig, group, 1);
    host_rig_settle(rig);
    assert_each_counted(tally.sources, HOST_QUERIED_PER_GROUP, recorded);
    assert_int_equal(tally.groups[recorded + 5], 1);
}

static void a_thousand_requesters_hold_a_group_until_the_last_goes(void **state)
{
    struct host_rig *rig = *state;

    for (unsigned port = 0; port < 1000; port++)
        assert_int_equal(host_rig_listen(rig, port * 7 % 1000, 1, FILTER_INCLUDE, "12"), 0);
    host_rig_settle(rig);
    for (unsigned port = 1; port < 1000; port++)
        assert_int_equal(host_rig_listen(rig, port, 1, FILTER_INCLUDE, ""), 0);
    assert_string_equal(host_rig_settle(rig), "");
    assert_int_equal(host_rig_listen(rig, 0, 1, FILTER_INCLUDE, ""), 0);
    assert_string_equal(host_rig_run(rig, 0), "BLOCK 1 {1 2}");
}

/* A router that believes the one host. Bit N is source N; bit 0 stands for all the others. */
#define ALL_SOURCES 0x3fU

static void believe(struct host_rig *rig, const struct record *record)
{
    unsigned *forwarded = (unsigned *)rig->context + host_rig_number(&record->group);
    unsigned named = 0;

    for (size_t i = 0; i < record->source_count; i++)
        named |= 1U << host_rig_number(&record->sources[i]);
    if (record->type == RECORD_IS_EX || record->type == RECORD_TO_EX)
        *forwarded = ALL_SOURCES & ~named;
    else if (record->type == RECORD_TO_IN)
        *forwarded = named;
    else
        *forwarded = record->type == RECORD_BLOCK ? *forwarded & ~named : *forwarded | named;
}

static void random_requests_leave_the_router_with_their_union(void **state)
{
    struct host_rig *rig = *state;
    unsigned short random[3] = {9776};
    unsigned forwarded[4] = {0}, wanted[4][4] = {{0}};

    rig->context = forwarded;
    rig->on_record = believe;
    for (int step = 0; step < 20000; step++) {
        unsigned group = 1 + (unsigned)nrand48(random) % 3, port = (unsigned)nrand48(random) % 4;
        unsigned bits = (unsigned)nrand48(random);
        unsigned named = bits & (bits >> 8) & ALL_SOURCES & ~1U;
        bool exclude = nrand48(random) % 5 == 0;
        char digits[8] = "";

        for (unsigned source = 1, count = 0; source < 6; source++)
            if (named >> source & 1)
                digits[count++] = (char)('0' + source);
        if (nrand48(random) % 4 == 0) {
            host_rig_query(rig, 3, port, port ? digits : "", 2000);
        } else if (exclude || named || wanted[group][port]) {
            assert_int_equal(host_rig_listen(rig, port, group,
                                             exclude ? FILTER_EXCLUDE : FILTER_INCLUDE, digits),
                             0);
            wanted[group][port] = exclude ? ALL_SOURCES & ~named : named;
        }
        if (nrand48(random) % 2 == 0)
            continue;
        host_rig_run(rig, (msec_t)nrand48(random) % 400);
        for (size_t i = 1; i < 4; i++)
            assert_int_equal(forwarded[i],
                             wanted[i][0] | wanted[i][1] | wanted[i][2] | wanted[i][3]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HOST_TEST(a_hundred_ports_in_500_groups_cost_a_handful_of_packets),
        HOST_TEST(a_long_list_is_split_unless_it_excludes),
        HOST_TEST(many_groups_are_reported_in_bounded_steps_and_spread),
        HOST_TEST(a_query_during_an_answer_hears_of_every_group_in_time),
        HOST_TEST(each_specific_query_is_answered_within_its_own_time),
        HOST_TEST(past_the_bound_on_queried_sources_the_whole_group_is_reported),
        HOST_TEST(a_thousand_requesters_hold_a_group_until_the_last_goes),
        HOST_TEST(random_requests_leave_the_router_with_their_union),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
