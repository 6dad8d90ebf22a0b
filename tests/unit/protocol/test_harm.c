// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Valid messages and ordinary events that must cut no stream, in any querier mode. */
#include "core_rig.h"

static void set_forwarding(struct rig *rig, unsigned port, bool forwarding)
{
    struct core_port_config config = rig_port_config(rig, port);

    config.forwarding = forwarding;
    assert_int_equal(core_set_port(rig->core, rig->now, port, &config), 0);
}

static void expect_last_query_from(const struct rig *rig, unsigned host)
{
    struct addr address = rig_host(rig, host);

    assert_true(addr_equal(&rig_last_sent(rig, MESSAGE_QUERY)->message.source, &address));
}

static void test_the_last_call_comes_from_another_source_than_the_queries(void **state)
{
    static const struct {
        unsigned querier, other;
    } rows[] = {{1, NO_ADDRESS}, {NO_ADDRESS, RIG_OWN_HOST}};

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        struct rig *rig = rig_start(state, QUERIER_OFF_POLICY);

        rig_query(rig, 1, rows[i].querier, 3);
        rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
        rig_run(rig, SECONDS(200));
        rig_query(rig, 1, rows[i].querier, 3);
        rig_run(rig, GMI - SECONDS(201));
        expect_queries(rig, 2, "Q(1)S");
        expect_last_query_from(rig, rows[i].other);
        expect_state(rig, 2, 1, "EXCLUDE(,)");
    }
}

static void test_a_leave_gets_a_last_call_only_if_another_host_may_remain(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 3, 8, RECORD_TO_EX, 1, "");
    rig_report(rig, 3, 9, RECORD_TO_EX, 1, "");
    rig_report(rig, 2, 7, RECORD_TO_IN, 1, "");
    rig_report(rig, 3, 8, RECORD_TO_IN, 1, "");
    rig_run(rig, LMQT);
    expect_queries(rig, 2, "Q(1); Q(1)");
    expect_queries(rig, 3, "Q(1); Q(1); Q(1)S");
    expect_last_query_from(rig, NO_ADDRESS);
}

static void test_nothing_runs_out_during_a_flap(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_run(rig, GMI - 500);
    set_forwarding(rig, 2, false);
    rig_run(rig, SECONDS(1));
    set_forwarding(rig, 2, true);
    rig_run(rig, SECONDS(10));
    expect_state(rig, 2, 1, "EXCLUDE(,)");
}

static void test_a_listener_that_moves_or_announces_itself_is_asked(void **state)
{
    static const uint8_t known[MAC_SIZE] = {2, [4] = 2, 7}, stranger[MAC_SIZE] = {2, [5] = 9};
    struct rig *rig = rig_start_snooper(state, "");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    core_station_seen(rig->core, rig->now, 0, 2, known, false);
    core_station_seen(rig->core, rig->now, 0, 3, stranger, false);
    assert_int_equal(rig->sent_count, 0);
    core_station_seen(rig->core, rig->now, 0, 3, known, false);
    core_station_seen(rig->core, rig->now, 0, 4, stranger, true);
    expect_queries(rig, 3, "Q");
    expect_queries(rig, 4, "Q");
}

static void test_polls_of_moving_stations_are_rate_limited(void **state)
{
    static const uint8_t mac[MAC_SIZE] = {2, [5] = 9};
    struct rig *rig = rig_start_snooper(state, "");

    for (unsigned i = 0; i < 1000; i++)
        core_station_seen(rig->core, rig->now, 0, 2, mac, true);
    assert_int_equal(rig->sent_count, 500);
}

static void test_a_new_way_to_the_routers_has_everybody_report(void **state)
{
    for (unsigned way = 0; way < 3; way++) {
        struct rig *rig = rig_start_snooper(state, "joins: {group: $G1}");
        struct message poll = rig_general_query(rig, NO_ADDRESS, 3);

        poll.query.purpose = QUERY_POLL_BESIDE_QUERIER;
        if (way == 0) {
            core_port_rerouted(rig->core, rig->now, 1);
        } else if (way == 1) {
            set_forwarding(rig, 1, false);
            set_forwarding(rig, 1, true);
            rig_query(rig, 1, 1, 3);
        } else {
            rig_receive(rig, 4, &poll);
            assert_true(port_set_has(&rig->domain.routers, 4));
        }
        rig_run(rig, SECONDS(1));
        expect_substring(rig_sent_to(rig, 1, MESSAGE_REPORT).text, "IS_EX(1,)");
        if (way != 1)
            expect_substring(rig_sent_to(rig, 2, MESSAGE_QUERY).text, "Q");
    }
}

static void test_older_reports_count_in_the_ssm_range_after_any_older_query(void **state)
{
    for (unsigned specific = 0; specific < 2; specific++) {
        struct rig *rig = rig_start_querier(state, "");
        struct message query =
            specific ? rig_specific_query(rig, 200, 9) : rig_general_query(rig, 200, 2);

        rig_older(rig, 2, 7, MESSAGE_REPORT, 2, SSM(1));
        expect_state(rig, 2, SSM(1), "none");
        query.version = 2;
        rig_receive(rig, 1, &query);
        assert_true(rig->domain.older_ssm);
        rig_older(rig, 2, 7, MESSAGE_REPORT, 2, SSM(1));
        expect_state(rig, 2, SSM(1), "EXCLUDE(,)");

        /* We query in version 2 ourselves while the other counts as present. */
        rig_run(rig, OTHER_QUERIER_PRESENT + SECONDS(350));
        assert_false(rig->domain.older_ssm);
        rig_older(rig, 3, 8, MESSAGE_REPORT, 2, SSM(1));
        expect_state(rig, 3, SSM(1), "none");
    }
}

static void test_a_leave_on_a_router_port_spares_a_v1_host_elsewhere(void **state)
{
    struct rig *rig = rig_start_querier(state, "ports: [{match: p1, router: always}]");

    rig_older(rig, 2, 7, MESSAGE_REPORT, 1, 1);
    rig_older(rig, 1, 8, MESSAGE_REPORT, 2, 1);
    rig_older(rig, 1, 8, MESSAGE_LEAVE, 2, 1);
    rig_run(rig, LMQT);
    expect_queries(rig, 1, "");
}

static void test_a_query_that_a_router_hears_reaches_all_who_may_be_suppressed(void **state)
{
    struct rig *rig = rig_start_querier(state, "ports: [{match: 'p[14]', router: always}]");

    rig_report(rig, 1, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 1, 7, RECORD_TO_IN, 1, "");
    expect_queries(rig, 4, "Q(1)");
    expect_queries(rig, 3, "");

    rig = rig_start(state, "");
    rig_report(rig, 1, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 1, 7, RECORD_TO_IN, 1, "");
    expect_queries(rig, 3, "Q(1)");
}

static void test_the_local_stack_and_joins_speak_with_one_voice(void **state)
{
    struct rig *rig = rig_start_snooper(state, "joins: {group: $G1}");

    assert_true(rig->domain.speaks_for_local);
    rig_report(rig, PORT_LOCAL, RIG_OWN_HOST, RECORD_TO_EX, 1, "");
    rig_report(rig, PORT_LOCAL, RIG_OWN_HOST, RECORD_TO_IN, 1, "");
    rig_run(rig, SECONDS(5));
    expect_reports(rig, 1, "");

    rig_report(rig, PORT_LOCAL, RIG_OWN_HOST, RECORD_TO_EX, 1, "");
    rig_reload(rig, "");
    rig_run(rig, SECONDS(5));
    expect_reports(rig, 1, "");
    rig_report(rig, PORT_LOCAL, RIG_OWN_HOST, RECORD_TO_IN, 1, "");
    rig_run(rig, SECONDS(5));
    expect_reports(rig, 1, "TO_IN(1,); TO_IN(1,)");
    assert_false(rig->domain.speaks_for_local);
}

static void test_the_proxy_never_leaves_a_link_scope_group_for_one_host(void **state)
{
    struct rig *rig = rig_start_snooper(state, "proxy-reporting: true");

    rig_report(rig, 2, 7, RECORD_TO_EX, LINK_SCOPE(0xfb), "");
    rig_report(rig, 3, 8, RECORD_ALLOW, LINK_SCOPE(0xfb), "a");
    rig_report(rig, 2, 7, RECORD_TO_IN, LINK_SCOPE(0xfb), "");
    rig_older(rig, 2, 7, MESSAGE_LEAVE, 2, LINK_SCOPE(0xfb));
    expect_reports(rig, 1, "TO_EX(251,); IS_EX(251,)");
}

static void test_a_query_lowers_no_timer_where_it_does_not_arrive(void **state)
{
    struct rig *rig = rig_start_snooper(state, "");
    struct core_port_config small = rig_port_config(rig, 2);
    struct message query = rig_specific_query(rig, 1, 1);

    small.mtu = 1450;
    core_set_port(rig->core, rig->now, 2, &small);
    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 3, 8, RECORD_TO_EX, 1, "");
    query.to_one_station = true;
    rig_receive(rig, 1, &query);
    rig_run(rig, LMQT);
    expect_state(rig, 3, 1, "EXCLUDE(,)");
    query.to_one_station = false;
    query.size = 1500;
    rig_receive(rig, 1, &query);
    rig_run(rig, LMQT);
    expect_state(rig, 2, 1, "EXCLUDE(,)");
    expect_state(rig, 3, 1, "none");
}

static void test_a_slower_querier_that_starts_late_is_bridged_by_flooding(void **state)
{
    struct rig *rig = rig_start(state, QUERIER_OFF_POLICY);
    struct message slow = rig_general_query(rig, 200, 3);

    rig_query(rig, 1, 1, 3);
    rig_report(rig, 2, 7, RECORD_IS_EX, 1, "");
    rig_run(rig, OTHER_QUERIER_PRESENT - SECONDS(1));
    slow.query.max_response = SECONDS(60);
    rig_receive(rig, 3, &slow);
    for (unsigned second = 0; second < 60; second++) {
        rig_run(rig, SECONDS(1));
        assert_true(rig->domain.flood != FLOOD_NONE || rig_forwards(rig, 2, 1, 0));
    }
}

static void test_tracking_doubts_a_host_that_restarted_with_fewer_sources(void **state)
{
    struct rig *rig = rig_start_querier(state, "ports: [{match: p2, leave: tracked}]");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_run(rig, SECONDS(100));
    rig_report(rig, 2, 7, RECORD_ALLOW, 1, "a");
    rig_report(rig, 2, 8, RECORD_ALLOW, 1, "a");
    rig_run(rig, GMI - SECONDS(100));
    expect_state(rig, 2, 1, "INCLUDE(a)");
    rig_clear(rig);
    rig_report(rig, 2, 8, RECORD_BLOCK, 1, "a");
    expect_state(rig, 2, 1, "INCLUDE(a)");
    expect_queries(rig, 2, "Q(1,a)");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_the_last_call_comes_from_another_source_than_the_queries),
        BOTH_FAMILIES(test_a_leave_gets_a_last_call_only_if_another_host_may_remain),
        BOTH_FAMILIES(test_nothing_runs_out_during_a_flap),
        BOTH_FAMILIES(test_a_listener_that_moves_or_announces_itself_is_asked),
        BOTH_FAMILIES(test_polls_of_moving_stations_are_rate_limited),
        BOTH_FAMILIES(test_a_new_way_to_the_routers_has_everybody_report),
        BOTH_FAMILIES(test_older_reports_count_in_the_ssm_range_after_any_older_query),
        IPV4_ONLY(test_a_leave_on_a_router_port_spares_a_v1_host_elsewhere),
        BOTH_FAMILIES(test_a_query_that_a_router_hears_reaches_all_who_may_be_suppressed),
        BOTH_FAMILIES(test_the_local_stack_and_joins_speak_with_one_voice),
        IPV6_ONLY(test_the_proxy_never_leaves_a_link_scope_group_for_one_host),
        BOTH_FAMILIES(test_a_query_lowers_no_timer_where_it_does_not_arrive),
        BOTH_FAMILIES(test_a_slower_querier_that_starts_late_is_bridged_by_flooding),
        BOTH_FAMILIES(test_tracking_doubts_a_host_that_restarted_with_fewer_sources),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
