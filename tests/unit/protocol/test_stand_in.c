// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Mode auto as the only querier, and reports on their way to routers that nobody has heard. */
#include "core_rig.h"

#define QUERY_INTERVAL SECONDS(125)

static struct rig *standing_in(void **state, const char *policy)
{
    struct rig *rig = rig_start(state, policy);

    rig_run(rig, SECONDS(135 + 45));
    assert_true(rig->domain.standing_in);
    assert_int_equal(rig->domain.flood, FLOOD_NONE);
    rig_clear(rig);
    return rig;
}

static bool has_source(const struct rig *rig, const struct sent *sent, unsigned host)
{
    struct addr address = rig_host(rig, host);

    return addr_equal(&sent->message.source, &address);
}

static void test_its_queries_elect_nobody_and_then_become_rare(void **state)
{
    struct rig *rig = rig_start(state, "");
    unsigned addressed = 0;

    rig_run(rig, SECONDS(135 + 45));
    expect_queries(rig, 2, "Q; Q; Q; Q");
    for (const struct sent *sent = rig->sent; sent < rig->sent + rig->sent_count; sent++) {
        if (sent->message.kind != MESSAGE_QUERY)
            continue;
        assert_int_equal(sent->message.query.purpose, QUERY_POLL);
        addressed += has_source(rig, sent, RIG_OWN_HOST);
    }
    assert_int_equal(addressed, 2);

    rig_clear(rig);
    rig_run(rig, 2 * OTHER_QUERIER_PRESENT);
    expect_queries(rig, 2, "");
    rig_run(rig, 2 * QUERY_INTERVAL);
    expect_queries(rig, 2, "Q");
    assert_true(has_source(rig, rig_last_sent(rig, MESSAGE_QUERY), NO_ADDRESS));
    assert_int_equal(rig->floods, 0);
}

static void test_it_gives_way_to_any_querier_without_flooding(void **state)
{
    static const unsigned queriers[] = {1, 254, NO_ADDRESS};

    for (size_t i = 0; i < ARRAY_SIZE(queriers); i++) {
        struct rig *rig = standing_in(state, "");

        rig_receive_from(rig, 1, 200, (struct message[]){rig_general_query(rig, queriers[i], 3)});
        assert_int_equal(rig->domain.querier.role, ROLE_OTHER);
        assert_false(rig->domain.standing_in);
        assert_true(port_set_has(&rig->domain.routers, 1));
        assert_int_equal(rig->domain.reports, REPORTS_ROUTERS);
        assert_int_equal(rig->floods, 0);
    }
}

static void test_another_stand_in_is_no_querier(void **state)
{
    struct rig *rig = standing_in(state, "");
    struct message poll = rig_general_query(rig, 1, 3);

    poll.query.purpose = QUERY_POLL;
    rig_receive(rig, 1, &poll);
    assert_true(rig->domain.standing_in);
    assert_true(port_set_is_empty(&rig->domain.routers));
}

static void test_a_member_is_probed_on_its_port_and_ends_when_it_falls_silent(void **state)
{
    struct rig *rig = standing_in(state, "");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_run(rig, QUERY_INTERVAL);
    expect_queries(rig, 2, "Q(1)S");
    expect_queries(rig, 3, "");
    rig_report(rig, 2, 7, RECORD_IS_EX, 1, "");
    rig_clear(rig);
    rig_run(rig, GMI - 1);
    expect_queries(rig, 2, "Q(1)S; Q(1)S; Q(1)S; Q");
    expect_state(rig, 2, 1, "EXCLUDE(,)");
    rig_run(rig, 1);
    expect_state(rig, 2, 1, "none");
}

static void test_a_port_is_polled_if_its_member_ran_out_unasked(void **state)
{
    struct rig *rig = standing_in(state, "");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_run(rig, QUERY_INTERVAL);
    rig_report(rig, 2, 7, RECORD_IS_EX, 1, "");
    rig_clear(rig);
    rig->now += GMI; /* the agent does not run */
    rig_run(rig, 1);
    expect_queries(rig, 2, "Q");
    expect_queries(rig, 3, "");
}

static void test_what_never_answered_lasts_until_a_leave_or_the_ports_end(void **state)
{
    struct rig *rig = standing_in(state, "");
    struct core_port_config down = rig_port_config(rig, 3);

    rig_older(rig, 2, 7, MESSAGE_REPORT, 2, 1);
    rig_run(rig, SECONDS(8));
    rig_older(rig, 2, 7, MESSAGE_REPORT, 2, 1); /* a repeat is no answer */
    rig_report(rig, 3, 8, RECORD_ALLOW, 1, "a");
    rig_report(rig, 3, 9, RECORD_ALLOW, 1, "b");
    rig_run(rig, QUERY_INTERVAL);
    rig_report(rig, 3, 9, RECORD_IS_IN, 1, "b");
    rig_run(rig, SECONDS(3600));
    expect_state(rig, 2, 1, "EXCLUDE(,)");
    expect_state(rig, 3, 1, "INCLUDE(a)");

    rig_older(rig, 2, 7, MESSAGE_LEAVE, 2, 1);
    down.forwarding = false;
    core_set_port(rig->core, rig->now, 3, &down);
    rig_run(rig, 2 * GMI);
    expect_state(rig, 2, 1, "none");
    expect_state(rig, 3, 1, "INCLUDE(a)");
    core_remove_port(rig->core, rig->now, 3);
    assert_int_equal(core_usage(rig->core).entries, 0);
}

static void test_a_leave_just_before_a_renewal_is_not_lost(void **state)
{
    struct rig *rig = standing_in(state, "");

    rig_older(rig, 2, 7, MESSAGE_REPORT, 2, 1);
    rig_report(rig, 3, 8, RECORD_ALLOW, 1, "ab");
    rig_report(rig, 4, 9, RECORD_TO_EX, 1, "");
    rig_run(rig, 2 * GMI - SECONDS(1));
    rig_older(rig, 2, 7, MESSAGE_LEAVE, 2, 1);
    rig_report(rig, 3, 8, RECORD_BLOCK, 1, "a");
    rig_report(rig, 4, 9, RECORD_BLOCK, 1, "a");
    rig_run(rig, SECONDS(2));
    expect_state(rig, 2, 1, "none");
    expect_state(rig, 3, 1, "INCLUDE(b)");
    expect_state(rig, 4, 1, "EXCLUDE(,a)");
}

static void test_under_a_querier_what_never_answered_runs_out(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_run(rig, GMI);
    expect_state(rig, 2, 1, "none");
}

static void test_older_joins_reach_every_port_and_silence_no_member(void **state)
{
    static const char *const policies[] = {"ports: [{match: p4, router: never}]",
                                           QUERIER_ON_POLICY "ports: [{match: p4, router: never}]"};

    for (size_t i = 0; i < ARRAY_SIZE(policies); i++) {
        struct rig *rig = rig_start(state, policies[i]);

        rig_run(rig, SECONDS(135 + 45));
        rig_clear(rig);
        assert_int_equal(rig->domain.reports, REPORTS_SPREAD);
        rig_older(rig, 2, 7, MESSAGE_REPORT, 2, 1);
        expect_reports(rig, 1, "IS_EX(1,)");
        rig_run(rig, 10);
        rig_older(rig, 3, 8, MESSAGE_REPORT, 2, 1);
        rig_run(rig, SECONDS(1));
        expect_reports(rig, 1, "IS_EX(1,); IS_EX(1,); v2 REPORT(1); v2 REPORT(1)");
        expect_reports(rig, 2, "IS_EX(1,)");
        expect_reports(rig, 3, "IS_EX(1,)");
        expect_reports(rig, 4, "");
    }
}

static void test_a_hidden_router_hears_of_other_listeners_after_a_leave(void **state)
{
    struct rig *rig = standing_in(state, "");

    rig_report(rig, 1, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 2, 8, RECORD_ALLOW, 1, "ab");
    rig_report(rig, 1, 7, RECORD_TO_IN, 1, "");
    expect_queries(rig, 1, "Q(1)");
    expect_reports(rig, 1, "IS_IN(1,ab)");
    expect_queries(rig, 2, "");
}

static void test_it_answers_another_switch_for_a_listener_that_never_does(void **state)
{
    struct rig *rig = standing_in(state, "");
    struct message poll = rig_specific_query(rig, NO_ADDRESS, 1);

    poll.query.purpose = QUERY_POLL;
    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_receive(rig, 1, &poll);
    expect_reports(rig, 1, "IS_EX(1,)");
    rig_run(rig, SECONDS(10));
    expect_state(rig, 2, 1, "EXCLUDE(,)");
}

static void test_its_own_joins_and_static_members_are_reported_in_every_interval(void **state)
{
    struct rig *rig =
        standing_in(state, "joins: {group: $G1}\nports: [{match: p2, static: [{group: $G2}]}]");

    rig_run(rig, QUERY_INTERVAL);
    expect_reports(rig, 1, "IS_EX(1,) IS_EX(2,)");
}

static void test_own_older_reports_wait_until_the_hosts_have_answered(void **state)
{
    struct rig *rig = rig_start(state, "querier: {mode: on, version: 2}\njoins: {group: $G1}");

    rig_run(rig, SECONDS(11));
    assert_int_equal(rig_silencing_reports(rig, 2), 0);
    rig_run(rig, SECONDS(12));
    assert_int_equal(rig_silencing_reports(rig, 2), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_its_queries_elect_nobody_and_then_become_rare),
        BOTH_FAMILIES(test_it_gives_way_to_any_querier_without_flooding),
        BOTH_FAMILIES(test_another_stand_in_is_no_querier),
        BOTH_FAMILIES(test_a_member_is_probed_on_its_port_and_ends_when_it_falls_silent),
        BOTH_FAMILIES(test_a_port_is_polled_if_its_member_ran_out_unasked),
        BOTH_FAMILIES(test_what_never_answered_lasts_until_a_leave_or_the_ports_end),
        BOTH_FAMILIES(test_a_leave_just_before_a_renewal_is_not_lost),
        BOTH_FAMILIES(test_under_a_querier_what_never_answered_runs_out),
        BOTH_FAMILIES(test_older_joins_reach_every_port_and_silence_no_member),
        BOTH_FAMILIES(test_a_hidden_router_hears_of_other_listeners_after_a_leave),
        BOTH_FAMILIES(test_it_answers_another_switch_for_a_listener_that_never_does),
        BOTH_FAMILIES(test_its_own_joins_and_static_members_are_reported_in_every_interval),
        BOTH_FAMILIES(test_own_older_reports_wait_until_the_hosts_have_answered),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
