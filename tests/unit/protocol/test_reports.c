// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What stands between a report and the tables: older versions, SSM, the security switches, receive
 * rules and limits. */
#include "core_rig.h"

#define MAPPING "ssm: {map: [{group: $M1, sources: [$a, $b]}]}\n"

static void test_v2_host_sets_the_compatibility_mode(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "a");
    rig_older(rig, 2, 8, MESSAGE_REPORT, 2, 1);
    assert_int_equal(rig->events[EVENT_OLDER_HOST], 1);
    rig_run(rig, SECONDS(260) - 1);
    rig_report(rig, 2, 7, RECORD_BLOCK, 1, "b");
    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "c");
    expect_state(rig, 2, 1, "EXCLUDE(,)");
    assert_int_equal(rig->discards[DISCARD_OLDER_HOST], 1);
    assert_int_equal(rig_membership(rig, 2, 1).view.version, 2);

    rig_run(rig, 1);
    assert_int_equal(rig_membership(rig, 2, 1).view.version, 3);
    rig_report(rig, 2, 7, RECORD_BLOCK, 1, "b");
    rig_run(rig, LMQT);
    expect_state(rig, 2, 1, "EXCLUDE(,b)");
}

static void test_v2_leave_is_queried(void **state)
{
    struct rig *rig = rig_start(state, "querier: {mode: on, version: 2}");

    rig_older(rig, 2, 7, MESSAGE_REPORT, 2, 1);
    rig_older(rig, 3, 8, MESSAGE_REPORT, 2, 1);
    rig_clear(rig);
    rig_older(rig, 2, 7, MESSAGE_LEAVE, 2, 1);
    rig_older(rig, 3, 8, MESSAGE_LEAVE, 2, 1);
    rig_older(rig, 3, 9, MESSAGE_REPORT, 2, 1);
    rig_run(rig, LMQT);
    expect_queries(rig, 2, "v2 Q(1); v2 Q(1)");
    expect_queries(rig, 3, "v2 Q(1)");
    expect_state(rig, 2, 1, "none");
    expect_state(rig, 3, 1, "EXCLUDE(,)");
}

static void test_v1_host_disables_leaves(void **state)
{
    struct rig *rig = rig_start_querier(state, "");
    struct message query = rig_specific_query(rig, 200, 1);

    rig_older(rig, 2, 7, MESSAGE_REPORT, 1, 1);
    rig_older(rig, 2, 8, MESSAGE_LEAVE, 2, 1);
    rig_report(rig, 2, 9, RECORD_TO_IN, 1, "");
    rig_receive(rig, 1, &query);
    rig_run(rig, SECONDS(100));
    assert_int_equal(rig->discards[DISCARD_OLDER_HOST], 2);
    assert_int_equal(rig_membership(rig, 2, 1).view.version, 1);
    rig_older(rig, 2, 8, MESSAGE_REPORT, 2, 1);
    rig_run(rig, SECONDS(160));
    assert_int_equal(rig_membership(rig, 2, 1).view.version, 2);
}

static void test_v1_host_has_ten_seconds_under_any_timers(void **state)
{
    struct rig *rig =
        rig_start_querier(state, "timers: {query-interval: 2s, query-response-interval: 1s}");

    rig_older(rig, 2, 7, MESSAGE_REPORT, 1, 1);
    rig_report(rig, 2, 8, RECORD_IS_EX, 1, "");
    rig_run(rig, SECONDS(2 * 2 + 10));
    expect_state(rig, 2, 1, "EXCLUDE(,)");
    rig_run(rig, SECONDS(1));
    expect_state(rig, 2, 1, "none");
}

static void test_v1_querier_ignores_leaves(void **state)
{
    struct rig *rig = rig_start(state, "querier: {mode: on, version: 1}");

    rig_older(rig, 2, 7, MESSAGE_REPORT, 2, 1);
    rig_older(rig, 2, 7, MESSAGE_LEAVE, 2, 1);
    rig_run(rig, SECONDS(20));
    expect_queries(rig, 2, "v1 Q");
    expect_state(rig, 2, 1, "EXCLUDE(,)");
}

static void test_bad_records_leave_the_others_alone(void **state)
{
    struct rig *rig = rig_start_querier(state, "");
    struct addr sources[] = {addr_unspecified(rig->family), rig_source(rig, 0), rig_group(rig, 9)};
    const struct record records[] = {
        {7, rig_group(rig, 1), 0, NULL},
        {RECORD_IS_EX, rig_source(rig, 0), 0, NULL},
        {RECORD_IS_EX, rig_group(rig, LINK_SCOPE(251)), 0, NULL},
        {RECORD_IS_EX, rig_group(rig, SSM(1)), 0, NULL},
        {RECORD_ALLOW, rig_group(rig, SSM(2)), ARRAY_SIZE(sources), sources},
    };
    struct message message = rig_message(rig, MESSAGE_REPORT, NO_ADDRESS);

    message.records = records;
    message.record_count = ARRAY_SIZE(records);
    message.source = addr_unspecified(rig->family);
    message.destination = rig_group(rig, LINK_SCOPE(1));
    message.router_alert = false;
    rig_receive(rig, 2, &message);
    expect_state(rig, 2, SSM(2), "INCLUDE(a)");
    assert_int_equal(core_usage(rig->core).groups, 1);
    assert_int_equal(rig->discards[DISCARD_UNKNOWN_RECORD], 1);
    assert_int_equal(rig->discards[DISCARD_BAD_GROUP], 1);
    assert_int_equal(rig->discards[DISCARD_SSM_ANY_SOURCE], 1);
    assert_int_equal(rig->discards[DISCARD_BAD_SOURCE], 1);
    assert_int_equal(rig->events[EVENT_DISCARD], 4);
}

static void test_ssm_ignores_any_source_joins(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_report(rig, 2, 7, RECORD_ALLOW, SSM(1), "ab");
    rig_report(rig, 2, 8, RECORD_IS_EX, SSM(1), "");
    rig_report(rig, 2, 8, RECORD_TO_EX, SSM(1), "a");
    rig_older(rig, 2, 9, MESSAGE_REPORT, 2, SSM(1));
    rig_older(rig, 2, 9, MESSAGE_LEAVE, 2, SSM(1));
    assert_int_equal(rig->discards[DISCARD_SSM_ANY_SOURCE], 4);
    assert_int_equal(rig_membership(rig, 2, SSM(1)).view.version, 3);
    rig_report(rig, 2, 7, RECORD_BLOCK, SSM(1), "a");
    rig_run(rig, LMQT);
    expect_state(rig, 2, SSM(1), "INCLUDE(b)");
}

static void test_ssm_ranges_are_configurable(void **state)
{
    struct rig *rig = rig_start_querier(state, "ssm: {ranges: [$G1]}");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 2, 7, RECORD_TO_EX, SSM(1), "");
    expect_state(rig, 2, 1, "none");
    expect_state(rig, 2, SSM(1), "EXCLUDE(,)");
}

static void test_ssm_map_reaches_the_router_without_proxy_reporting(void **state)
{
    struct rig *rig = rig_start_snooper(state, MAPPING);

    rig_older(rig, 2, 7, MESSAGE_REPORT, 2, SSM(1));
    rig_report(rig, 3, 8, RECORD_TO_EX, SSM(1), "b");
    expect_state(rig, 2, SSM(1), "INCLUDE(ab)");
    expect_state(rig, 3, SSM(1), "INCLUDE(a)");
    expect_reports(rig, 1, "ALLOW(1,ab)");
    expect_reports(rig, 2, "");
    rig_run(rig, SECONDS(5));

    rig_clear(rig);
    rig_query(rig, 1, 1, 3);
    rig_run(rig, SECONDS(10));
    expect_reports(rig, 1, "IS_IN(1,ab)");

    rig_clear(rig);
    rig_older(rig, 2, 7, MESSAGE_LEAVE, 2, SSM(1));
    rig_run(rig, LMQT);
    expect_queries(rig, 2, "Q(1,ab); Q(1,ab); Q(1)S");
    expect_state(rig, 2, SSM(1), "none");
    expect_reports(rig, 1, "BLOCK(1,b)");
}

static void test_accept_versions(void **state)
{
    struct rig *rig = rig_start_querier(state, "accept-versions: [3]");

    rig_report(rig, 2, 7, RECORD_ALLOW, 1, "a");
    rig_older(rig, 2, 8, MESSAGE_REPORT, 2, 1);
    rig_query(rig, 1, 1, 2);
    assert_int_equal(rig->discards[DISCARD_VERSION_REFUSED], 2);
    expect_state(rig, 2, 1, "INCLUDE(a)");
    assert_int_equal(rig->domain.querier.role, ROLE_SELF);
}

static void test_require_router_alert(void **state)
{
    struct rig *rig = rig_start_querier(state, "require-router-alert: true");
    struct record record = {RECORD_TO_EX, rig_group(rig, 1), 0, NULL};
    struct message report = rig_message(rig, MESSAGE_REPORT, 7);
    struct message query = rig_general_query(rig, 1, 3);

    report.records = &record;
    report.record_count = 1;
    rig_receive(rig, 3, &report);
    report.router_alert = query.router_alert = false;
    rig_receive(rig, 2, &report);
    rig_receive(rig, 1, &query);
    assert_int_equal(rig->discards[DISCARD_NO_ROUTER_ALERT], 2);
    expect_state(rig, 2, 1, "none");
    expect_state(rig, 3, 1, "EXCLUDE(,)");
    assert_int_equal(rig->domain.querier.role, ROLE_SELF);
}

static void test_require_local_source(void **state)
{
    struct rig *rig = rig_start_querier(state, "require-local-source: true");
    struct message advertisement = rig_message(rig, MESSAGE_ADVERTISEMENT, 0x107);

    rig_report(rig, 1, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 2, NO_ADDRESS, RECORD_TO_EX, 1, "");
    rig_report(rig, 3, 0x107, RECORD_TO_EX, 1, "");
    rig_receive(rig, 3, &advertisement);
    assert_int_equal(core_usage(rig->core).memberships, 2);
    expect_state(rig, 3, 1, "none");
    assert_int_equal(rig->discards[DISCARD_FOREIGN_SOURCE], 2);
}

static void test_receive_rules_screen_joins(void **state)
{
    struct rig *rig = rig_start_querier(state, "ports:\n"
                                               "  - match: p2\n"
                                               "    receive:\n"
                                               "      - allow: {group: $G1, source: $a}\n"
                                               "      - deny: any\n");

    rig_report(rig, 2, 7, RECORD_ALLOW, 1, "ab");
    expect_state(rig, 2, 1, "INCLUDE(a)");
    rig_report(rig, 2, 7, RECORD_TO_EX, 2, "");
    expect_substring(rig->last_event, "(line 6)");
    rig_report(rig, 2, 7, RECORD_ALLOW, 2, "a");
    rig_report(rig, 2, 7, RECORD_TO_IN, 2, "");
    expect_state(rig, 2, 2, "none");
    assert_int_equal(rig->discards[DISCARD_JOIN_DENIED], 3);
    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    expect_state(rig, 2, 1, "EXCLUDE(,)");
}

static void test_group_limit_refuses_only_what_is_new(void **state)
{
    struct rig *rig =
        rig_start_querier(state, "ports: [{match: p2, max-groups: 2, static: [{group: $G9}]}]");

    for (int round = 0; round < 4; round++) {
        for (unsigned group = 1; group <= 3; group++)
            rig_report(rig, 2, 7, RECORD_IS_EX, group, "");
        rig_run(rig, SECONDS(125));
    }
    assert_int_equal(rig->discards[DISCARD_GROUP_LIMIT], 4);
    assert_int_equal(rig->filter_changes, 2);
    expect_state(rig, 2, 3, "none");
}

static void test_source_limit_never_blocks_a_wanted_source(void **state)
{
    struct rig *rig = rig_start_querier(state, "ports: [{match: p2, max-sources: 2}]");

    rig_report(rig, 2, 7, RECORD_ALLOW, 1, "cd");
    rig_run(rig, SECONDS(200));
    rig_report(rig, 2, 7, RECORD_IS_IN, 1, "abcd");
    rig_run(rig, SECONDS(200));
    expect_state(rig, 2, 1, "INCLUDE(cd)");

    rig_report(rig, 2, 7, RECORD_TO_EX, 2, "abc");
    expect_state(rig, 2, 2, "EXCLUDE(,ab)");
    rig_report(rig, 2, 8, RECORD_ALLOW, 2, "ae");
    assert_true(rig_forwards(rig, 2, 2, 0) && rig_forwards(rig, 2, 2, 4));
    assert_int_equal(rig->discards[DISCARD_SOURCE_LIMIT], 3);
    rig_report(rig, 2, 7, RECORD_IS_EX, 2, "bf");
    expect_state(rig, 2, 2, "EXCLUDE(f,b)");
}

static size_t fill(struct rig *rig, unsigned port, unsigned groups)
{
    for (unsigned group = 0; group < groups; group++)
        rig_report(rig, port, 7, RECORD_IS_EX, group, "");
    return core_port_usage(rig->core, port).entries;
}

static void test_last_tenth_of_the_table_is_kept_for_modest_ports(void **state)
{
    struct rig *rig = rig_start_querier(state, "datapath: {max-entries: 2000}");

    for (unsigned port = RIG_PORTS; port < 16; port++)
        rig_add_port(rig, port);
    assert_int_equal(fill(rig, 1, 2000), 1800);
    assert_int_equal(fill(rig, 2, 200), 2000 / 16);
    assert_int_equal(fill(rig, 3, 200), 75);
    assert_int_equal(rig->discards[DISCARD_TABLE_FULL], 200 + 75 + 125);

    rig_report(rig, 1, 7, RECORD_IS_EX, 0, "a");
    rig_report(rig, 4, 7, RECORD_ALLOW, 0, "a");
    assert_int_equal(core_usage(rig->core).entries, 2000);
    rig_run(rig, SECONDS(200));
    fill(rig, 1, 1800);
    rig_run(rig, SECONDS(200));
    assert_int_equal(core_usage(rig->core).entries, 1800);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_v2_host_sets_the_compatibility_mode),
        BOTH_FAMILIES(test_v2_leave_is_queried),
        IPV4_ONLY(test_v1_host_disables_leaves),
        IPV4_ONLY(test_v1_host_has_ten_seconds_under_any_timers),
        IPV4_ONLY(test_v1_querier_ignores_leaves),
        BOTH_FAMILIES(test_bad_records_leave_the_others_alone),
        BOTH_FAMILIES(test_ssm_ignores_any_source_joins),
        BOTH_FAMILIES(test_ssm_ranges_are_configurable),
        BOTH_FAMILIES(test_ssm_map_reaches_the_router_without_proxy_reporting),
        BOTH_FAMILIES(test_accept_versions),
        BOTH_FAMILIES(test_require_router_alert),
        IPV4_ONLY(test_require_local_source),
        BOTH_FAMILIES(test_receive_rules_screen_joins),
        BOTH_FAMILIES(test_group_limit_refuses_only_what_is_new),
        BOTH_FAMILIES(test_source_limit_never_blocks_a_wanted_source),
        BOTH_FAMILIES(test_last_tenth_of_the_table_is_kept_for_modest_ports),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
