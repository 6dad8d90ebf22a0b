// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Specific queries, sent and heard, and the leave modes that track hosts or never ask. */
#include "core_rig.h"

#define TRACKED "ports: [{match: p2, leave: tracked}]\n"

static void test_leave_is_queried_and_repeated(void **state)
{
    struct rig *rig = rig_start_querier(state, "timers: {last-member-query-count: 3}");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 2, 7, RECORD_TO_IN, 1, "");
    assert_int_equal(rig_last_sent(rig, MESSAGE_QUERY)->message.query.max_response, SECONDS(1));
    rig_run(rig, 500);
    rig_report(rig, 2, 7, RECORD_TO_IN, 1, "");
    rig_run(rig, 499);
    expect_queries(rig, 2, "Q(1)");
    rig_run(rig, SECONDS(2));
    expect_queries(rig, 2, "Q(1); Q(1); Q(1)");
    expect_state(rig, 2, 1, "EXCLUDE(,)");
    rig_run(rig, 1);
    expect_state(rig, 2, 1, "none");
}

static void test_answer_sets_the_s_flag(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 3, 7, RECORD_ALLOW, 1, "abc");
    rig->filter_changes = 0;
    rig_report(rig, 2, 7, RECORD_TO_IN, 1, "");
    rig_report(rig, 2, 8, RECORD_IS_EX, 1, "");
    rig_report(rig, 3, 7, RECORD_BLOCK, 1, "ab");
    rig_report(rig, 3, 8, RECORD_IS_IN, 1, "a");
    rig_run(rig, SECONDS(10));
    expect_queries(rig, 2, "Q(1); Q(1)S");
    expect_queries(rig, 3, "Q(1,ab); Q(1,a)S; Q(1,b)");
    expect_state(rig, 3, 1, "INCLUDE(ac)");
    assert_int_equal(rig->filter_changes, 1);
}

static void test_pending_queries_are_merged(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_report(rig, 2, 7, RECORD_ALLOW, 1, "abc");
    rig_report(rig, 2, 7, RECORD_BLOCK, 1, "a");
    rig_run(rig, 300);
    rig_report(rig, 2, 7, RECORD_BLOCK, 1, "b");
    rig_run(rig, SECONDS(10));
    expect_queries(rig, 2, "Q(1,a); Q(1,ab); Q(1,b)");
}

static void test_queried_sources_are_split_by_mtu(void **state)
{
    struct rig *rig = rig_start_querier(state, "");
    struct addr sources[400];
    struct record record = {RECORD_ALLOW, rig_group(rig, 1), ARRAY_SIZE(sources), sources};

    for (unsigned i = 0; i < ARRAY_SIZE(sources); i++)
        sources[i] = rig_source(rig, i);
    rig_record(rig, 2, 7, &record);
    rig_report(rig, 2, 7, RECORD_TO_IN, 1, "");
    expect_queries(rig, 2,
                   rig->family == FAMILY_IPV4 ? "Q(1,366); Q(1,34)"
                                              : "Q(1,89); Q(1,89); Q(1,89); Q(1,89); Q(1,44)");
}

static void test_series_finishes_after_losing_the_election(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_report(rig, 2, 7, RECORD_ALLOW, 1, "a");
    rig_report(rig, 2, 7, RECORD_BLOCK, 1, "a");
    rig_query(rig, 1, 1, 2);
    rig_run(rig, LMQT);
    expect_queries(rig, 2, "Q(1,a); v2 Q(1)");
    expect_state(rig, 2, 1, "none");
}

static void test_query_on_a_router_port_reaches_the_other_listeners(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_query(rig, 1, 200, 3);
    rig_report(rig, 1, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 2, 8, RECORD_TO_EX, 1, "");
    rig_report(rig, 1, 7, RECORD_TO_IN, 1, "");
    expect_queries(rig, 1, "Q(1)");
    expect_queries(rig, 2, "Q(1)");
    expect_queries(rig, 3, "");
    rig_run(rig, LMQT);
    expect_state(rig, 2, 1, "EXCLUDE(,)");
}

static void test_non_querier_lowers_timers_without_the_s_flag(void **state)
{
    struct rig *rig = rig_start_snooper(state, "");
    struct message query = rig_specific_query(rig, 1, 1);
    struct source_list sources = rig_sources(rig, "bc");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 3, 8, RECORD_ALLOW, 1, "ab");
    rig_report(rig, 2, 7, RECORD_TO_IN, 1, "");
    query.query.suppress = true;
    rig_receive(rig, 1, &query);
    rig_run(rig, SECONDS(10));
    expect_queries(rig, 2, "");

    query.query.suppress = false;
    query.query.sources = sources.addresses;
    query.query.source_count = sources.count;
    rig_receive(rig, 1, &query);
    rig_run(rig, LMQT);
    expect_state(rig, 2, 1, "EXCLUDE(,)");
    expect_state(rig, 3, 1, "INCLUDE(a)");

    query.query.source_count = 0;
    query.query.max_response = SECONDS(5);
    rig_receive(rig, 1, &query);
    rig_run(rig, SECONDS(10) - 1);
    expect_state(rig, 2, 1, "EXCLUDE(,)");
    rig_run(rig, 1);
    expect_state(rig, 2, 1, "none");
    expect_state(rig, 3, 1, "INCLUDE(a)");
}

static void test_heard_query_lowers_only_the_ports_it_reaches(void **state)
{
    struct rig *rig = rig_start_snooper(state, "");
    struct core_port_config isolated = rig_port_config(rig, 2);
    struct message query = rig_specific_query(rig, NO_ADDRESS, 1);

    isolated.isolated = true;
    core_set_port(rig->core, rig->now, 2, &isolated);
    core_set_port(rig->core, rig->now, 3, &isolated);
    for (unsigned port = 2; port <= 4; port++)
        rig_report(rig, port, 7, RECORD_TO_EX, 1, "");
    rig_receive(rig, 2, &query);
    rig_run(rig, LMQT);
    expect_state(rig, 2, 1, "EXCLUDE(,)");
    expect_state(rig, 3, 1, "EXCLUDE(,)");
    expect_state(rig, 4, 1, "none");
}

static void test_tracked_stops_when_the_last_host_leaves(void **state)
{
    struct rig *rig = rig_start_querier(state, TRACKED);

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 2, 8, RECORD_TO_EX, 1, "");
    assert_int_equal(rig_membership(rig, 2, 1).view.host_count, 2);
    assert_true(rig_membership(rig, 2, 1).view.hosts_complete);
    rig_report(rig, 2, 7, RECORD_TO_IN, 1, "");
    rig_report(rig, 2, 7, RECORD_TO_IN, 1, "");
    rig_report(rig, 2, 8, RECORD_IS_EX, 1, "");
    rig_run(rig, SECONDS(5));
    assert_int_equal(rig->filter_changes, 1);
    assert_int_equal(rig_membership(rig, 2, 1).view.host_count, 1);

    rig_clear(rig);
    rig_report(rig, 2, 8, RECORD_TO_IN, 1, "");
    expect_state(rig, 2, 1, "none");
    expect_queries(rig, 2, "");
    assert_int_equal(rig->events[EVENT_LEAVE], 1);
}

static void test_tracked_works_per_source(void **state)
{
    struct rig *rig = rig_start_snooper(state, TRACKED);

    rig_report(rig, 2, 7, RECORD_ALLOW, 1, "ab");
    rig_report(rig, 2, 8, RECORD_ALLOW, 1, "bc");
    rig_report(rig, 2, 7, RECORD_BLOCK, 1, "ab");
    expect_state(rig, 2, 1, "INCLUDE(bc)");

    rig_report(rig, 2, 7, RECORD_TO_EX, 2, "");
    rig_report(rig, 2, 8, RECORD_ALLOW, 2, "a");
    rig_report(rig, 2, 7, RECORD_BLOCK, 2, "ab");
    expect_state(rig, 2, 2, "EXCLUDE(a,b)");
    rig_report(rig, 2, 7, RECORD_TO_IN, 2, "");
    expect_state(rig, 2, 2, "INCLUDE(a)");
}

static void expect_leave_to_be_queried(struct rig *rig, unsigned group)
{
    char query[16];

    assert_false(rig_membership(rig, 2, group).view.hosts_complete);
    rig_clear(rig);
    rig_report(rig, 2, 7, RECORD_TO_IN, group, "");
    snprintf(query, sizeof(query), "Q(%u)", group);
    expect_queries(rig, 2, query);
    assert_true(rig_forwards(rig, 2, group, 0));
}

static void test_tracked_asks_when_the_list_is_unsure(void **state)
{
    struct rig *rig = rig_start_querier(state, TRACKED);

    for (unsigned group = 1; group <= 4; group++)
        rig_report(rig, 2, 7, RECORD_TO_EX, group, "");
    rig_older(rig, 2, 7, MESSAGE_REPORT, 2, 1);
    expect_leave_to_be_queried(rig, 1);

    rig_report(rig, 2, NO_ADDRESS, RECORD_TO_EX, 2, "");
    expect_leave_to_be_queried(rig, 2);

    /* IS_EX deletes the record of the source that host 8 wants. */
    rig_report(rig, 2, 8, RECORD_ALLOW, 3, "a");
    rig_report(rig, 2, 7, RECORD_IS_EX, 3, "");
    expect_leave_to_be_queried(rig, 3);

    for (unsigned host = 10; host < 26; host++)
        rig_report(rig, 2, host, RECORD_TO_EX, 4, "");
    assert_int_equal(rig_membership(rig, 2, 4).view.host_count, 16);
    for (unsigned host = 10; host < 25; host++) {
        rig_report(rig, 2, host, RECORD_TO_IN, 4, "");
        rig_report(rig, 2, 7, RECORD_IS_EX, 4, "");
    }
    expect_leave_to_be_queried(rig, 4);
}

static void test_silent_hosts_and_doubts_age_out(void **state)
{
    struct rig *rig = rig_start_querier(state, TRACKED);

    rig_report(rig, 2, 8, RECORD_TO_EX, 1, "");
    rig_report(rig, 2, NO_ADDRESS, RECORD_TO_EX, 1, "");
    for (int round = 0; round < 3; round++) {
        rig_report(rig, 2, 7, RECORD_IS_EX, 1, "");
        rig_run(rig, SECONDS(100));
    }
    assert_int_equal(rig_membership(rig, 2, 1).view.host_count, 1);
    rig_report(rig, 2, 7, RECORD_TO_IN, 1, "");
    expect_state(rig, 2, 1, "none");
}

static void test_immediate_never_asks(void **state)
{
    struct rig *rig = rig_start_querier(state, "ports: [{match: p2, leave: immediate}]");

    rig_older(rig, 2, 7, MESSAGE_REPORT, 2, 1);
    rig_older(rig, 2, 8, MESSAGE_REPORT, 2, 1);
    rig_older(rig, 2, 7, MESSAGE_LEAVE, 2, 1);
    expect_state(rig, 2, 1, "none");
    rig_report(rig, 2, 7, RECORD_ALLOW, 2, "ab");
    rig_report(rig, 2, 7, RECORD_BLOCK, 2, "a");
    expect_state(rig, 2, 2, "INCLUDE(b)");
    rig_run(rig, SECONDS(5));
    expect_queries(rig, 2, "");
}

static void test_split_to_in_keeps_all_its_parts(void **state)
{
    struct rig *rig = rig_start_querier(
        state, "ports: [{match: p2, leave: tracked}, {match: p3, leave: immediate}]");

    for (unsigned port = 2; port <= 3; port++) {
        rig_report(rig, port, 7, RECORD_TO_EX, 1, "");
        rig_report(rig, port, 7, RECORD_TO_IN, 1, "ab");
        rig_report(rig, port, 7, RECORD_TO_IN, 1, "cd");
        expect_state(rig, port, 1, "INCLUDE(abcd)");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_leave_is_queried_and_repeated),
        BOTH_FAMILIES(test_answer_sets_the_s_flag),
        BOTH_FAMILIES(test_pending_queries_are_merged),
        BOTH_FAMILIES(test_queried_sources_are_split_by_mtu),
        BOTH_FAMILIES(test_series_finishes_after_losing_the_election),
        BOTH_FAMILIES(test_query_on_a_router_port_reaches_the_other_listeners),
        BOTH_FAMILIES(test_non_querier_lowers_timers_without_the_s_flag),
        BOTH_FAMILIES(test_heard_query_lowers_only_the_ports_it_reaches),
        BOTH_FAMILIES(test_tracked_stops_when_the_last_host_leaves),
        BOTH_FAMILIES(test_tracked_works_per_source),
        BOTH_FAMILIES(test_tracked_asks_when_the_list_is_unsure),
        BOTH_FAMILIES(test_silent_hosts_and_doubts_age_out),
        BOTH_FAMILIES(test_immediate_never_asks),
        BOTH_FAMILIES(test_split_to_in_keeps_all_its_parts),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
