// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Proxy reporting and the switch's own joins. The router is host 1 on port 1. */
#include <errno.h>

#include "core_rig.h"

#define PROXY "proxy-reporting: true\n"

static void settle(struct rig *rig)
{
    rig_run(rig, SECONDS(5));
    rig_clear(rig);
}

static void expect_answer(struct rig *rig, const char *expected)
{
    settle(rig);
    rig_query(rig, 1, 1, 3);
    rig_run(rig, SECONDS(10));
    expect_reports(rig, 1, expected);
}

static void test_only_the_merged_state_goes_upstream(void **state)
{
    struct rig *rig = rig_start_snooper(state, PROXY);

    assert_int_equal(rig->domain.reports, REPORTS_PROXIED);
    rig_report(rig, 2, 7, RECORD_ALLOW, 1, "a");
    rig_report(rig, 3, 8, RECORD_ALLOW, 1, "a");
    rig_run(rig, SECONDS(5));
    expect_reports(rig, 1, "ALLOW(1,a); ALLOW(1,a)");
    expect_reports(rig, 2, "");
    rig_report(rig, 4, 9, RECORD_TO_EX, 1, "ab");
    expect_answer(rig, "IS_EX(1,b)");
}

static void test_nothing_is_withdrawn_while_a_listener_remains(void **state)
{
    struct rig *rig = rig_start_snooper(state, PROXY);
    struct addr anonymous = rig_host(rig, NO_ADDRESS);

    rig_report(rig, 2, 7, RECORD_ALLOW, 1, "a");
    rig_report(rig, 3, 8, RECORD_TO_EX, 1, "");
    rig_report(rig, 4, 9, RECORD_TO_EX, 1, "");
    settle(rig);
    rig_report(rig, 4, 9, RECORD_TO_IN, 1, "");
    rig_run(rig, SECONDS(5));
    expect_queries(rig, 4, "Q(1); Q(1)");
    assert_memory_equal(&rig_last_sent(rig, MESSAGE_QUERY)->message.source, &anonymous,
                        sizeof(anonymous));
    expect_queries(rig, 1, "");
    expect_reports(rig, 1, "");

    rig_report(rig, 3, 8, RECORD_TO_IN, 1, "");
    rig_run(rig, LMQT);
    expect_reports(rig, 1, "TO_IN(1,a)");
    settle(rig);
    core_remove_port(rig->core, rig->now, 2);
    rig_run(rig, 0);
    expect_reports(rig, 1, "BLOCK(1,a)");
}

static void test_proxy_speaks_the_queriers_version(void **state)
{
    struct rig *rig = rig_start(state, PROXY);

    rig_query(rig, 1, 1, 2);
    rig_older(rig, 2, 7, MESSAGE_REPORT, 2, 1);
    expect_reports(rig, 1, "v2 REPORT(1)");
    rig_run(rig, SECONDS(20));
    rig_clear(rig);
    rig_older(rig, 2, 7, MESSAGE_LEAVE, 2, 1);
    rig_run(rig, LMQT);
    expect_queries(rig, 2, "v2 Q(1); v2 Q(1); v2 Q(1)");
    expect_reports(rig, 1, "v2 LEAVE(1)");
}

static void test_hundred_ports_cost_a_handful_of_packets(void **state)
{
    struct rig *rig = rig_start_snooper(state, PROXY);
    struct message report = rig_message(rig, MESSAGE_REPORT, 7);
    struct record records[500];
    size_t reported = 0;

    for (unsigned i = 0; i < ARRAY_SIZE(records); i++)
        records[i] = (struct record){RECORD_IS_EX, rig_group(rig, i), 0, NULL};
    report.records = records;
    report.record_count = ARRAY_SIZE(records);
    for (unsigned port = 2; port < 102; port++) {
        rig_add_port(rig, port);
        rig_receive(rig, port, &report);
    }
    settle(rig);
    rig_query(rig, 1, 1, 3);
    for (unsigned port = 2; port < 102; port++)
        rig_receive(rig, port, &report);
    rig_run(rig, SECONDS(10));
    for (size_t i = 0; i < rig->sent_count; i++)
        reported += rig->sent[i].message.record_count;
    assert_int_equal(reported, 500);
    assert_int_equal(rig->sent_count, rig->family == FAMILY_IPV4 ? 3 : 7);
}

static void test_new_router_hears_the_state(void **state)
{
    struct rig *rig = rig_start_snooper(state, PROXY);
    struct message hello = rig_message(rig, MESSAGE_PIM_HELLO, 2);

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    settle(rig);
    hello.router_time = SECONDS(105);
    rig_receive(rig, 4, &hello);
    rig_run(rig, SECONDS(1));
    expect_substring(rig_sent_to(rig, 4, MESSAGE_REPORT).text, "IS_EX(1,)");
}

static void test_router_ports_are_relayed_and_never_echoed(void **state)
{
    struct rig *rig = rig_start_snooper(state, PROXY "ports: [{match: p4, router: always}]");

    rig_report(rig, 4, 7, RECORD_TO_EX, 1, "");
    expect_reports(rig, 1, "TO_EX(1,)");
    expect_reports(rig, 4, "");
    expect_answer(rig, "");

    rig_reload(rig, PROXY);
    expect_answer(rig, "IS_EX(1,)");
}

static void test_mld_link_scope_reports_still_reach_the_routers(void **state)
{
    struct rig *rig = rig_start_snooper(state, PROXY);

    rig_report(rig, 2, 7, RECORD_TO_EX, LINK_SCOPE(251), "");
    expect_reports(rig, 1, "TO_EX(251,)");
    expect_reports(rig, 3, "");
    assert_int_equal(core_usage(rig->core).groups, 0);
}

static void test_querying_proxy_reports_wherever_a_router_may_be(void **state)
{
    struct rig *rig = rig_start_querier(state, PROXY);

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_run(rig, SECONDS(200));
    expect_reports(rig, 3, "TO_EX(1,); TO_EX(1,); IS_EX(1,)");
}

static void test_reload_switches_proxy_reporting(void **state)
{
    struct rig *rig = rig_start_snooper(state, "");

    rig_report(rig, 2, 7, RECORD_ALLOW, 1, "a");
    expect_answer(rig, "");
    rig_reload(rig, PROXY);
    expect_answer(rig, "IS_IN(1,a)");
    rig_clear(rig);
    rig_reload(rig, "");
    rig_run(rig, SECONDS(5));
    expect_reports(rig, 1, "");
    assert_int_equal(rig->domain.reports, REPORTS_ROUTERS);
    expect_answer(rig, "");
}

static void test_static_members_are_proxied(void **state)
{
    struct rig *rig =
        rig_start_snooper(state, PROXY "ports: [{match: p2, static: {group: $G1, sources: $a}}]");

    rig_report(rig, 2, 7, RECORD_ALLOW, 1, "b");
    expect_answer(rig, "IS_IN(1,ab)");
}

static void test_policy_joins_need_no_querier(void **state)
{
    struct rig *rig = rig_start(state, QUERIER_OFF_POLICY "joins:\n"
                                                          "  - {group: $G1, sources: [$a]}\n"
                                                          "  - {group: $G1, sources: [$b]}\n");

    expect_reports(rig, 3, "ALLOW(1,ab)");
    expect_reports(rig, PORT_LOCAL, "");
    expect_answer(rig, "IS_IN(1,ab)");
    expect_reports(rig, 3, "");

    rig_clear(rig);
    rig_reload(rig, "joins: [{group: $G1, sources: [$a, $b]}]");
    expect_reports(rig, 1, "");
    rig_reload(rig, "");
    expect_reports(rig, 1, "BLOCK(1,ab)");
}

static void test_own_older_report_silences_no_listener(void **state)
{
    struct rig *rig = rig_start(state, "querier: {mode: on, version: 2}\njoins: {group: $G1}");

    rig_older(rig, 2, 7, MESSAGE_REPORT, 2, 1);
    rig_clear(rig);
    rig_run(rig, SECONDS(60));
    expect_substring(rig_sent_to(rig, 3, MESSAGE_REPORT).text, "v2 REPORT(1)");
    assert_int_equal(rig_silencing_reports(rig, 2), 0);
    assert_int_not_equal(rig_silencing_reports(rig, 3), 0);
}

static void test_join_command(void **state)
{
    struct rig *rig = rig_start_snooper(state, "ssm: {map: [{group: $M1, sources: [$a]}]}");
    struct filter any = {FILTER_EXCLUDE, 0, NULL}, none = {FILTER_INCLUDE, 0, NULL};
    struct filter too_long = {FILTER_INCLUDE, CORE_JOIN_MAX_SOURCES + 1, NULL};
    struct addr mapped = rig_group(rig, SSM(1)), unmapped = rig_group(rig, SSM(2));

    assert_int_equal(core_join(rig->core, rig->now, 0, &unmapped, &any), -EINVAL);
    assert_int_equal(core_join(rig->core, rig->now, 0, &mapped, &too_long), -E2BIG);
    assert_int_equal(core_join(rig->core, rig->now, 0, &mapped, &none), -ENOENT);
    assert_int_equal(core_join(rig->core, rig->now, POLICY_DEFAULT_VLAN, &mapped, &any), 0);
    expect_answer(rig, "IS_IN(1,a)");
    assert_int_equal(core_join(rig->core, rig->now, 0, &mapped, &none), 0);
    expect_answer(rig, "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_only_the_merged_state_goes_upstream),
        BOTH_FAMILIES(test_nothing_is_withdrawn_while_a_listener_remains),
        BOTH_FAMILIES(test_proxy_speaks_the_queriers_version),
        BOTH_FAMILIES(test_hundred_ports_cost_a_handful_of_packets),
        BOTH_FAMILIES(test_new_router_hears_the_state),
        BOTH_FAMILIES(test_router_ports_are_relayed_and_never_echoed),
        IPV6_ONLY(test_mld_link_scope_reports_still_reach_the_routers),
        BOTH_FAMILIES(test_querying_proxy_reports_wherever_a_router_may_be),
        BOTH_FAMILIES(test_reload_switches_proxy_reporting),
        BOTH_FAMILIES(test_static_members_are_proxied),
        BOTH_FAMILIES(test_policy_joins_need_no_querier),
        BOTH_FAMILIES(test_own_older_report_silences_no_listener),
        BOTH_FAMILIES(test_join_command),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
