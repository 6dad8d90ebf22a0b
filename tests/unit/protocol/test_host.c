// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The host side, rule by rule: RFC 9776 sections 3, 5 and 7.2. */
#include <errno.h>

#include "host_rig.h"

#define IN FILTER_INCLUDE
#define EX FILTER_EXCLUDE

static void want(struct host_rig *rig, unsigned requester, enum filter_mode mode,
                 const char *sources)
{
    assert_int_equal(host_rig_listen(rig, requester, 1, mode, sources), 0);
}

static void start_with(struct host_rig *rig, enum filter_mode mode, const char *sources)
{
    want(rig, 1, mode, sources);
    host_rig_settle(rig);
}

static void set_robustness(struct host_rig *rig, unsigned robustness)
{
    rig->settings.robustness = robustness;
    host_configure(rig->upstream, &rig->settings);
}

static void requests_merge_into_interface_state(void **state)
{
    struct host_rig *rig = *state;

    want(rig, 1, IN, "456");
    want(rig, 2000, IN, "67");
    assert_string_equal(host_rig_state(rig), "INCLUDE 1 {4 5 6 7}");
    want(rig, 3, EX, "1234");
    assert_string_equal(host_rig_state(rig), "EXCLUDE 1 {1 2 3}");
    want(rig, 2, EX, "2345");
    assert_string_equal(host_rig_state(rig), "EXCLUDE 1 {2 3}");
    want(rig, 1, IN, "");
    assert_string_equal(host_rig_state(rig), "EXCLUDE 1 {2 3 4}");
    want(rig, 2, IN, "");
    want(rig, 3, IN, "");
    assert_string_equal(host_rig_state(rig), "INCLUDE 1 {6 7}");
    want(rig, 2000, IN, "");
    assert_string_equal(host_rig_state(rig), "");
    assert_false(host_is_idle(rig->upstream));
    host_rig_settle(rig);
    assert_true(host_is_idle(rig->upstream));
}

static void a_bad_request_is_refused_and_changes_nothing(void **state)
{
    struct host_rig *rig = *state;

    assert_int_equal(host_rig_listen(rig, 1, 1, IN, ""), -ENOENT);
    start_with(rig, IN, "1");
    assert_int_equal(host_rig_listen(rig, 2, 1, IN, ""), -ENOENT);
    assert_string_equal(host_rig_state(rig), "INCLUDE 1 {1}");
    assert_string_equal(host_rig_settle(rig), "");
}

static void each_state_change_is_sent_at_once_and_repeated(void **state)
{
    static const struct {
        enum filter_mode mode;
        const char *sources, *report;
    } rows[] = {
        {IN, "12", "ALLOW 1 {1 2}"},
        {IN, "23", "ALLOW 1 {3} BLOCK 1 {1}"},
        {EX, "34", "TO_EX 1 {3 4}"},
        {EX, "45", "ALLOW 1 {3} BLOCK 1 {5}"},
        {EX, "45", ""},
        {IN, "5", "TO_IN 1 {5}"},
        {IN, "", "BLOCK 1 {5}"},
        {EX, "", "TO_EX 1 {}"},
        {IN, "", "TO_IN 1 {}"},
    };
    struct host_rig *rig = *state;

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        want(rig, 1, rows[i].mode, rows[i].sources);
        assert_string_equal(host_rig_run(rig, 0), rows[i].report);
        assert_string_equal(host_rig_run(rig, 999), rows[i].report);
        assert_string_equal(host_rig_settle(rig), "");
    }
}

static void each_source_keeps_its_own_retransmission_state(void **state)
{
    struct host_rig *rig = *state;

    set_robustness(rig, 3);
    want(rig, 1, IN, "12");
    assert_string_equal(host_rig_run(rig, 0), "ALLOW 1 {1 2}");
    want(rig, 1, IN, "23");
    assert_string_equal(host_rig_settle(rig), "ALLOW 1 {2 3} BLOCK 1 {1}; "
                                              "ALLOW 1 {2 3} BLOCK 1 {1}; ALLOW 1 {3} BLOCK 1 {1}");
}

static void a_mode_change_is_repeated_before_later_source_changes(void **state)
{
    struct host_rig *rig = *state;

    set_robustness(rig, 3);
    want(rig, 1, IN, "9");
    assert_string_equal(host_rig_run(rig, 0), "ALLOW 1 {9}");
    want(rig, 1, EX, "1");
    assert_string_equal(host_rig_run(rig, 0), "TO_EX 1 {1}");
    want(rig, 1, EX, "2");
    assert_string_equal(host_rig_settle(rig), "TO_EX 1 {2}; TO_EX 1 {2}; ALLOW 1 {1} BLOCK 1 {2}");
}

static void nothing_is_withdrawn_while_a_listener_remains(void **state)
{
    struct host_rig *rig = *state;

    start_with(rig, EX, "");
    want(rig, 2, IN, "7");
    want(rig, 3, EX, "");
    want(rig, 1, IN, "");
    assert_string_equal(host_rig_settle(rig), "");
    want(rig, 3, IN, "");
    assert_string_equal(host_rig_settle(rig), "TO_IN 1 {7}; TO_IN 1 {7}");
}

static void a_query_does_not_cancel_a_pending_change(void **state)
{
    struct host_rig *rig = *state;

    want(rig, 1, EX, "");
    host_rig_run(rig, 0);
    host_rig_query(rig, 3, 0, "", 0);
    assert_string_equal(host_rig_settle(rig), "IS_EX 1 {}; TO_EX 1 {}");
}

static void a_general_query_is_answered_late_but_in_time(void **state)
{
    struct host_rig *rig = *state;
    msec_t earliest = MSEC_NEVER, latest = 0;

    assert_int_equal(host_rig_listen(rig, 1, 2, EX, "3"), 0);
    start_with(rig, IN, "12");
    for (int i = 0; i < 200; i++) {
        msec_t asked = rig->now;

        host_rig_query(rig, 3, 0, "", 1000);
        assert_string_equal(host_rig_settle(rig), "IS_EX 2 {3} IS_IN 1 {1 2}");
        earliest = rig->now - asked < earliest ? rig->now - asked : earliest;
        latest = rig->now - asked > latest ? rig->now - asked : latest;
    }
    assert_in_range(earliest, 1, 100);
    assert_in_range(latest, 800, 999);
}

static void rules_1_and_2_keep_the_sooner_general_response(void **state)
{
    struct host_rig *rig = *state;

    start_with(rig, EX, "");
    host_rig_query(rig, 3, 0, "", 1);
    host_rig_query(rig, 3, 0, "", 3000000);
    host_rig_query(rig, 3, 1, "5", 3000000);
    assert_string_equal(host_rig_run(rig, 1), "IS_EX 1 {}");
    assert_string_equal(host_rig_settle(rig), "");

    host_rig_query(rig, 3, 0, "", 3000000);
    host_rig_query(rig, 3, 0, "", 1);
    assert_string_equal(host_rig_run(rig, 1), "IS_EX 1 {}");
    assert_string_equal(host_rig_settle(rig), "");
}

static void rule_3_answers_with_the_queried_sources_that_are_wanted(void **state)
{
    static const struct {
        enum filter_mode mode;
        const char *asked, *answer;
    } rows[] = {
        {IN, "", "IS_IN 1 {1 2}"}, {IN, "23", "IS_IN 1 {2}"}, {IN, "34", ""},
        {EX, "", "IS_EX 1 {1 2}"}, {EX, "23", "IS_IN 1 {3}"}, {EX, "12", ""},
    };
    struct host_rig *rig = *state;

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        start_with(rig, rows[i].mode, "12");
        host_rig_query(rig, 3, 1, rows[i].asked, 1000);
        host_rig_query(rig, 3, 2, rows[i].asked, 1000);
        assert_string_equal(host_rig_run(rig, 0), "");
        assert_string_equal(host_rig_run(rig, 999), rows[i].answer);
    }
}

static void rules_4_and_5_combine_answers_at_the_earlier_time(void **state)
{
    static const char *const rows[][3] = {
        {"1", "", "IS_IN 1 {1 2 3}"},
        {"", "1", "IS_IN 1 {1 2 3}"},
        {"13", "14", "IS_IN 1 {1 3}"},
        {"3", "2", "IS_IN 1 {2 3}"},
    };
    struct host_rig *rig = *state;

    start_with(rig, IN, "123");
    for (size_t i = 0; i < 2 * ARRAY_SIZE(rows); i++) {
        host_rig_query(rig, 3, 1, rows[i / 2][0], i % 2 ? 10 : 3000000);
        host_rig_query(rig, 3, 1, rows[i / 2][1], i % 2 ? 3000000 : 10);
        assert_string_equal(host_rig_run(rig, 10), rows[i / 2][2]);
        assert_string_equal(host_rig_settle(rig), "");
    }
}

static void a_group_that_was_left_is_not_answered_for(void **state)
{
    struct host_rig *rig = *state;

    start_with(rig, EX, "");
    host_rig_query(rig, 3, 1, "4", 100);
    host_rig_query(rig, 3, 0, "", 100);
    want(rig, 1, IN, "");
    assert_string_equal(host_rig_settle(rig), "TO_IN 1 {}; TO_IN 1 {}");
}

static void the_all_systems_group_is_never_reported(void **state)
{
    struct host_rig *rig = *state;
    struct addr group;

    assert_int_equal(addr_parse(rig->family == FAMILY_IPV4 ? "224.0.0.1" : "ff02::1", &group), 0);
    assert_int_equal(host_listen(rig->upstream, rig->now, 1, &group, &(struct filter){.mode = EX}),
                     0);
    host_rig_query(rig, 3, 0, "", 100);
    assert_string_equal(host_rig_settle(rig), "");
}

static void version_2_mode_reports_only_membership(void **state)
{
    struct host_rig *rig = *state;

    host_rig_query(rig, 2, 0, "", 10000);
    want(rig, 1, IN, "1");
    assert_string_equal(host_rig_settle(rig), "v2 REPORT 1; v2 REPORT 1");
    want(rig, 2, EX, "2");
    want(rig, 1, IN, "");
    assert_string_equal(host_rig_settle(rig), "");
    host_rig_query(rig, 3, 1, "2", 1000);
    assert_string_equal(host_rig_settle(rig), "v2 REPORT 1");
    want(rig, 2, IN, "");
    assert_string_equal(host_rig_settle(rig), "v2 LEAVE 1");
    assert_true(host_is_idle(rig->upstream));
}

static const char *answer_to_general_query(struct host_rig *rig)
{
    host_rig_query(rig, 3, 0, "", 1);
    return host_rig_run(rig, 1);
}

static void only_an_older_general_query_changes_the_mode_and_not_for_ever(void **state)
{
    struct host_rig *rig = *state;

    start_with(rig, EX, "");
    host_rig_query(rig, 2, 1, "", 1000);
    assert_string_equal(host_rig_settle(rig), "IS_EX 1 {}");
    host_rig_query(rig, 2, 0, "", 10000);
    assert_string_equal(host_rig_run(rig, 2 * 125000 + 10 * 10000 - 2), "v2 REPORT 1");
    assert_string_equal(answer_to_general_query(rig), "v2 REPORT 1");
    host_rig_run(rig, 1);
    assert_string_equal(answer_to_general_query(rig), "IS_EX 1 {}");
}

static void version_1_mode_has_no_leave_and_gives_way_to_version_2(void **state)
{
    struct host_rig *rig = *state;
    bool ipv4 = rig->family == FAMILY_IPV4; /* MLD has nothing older than version 2 */

    host_adopt_version(rig->upstream, rig->now, 1);
    host_rig_run(rig, 100000);
    host_rig_query(rig, 2, 0, "", 10000);
    want(rig, 1, EX, "");
    assert_string_equal(host_rig_run(rig, 0), ipv4 ? "v1 REPORT 1" : "v2 REPORT 1");
    want(rig, 1, IN, "");
    assert_string_equal(host_rig_run(rig, 250000), ipv4 ? "" : "v2 LEAVE 1");
    want(rig, 1, EX, "");
    assert_string_equal(host_rig_run(rig, 0), "v2 REPORT 1");
}

static void a_change_of_mode_cancels_what_is_pending_and_loses_no_join(void **state)
{
    struct host_rig *rig = *state;

    assert_int_equal(host_rig_listen(rig, 1, 2, IN, "1"), 0);
    host_rig_settle(rig);
    host_rig_query(rig, 3, 2, "1", 1000);
    assert_int_equal(host_rig_listen(rig, 1, 2, IN, ""), 0);
    want(rig, 1, IN, "1");
    rig->settings.max_version = 2;
    host_configure(rig->upstream, &rig->settings);
    assert_string_equal(host_rig_run(rig, 0), "");
    assert_string_equal(host_rig_settle(rig), "v2 REPORT 1; v2 REPORT 1");
}

static void an_announcement_repeats_the_whole_state(void **state)
{
    struct host_rig *rig = *state;

    start_with(rig, IN, "1");
    host_announce(rig->upstream, rig->now);
    assert_string_equal(host_rig_run(rig, 2000), "IS_IN 1 {1}; IS_IN 1 {1}");
    assert_string_equal(host_rig_settle(rig), "");
}

static void ports_are_forgotten_without_a_word(void **state)
{
    struct host_rig *rig = *state;

    want(rig, 1000, IN, "1");
    start_with(rig, EX, "");
    assert_int_equal(host_rig_listen(rig, 999, 2, IN, "2"), 0);
    host_forget_requesters(rig->upstream, 1000);
    assert_string_equal(host_rig_settle(rig), "");
    assert_string_equal(host_rig_state(rig), "INCLUDE 1 {1}");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HOST_TEST(requests_merge_into_interface_state),
        HOST_TEST(a_bad_request_is_refused_and_changes_nothing),
        HOST_TEST(each_state_change_is_sent_at_once_and_repeated),
        HOST_TEST(each_source_keeps_its_own_retransmission_state),
        HOST_TEST(a_mode_change_is_repeated_before_later_source_changes),
        HOST_TEST(nothing_is_withdrawn_while_a_listener_remains),
        HOST_TEST(a_query_does_not_cancel_a_pending_change),
        HOST_TEST(a_general_query_is_answered_late_but_in_time),
        HOST_TEST(rules_1_and_2_keep_the_sooner_general_response),
        HOST_TEST(rule_3_answers_with_the_queried_sources_that_are_wanted),
        HOST_TEST(rules_4_and_5_combine_answers_at_the_earlier_time),
        HOST_TEST(a_group_that_was_left_is_not_answered_for),
        HOST_TEST(the_all_systems_group_is_never_reported),
        HOST_TEST(version_2_mode_reports_only_membership),
        HOST_TEST(only_an_older_general_query_changes_the_mode_and_not_for_ever),
        HOST_TEST(version_1_mode_has_no_leave_and_gives_way_to_version_2),
        HOST_TEST(a_change_of_mode_cancels_what_is_pending_and_loses_no_join),
        HOST_TEST(an_announcement_repeats_the_whole_state),
        HOST_TEST(ports_are_forgotten_without_a_word),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
