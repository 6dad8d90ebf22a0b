// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The election, General Queries, and when a domain filters. */
#include "core_rig.h"

static void expect_querier(const struct rig *rig, enum querier_role role, unsigned host)
{
    struct addr address = host == NO_ADDRESS ? addr_unspecified(rig->family) : rig_host(rig, host);

    assert_int_equal(rig->domain.querier.role, role);
    assert_string_equal(addr_text(&rig->domain.querier.address).text, addr_text(&address).text);
}

static void expect_last_query_from(const struct rig *rig, unsigned host)
{
    struct addr address = rig_host(rig, host);

    assert_memory_equal(&rig_last_sent(rig, MESSAGE_QUERY)->message.source, &address,
                        sizeof(address));
}

static void test_startup_and_periodic_queries(void **state)
{
    static const msec_t gaps[] = {31250, SECONDS(125), SECONDS(125)};
    struct rig *rig = rig_start(state, QUERIER_ON_POLICY);
    const struct message *first = &rig_last_sent(rig, MESSAGE_QUERY)->message;

    expect_querier(rig, ROLE_SELF, RIG_OWN_HOST);
    expect_last_query_from(rig, RIG_OWN_HOST);
    assert_int_equal(first->query.max_response, SECONDS(10));
    assert_int_equal(first->query.robustness, 2);
    assert_int_equal(first->query.interval, SECONDS(125));
    assert_true(first->router_alert);
    for (size_t i = 0; i < ARRAY_SIZE(gaps); i++) {
        rig_clear(rig);
        rig_run(rig, gaps[i] - 1);
        expect_queries(rig, 1, "");
        rig_run(rig, 1);
        for (unsigned port = 0; port < RIG_PORTS; port++)
            expect_queries(rig, port, "Q");
    }
}

static void test_floods_until_the_first_answers_are_in(void **state)
{
    struct rig *rig = rig_start(state, QUERIER_OFF_POLICY);

    rig_run(rig, SECONDS(1000));
    expect_queries(rig, 1, "");
    assert_int_equal(rig->domain.flood, FLOOD_NO_QUERIER);
    assert_int_equal(rig->domain.reports, REPORTS_FLOOD);
    rig_query(rig, 1, 1, 3);
    assert_int_equal(rig->domain.reports, REPORTS_ROUTERS);
    rig_run(rig, SECONDS(10));
    assert_int_equal(rig->domain.flood, FLOOD_LEARNING);
    rig_run(rig, SECONDS(2));
    assert_int_equal(rig->domain.flood, FLOOD_NONE);

    struct domain_state other;

    assert_true(core_domain(rig->core, 0, !rig->family, &other));
    assert_int_equal(other.flood, FLOOD_NO_QUERIER);
}

static void test_floods_before_memberships_outlive_the_querier(void **state)
{
    struct rig *rig = rig_start_snooper(state, QUERIER_OFF_POLICY);

    rig_query(rig, 1, 1, 3);
    rig_report(rig, 2, 7, RECORD_IS_EX, 1, "");
    rig_run(rig, OTHER_QUERIER_PRESENT - 1);
    assert_int_equal(rig->floods, 0);
    rig_run(rig, 1);
    assert_int_equal(rig->domain.flood, FLOOD_NO_QUERIER);
    expect_state(rig, 2, 1, "EXCLUDE(,)");
}

static void test_lower_address_wins_and_we_resume_without_flooding(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_query(rig, 1, RIG_OWN_HOST + 1, 3);
    expect_querier(rig, ROLE_SELF, RIG_OWN_HOST);
    rig_query(rig, 2, RIG_OWN_HOST - 1, 3);
    expect_querier(rig, ROLE_OTHER, RIG_OWN_HOST - 1);
    assert_int_equal(rig->domain.querier.port, 2);
    rig_run(rig, OTHER_QUERIER_PRESENT - 1);
    expect_queries(rig, 3, "");
    rig_run(rig, 1);
    expect_querier(rig, ROLE_SELF, RIG_OWN_HOST);
    expect_queries(rig, 3, "Q");
    rig_run(rig, GMI);
    assert_int_equal(rig->floods, 0);
}

static void test_specific_queries_elect_nobody(void **state)
{
    struct rig *rig = rig_start_querier(state, "");
    struct message query = rig_specific_query(rig, 1, 1);

    query.version = 2;
    rig_receive(rig, 1, &query);
    expect_querier(rig, ROLE_SELF, RIG_OWN_HOST);
    assert_int_equal(rig->domain.querier.version, 3);
}

static void test_worse_querier_does_not_keep_a_dead_one_elected(void **state)
{
    struct rig *rig = rig_start_snooper(state, "");

    for (int round = 0; round < 2; round++) {
        rig_run(rig, SECONDS(120));
        rig_query(rig, 2, 9, 3);
        expect_querier(rig, ROLE_OTHER, 1);
    }
    rig_run(rig, SECONDS(3));
    expect_querier(rig, ROLE_OTHER, 9);
    assert_int_equal(rig->floods, 0);
}

static void test_many_queriers_do_not_crowd_out_the_best(void **state)
{
    struct rig *rig = rig_start_snooper(state, "");

    for (unsigned host = 40; host > 10; host--)
        rig_query(rig, 2, host, 3);
    expect_querier(rig, ROLE_OTHER, 1);
    rig_run(rig, OTHER_QUERIER_PRESENT - LEARNED);
    expect_querier(rig, ROLE_OTHER, 11);
}

static void test_auto_listens_then_queries(void **state)
{
    struct rig *rig = rig_start(state, "");

    rig_add_port(rig, 9);
    rig_run(rig, SECONDS(135) - 1);
    expect_queries(rig, 9, "");
    assert_int_equal(rig->domain.flood, FLOOD_NO_QUERIER);
    rig_run(rig, 1);
    expect_queries(rig, 9, "Q; Q");
    expect_querier(rig, ROLE_SELF, RIG_OWN_HOST);
}

static void test_auto_yields_to_a_higher_address_and_is_slow_to_return(void **state)
{
    struct rig *rig = rig_start(state, "");

    rig_run(rig, SECONDS(200));
    rig_query(rig, 1, RIG_OWN_HOST + 1, 3);
    expect_querier(rig, ROLE_OTHER, RIG_OWN_HOST + 1);
    rig_clear(rig);
    rig_run(rig, OTHER_QUERIER_PRESENT + SECONDS(5) - 1);
    expect_queries(rig, 2, "");
    assert_int_equal(rig->domain.flood, FLOOD_NO_QUERIER);
    rig_run(rig, SECONDS(10) + 1);
    expect_querier(rig, ROLE_SELF, RIG_OWN_HOST);
}

static void test_auto_does_not_displace_a_router_whose_link_flaps(void **state)
{
    struct rig *rig = rig_start_snooper(state, "");

    core_remove_port(rig->core, rig->now, 1);
    assert_int_equal(rig->domain.flood, FLOOD_NO_QUERIER);
    rig_add_port(rig, 1);
    rig_run(rig, SECONDS(200));
    expect_queries(rig, 1, "");
}

static void test_query_without_address_counts_but_wins_nothing(void **state)
{
    struct rig *rig = rig_start(state, "");

    rig_query(rig, 2, NO_ADDRESS, 3);
    expect_querier(rig, ROLE_OTHER, NO_ADDRESS);
    assert_true(port_set_has(&rig->domain.routers, 2));
    rig_query(rig, 1, 200, 3);
    rig_query(rig, 3, NO_ADDRESS, 3);
    expect_querier(rig, ROLE_OTHER, 200);
    assert_false(port_set_has(&rig->domain.routers, 3));

    rig = rig_start_querier(state, "");
    rig_query(rig, 3, NO_ADDRESS, 3);
    expect_querier(rig, ROLE_SELF, RIG_OWN_HOST);
    assert_true(port_set_has(&rig->domain.routers, 3));
}

static void test_queriers_without_address_settle_by_mac(void **state)
{
    ((struct rig *)*state)->own_host = NO_ADDRESS;

    struct rig *rig = rig_start(state, QUERIER_ON_POLICY);
    struct message query = rig_general_query(rig, NO_ADDRESS, 3);

    expect_last_query_from(rig, NO_ADDRESS);
    assert_int_equal(rig->events[EVENT_NO_ADDRESS], 1);
    rig_receive_from(rig, 1, RIG_OWN_HOST + 1, &query);
    rig_receive_from(rig, 1, RIG_OWN_HOST, &query);
    expect_querier(rig, ROLE_SELF, NO_ADDRESS);
    rig_receive_from(rig, 1, RIG_OWN_HOST - 1, &query);
    expect_querier(rig, ROLE_OTHER, NO_ADDRESS);
}

static void test_local_daemon_with_our_address_takes_over(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_query(rig, 1, RIG_OWN_HOST, 3);
    expect_querier(rig, ROLE_SELF, RIG_OWN_HOST);
    rig_query(rig, PORT_LOCAL, RIG_OWN_HOST, 3);
    expect_querier(rig, ROLE_OTHER, RIG_OWN_HOST);
}

static void test_configured_address_is_used(void **state)
{
    expect_last_query_from(rig_start(state, "querier: {mode: on, address: $H9}"), 9);
}

static void test_robustness_and_interval_are_adopted(void **state)
{
    struct rig *rig = rig_start(state, QUERIER_OFF_POLICY);
    struct message query = rig_general_query(rig, 1, 3);

    query.query.robustness = 3;
    query.query.interval = SECONDS(200);
    rig_receive(rig, 1, &query);
    rig_report(rig, 2, 7, RECORD_IS_EX, 1, "");
    assert_int_equal(rig_membership(rig, 2, 1).view.expires, rig->now + SECONDS(620));
    assert_int_equal(rig->domain.querier.deadline, rig->now + SECONDS(605));

    query.query.robustness = 0;
    query.query.interval = 0;
    rig_receive(rig, 1, &query);
    assert_int_equal(rig->domain.querier.deadline, rig->now + OTHER_QUERIER_PRESENT);
}

#define QUICK_TIMERS "timers: {query-interval: 2s, query-response-interval: 1s}\n"

/* The table was learned with short timers, and runs out before the slow answer comes. */
static void test_slower_querier_is_bridged_by_flooding(void **state)
{
    struct rig *rig = rig_start_querier(state, QUICK_TIMERS);

    rig_report(rig, 2, 7, RECORD_IS_EX, 1, "");
    rig_query(rig, 1, 1, 3);
    rig_run(rig, SECONDS(10));
    expect_state(rig, 2, 1, "none");
    assert_int_equal(rig->domain.flood, FLOOD_LEARNING);
    rig_report(rig, 2, 7, RECORD_IS_EX, 1, "");
    rig_run(rig, SECONDS(200));
    assert_int_equal(rig->domain.flood, FLOOD_NONE);
    expect_state(rig, 2, 1, "EXCLUDE(,)");
}

/* Version 2 does not say how long its interval is. */
static void test_stream_survives_any_interval_of_an_older_querier(void **state)
{
    for (unsigned interval = 100; interval <= 600; interval += 17) {
        struct rig *rig = rig_start(state, QUERIER_OFF_POLICY);

        for (unsigned second = 0; second < 4 * interval; second++) {
            if (second % interval == 0)
                rig_query(rig, 1, 1, 2);
            if (second % (2 * interval) == 0 || second % (2 * interval) == interval + 10)
                rig_older(rig, 2, 7, MESSAGE_REPORT, 2, 1);
            assert_true(rig->domain.flood != FLOOD_NONE || rig_forwards(rig, 2, 1, 0));
            rig_run(rig, SECONDS(1));
        }
    }
}

static void test_slow_successor_of_a_quick_querier_floods(void **state)
{
    struct rig *rig = rig_start(state, QUERIER_OFF_POLICY QUICK_TIMERS);
    struct message quick = rig_general_query(rig, 1, 3);

    quick.query.interval = SECONDS(2);
    quick.query.max_response = SECONDS(1);
    rig_receive(rig, 1, &quick);
    rig_query(rig, 3, 9, 3);
    rig_report(rig, 2, 7, RECORD_IS_EX, 1, "");
    rig_run(rig, SECONDS(6));
    expect_querier(rig, ROLE_OTHER, 9);
    expect_state(rig, 2, 1, "none");
    assert_int_equal(rig->domain.flood, FLOOD_LEARNING);
}

static void test_configured_version_is_spoken(void **state)
{
    struct rig *rig = rig_start(state, "querier: {mode: on, version: 2}");

    expect_queries(rig, 1, "v2 Q");
    rig_query(rig, 1, 200, 3);
    assert_int_equal(rig->events[EVENT_NEWER_QUERIER], 1);
    rig = rig_start(state, "querier: {mode: on, version: 1}");
    expect_queries(rig, 1, rig->family == FAMILY_IPV4 ? "v1 Q" : "v2 Q");
}

static void test_older_querier_holds_our_version_down(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    for (int i = 0; i < 100; i++)
        rig_query(rig, 1, 200, 2);
    assert_int_equal(rig->events[EVENT_OLDER_QUERIER], 1);
    expect_querier(rig, ROLE_SELF, RIG_OWN_HOST);
    rig_run(rig, SECONDS(3 * 125));
    expect_queries(rig, 2, "v2 Q; v2 Q; Q");
}

static void test_new_port_is_queried_at_once(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_add_port(rig, 9);
    rig_run(rig, 0);
    expect_queries(rig, 9, "Q");
    expect_last_query_from(rig, RIG_OWN_HOST);
    assert_int_equal(rig_last_sent(rig, MESSAGE_QUERY)->message.query.max_response, SECONDS(1));
    rig_run(rig, SECONDS(30));
    expect_queries(rig, 9, "Q; Q");
    expect_queries(rig, 1, "");
}

static void test_refresh_does_not_disturb_another_querier(void **state)
{
    for (unsigned version = 2; version <= 3; version++) {
        struct rig *rig = rig_start(state, "");

        rig_query(rig, 1, 200, version);
        for (int i = 0; i < 50; i++)
            core_refresh(rig->core, rig->now, CORE_ALL_VLANS, &rig->ports);
        rig_run(rig, 0);
        expect_queries(rig, 1, "");
        expect_queries(rig, 2, version == 2 ? "v2 Q" : "Q");
        expect_last_query_from(rig, NO_ADDRESS);
    }
}

static void test_isolated_ports_are_asked_for_an_isolated_querier(void **state)
{
    struct rig *rig = rig_start_snooper(state, "");
    struct core_port_config config = rig_port_config(rig, 1);

    config.isolated = true;
    core_set_port(rig->core, rig->now, 1, &config);
    core_set_port(rig->core, rig->now, 2, &config);
    rig_query(rig, 1, 1, 3);
    expect_queries(rig, 2, "Q");
    expect_queries(rig, 3, "");
}

static void test_topology_change_floods_and_asks_again(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    core_topology_change(rig->core, rig->now);
    expect_queries(rig, 2, "Q");
    rig_run(rig, SECONDS(2));
    assert_int_equal(rig->domain.flood, FLOOD_TOPOLOGY);
    rig_run(rig, SECONDS(1));
    assert_int_equal(rig->domain.flood, FLOOD_NONE);
}

static void test_topology_change_waits_for_a_querier_that_may_have_moved(void **state)
{
    struct rig *rig = rig_start_snooper(state, "");

    core_topology_change(rig->core, rig->now);
    rig_run(rig, SECONDS(100));
    assert_int_equal(rig->domain.flood, FLOOD_TOPOLOGY);
    rig_query(rig, 3, 1, 3);
    rig_run(rig, LEARNED);
    assert_int_equal(rig->domain.flood, FLOOD_NONE);
    assert_int_equal(rig->domain.querier.port, 3);
}

static void test_queries_that_hosts_would_ignore_count_for_nothing(void **state)
{
    struct rig *rig = rig_start(state, QUERIER_OFF_POLICY);
    struct message query = rig_general_query(rig, 1, 3);
    struct addr source = rig_source(rig, 0);

    query.destination = rig_group(rig, 1);
    rig_receive(rig, 1, &query);
    assert_int_equal(rig->discards[DISCARD_BAD_DESTINATION], 1);
    query = rig_general_query(rig, 1, 3);
    query.query.sources = &source;
    query.query.source_count = 1;
    rig_receive(rig, 1, &query);
    query.query.group = source;
    rig_receive(rig, 1, &query);
    assert_int_equal(rig->discards[DISCARD_BAD_GROUP], 2);
    assert_int_equal(rig->domain.querier.role, ROLE_NONE);
}

static void test_mld_query_needs_a_router_alert(void **state)
{
    struct rig *rig = rig_start(state, QUERIER_OFF_POLICY);
    struct message query = rig_general_query(rig, 1, 3);

    query.router_alert = false;
    rig_receive(rig, 1, &query);
    assert_int_equal(rig->discards[DISCARD_NO_ROUTER_ALERT], 1);
    assert_int_equal(rig->domain.querier.role, ROLE_NONE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_startup_and_periodic_queries),
        BOTH_FAMILIES(test_floods_until_the_first_answers_are_in),
        BOTH_FAMILIES(test_floods_before_memberships_outlive_the_querier),
        BOTH_FAMILIES(test_lower_address_wins_and_we_resume_without_flooding),
        BOTH_FAMILIES(test_specific_queries_elect_nobody),
        BOTH_FAMILIES(test_worse_querier_does_not_keep_a_dead_one_elected),
        BOTH_FAMILIES(test_many_queriers_do_not_crowd_out_the_best),
        BOTH_FAMILIES(test_auto_listens_then_queries),
        BOTH_FAMILIES(test_auto_yields_to_a_higher_address_and_is_slow_to_return),
        BOTH_FAMILIES(test_auto_does_not_displace_a_router_whose_link_flaps),
        BOTH_FAMILIES(test_query_without_address_counts_but_wins_nothing),
        BOTH_FAMILIES(test_queriers_without_address_settle_by_mac),
        BOTH_FAMILIES(test_local_daemon_with_our_address_takes_over),
        BOTH_FAMILIES(test_configured_address_is_used),
        BOTH_FAMILIES(test_robustness_and_interval_are_adopted),
        BOTH_FAMILIES(test_slower_querier_is_bridged_by_flooding),
        BOTH_FAMILIES(test_stream_survives_any_interval_of_an_older_querier),
        BOTH_FAMILIES(test_slow_successor_of_a_quick_querier_floods),
        BOTH_FAMILIES(test_configured_version_is_spoken),
        BOTH_FAMILIES(test_older_querier_holds_our_version_down),
        BOTH_FAMILIES(test_new_port_is_queried_at_once),
        BOTH_FAMILIES(test_refresh_does_not_disturb_another_querier),
        BOTH_FAMILIES(test_isolated_ports_are_asked_for_an_isolated_querier),
        BOTH_FAMILIES(test_topology_change_floods_and_asks_again),
        BOTH_FAMILIES(test_topology_change_waits_for_a_querier_that_may_have_moved),
        BOTH_FAMILIES(test_queries_that_hosts_would_ignore_count_for_nothing),
        IPV6_ONLY(test_mld_query_needs_a_router_alert),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
