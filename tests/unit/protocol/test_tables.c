// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The router's state tables (RFC 9776 sections 6.4 and 6.5), row by row. */
#include "core_rig.h"

#define PORT 2
#define HOST 7
#define LATER SECONDS(50)

/* The states at: the record; the end of its queries; the end of the timers from before it. All is
 * gone one Group Membership Interval after the record. */
struct row {
    enum record_type type;
    const char *at_once, *queries, *after_queries, *after_old_timers;
};

static void check_row(struct rig *rig, const struct row *row, const char *sources)
{
    rig_run(rig, LATER);
    rig_clear(rig);
    rig_report(rig, PORT, HOST, row->type, 1, sources);
    expect_state(rig, PORT, 1, row->at_once);
    expect_queries(rig, PORT, row->queries);
    expect_queries(rig, PORT + 1, "");

    rig_run(rig, LMQT - 1);
    expect_state(rig, PORT, 1, row->at_once);
    rig_run(rig, 1);
    expect_state(rig, PORT, 1, row->after_queries);

    rig_run(rig, GMI - LATER - LMQT - 1);
    expect_state(rig, PORT, 1, row->after_queries);
    rig_run(rig, 1);
    expect_state(rig, PORT, 1, row->after_old_timers);

    rig_run(rig, LATER - 1);
    expect_state(rig, PORT, 1, row->after_old_timers);
    rig_run(rig, 1);
    expect_state(rig, PORT, 1, "none");
    assert_int_equal(core_usage(rig->core).entries, 0);
}

/* A is {a,b} and B is {b,c}. */
static void test_include_rows(void **state)
{
    static const struct row rows[] = {
        {RECORD_IS_IN, "INCLUDE(abc)", "", "INCLUDE(abc)", "INCLUDE(bc)"},
        {RECORD_IS_EX, "EXCLUDE(b,c)", "", "EXCLUDE(b,c)", "EXCLUDE(,bc)"},
        {RECORD_ALLOW, "INCLUDE(abc)", "", "INCLUDE(abc)", "INCLUDE(bc)"},
        {RECORD_BLOCK, "INCLUDE(ab)", "Q(1,b)", "INCLUDE(a)", "none"},
        {RECORD_TO_EX, "EXCLUDE(b,c)", "Q(1,b)", "EXCLUDE(,bc)", "EXCLUDE(,bc)"},
        {RECORD_TO_IN, "INCLUDE(abc)", "Q(1,a)", "INCLUDE(bc)", "INCLUDE(bc)"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        struct rig *rig = rig_start_querier(state, "");

        rig_report(rig, PORT, HOST, RECORD_ALLOW, 1, "ab");
        check_row(rig, &rows[i], "bc");
    }
}

static void enter_exclude_mode(struct rig *rig)
{
    rig_report(rig, PORT, HOST, RECORD_IS_EX, 1, "cd");
    rig_report(rig, PORT, HOST, RECORD_ALLOW, 1, "ab");
    expect_state(rig, PORT, 1, "EXCLUDE(ab,cd)");
}

/* X is {a,b}, Y is {c,d} and A is {b,d,e}. */
static void test_exclude_rows(void **state)
{
    static const struct row rows[] = {
        {RECORD_IS_IN, "EXCLUDE(abde,c)", "", "EXCLUDE(abde,c)", "INCLUDE(bde)"},
        {RECORD_IS_EX, "EXCLUDE(be,d)", "", "EXCLUDE(be,d)", "EXCLUDE(e,bd)"},
        {RECORD_ALLOW, "EXCLUDE(abde,c)", "", "EXCLUDE(abde,c)", "INCLUDE(bde)"},
        {RECORD_BLOCK, "EXCLUDE(abe,cd)", "Q(1,be)", "EXCLUDE(a,bcde)", "none"},
        {RECORD_TO_EX, "EXCLUDE(be,d)", "Q(1,be)", "EXCLUDE(,bde)", "EXCLUDE(,bde)"},
        {RECORD_TO_IN, "EXCLUDE(abde,c)", "Q(1,a); Q(1)", "INCLUDE(bde)", "INCLUDE(bde)"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        struct rig *rig = rig_start_querier(state, "");

        enter_exclude_mode(rig);
        check_row(rig, &rows[i], "bde");
    }
}

/* Without the querier's lowering, "(A-X-Y)=Group Timer" can be told from GMI. */
static void test_rows_of_a_non_querier(void **state)
{
    static const struct row rows[] = {
        {RECORD_BLOCK, "EXCLUDE(abe,cd)", "", "EXCLUDE(abe,cd)", "none"},
        {RECORD_TO_EX, "EXCLUDE(be,d)", "", "EXCLUDE(be,d)", "EXCLUDE(,bde)"},
        {RECORD_TO_IN, "EXCLUDE(abde,c)", "", "EXCLUDE(abde,c)", "INCLUDE(bde)"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        struct rig *rig = rig_start_snooper(state, QUERIER_OFF_POLICY);

        enter_exclude_mode(rig);
        check_row(rig, &rows[i], "bde");
    }
}

static void test_forwarding_follows_the_state(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    enter_exclude_mode(rig);
    rig_report(rig, 3, HOST, RECORD_ALLOW, 1, "c");
    for (unsigned source = 0; source < 5; source++) {
        assert_int_equal(rig_forwards(rig, PORT, 1, source), source != 2 && source != 3);
        assert_int_equal(rig_forwards(rig, 3, 1, source), source == 2);
        assert_false(rig_forwards(rig, 4, 1, source));
    }
}

static void test_empty_include_keeps_nothing_alive(void **state)
{
    static const enum record_type types[] = {RECORD_IS_IN, RECORD_ALLOW, RECORD_TO_IN,
                                             RECORD_BLOCK};
    struct rig *rig = rig_start_snooper(state, QUERIER_OFF_POLICY);

    rig_report(rig, PORT, HOST, RECORD_IS_EX, 1, "");
    rig_run(rig, GMI - 1);
    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        rig_report(rig, PORT, HOST, types[i], 1, "");
        rig_report(rig, PORT, HOST, types[i], 2, "");
    }
    assert_int_equal(core_usage(rig->core).groups, 1);
    rig_run(rig, 1);
    assert_int_equal(core_usage(rig->core).groups, 0);
}

static void test_refresh_calls_nobody(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_report(rig, PORT, HOST, RECORD_TO_EX, 1, "a");
    rig_report(rig, PORT, HOST, RECORD_ALLOW, 2, "ab");
    assert_int_equal(rig->events[EVENT_JOIN], 2);
    rig_clear(rig);
    for (int round = 0; round < 10; round++) {
        rig_run(rig, SECONDS(125));
        rig_report(rig, PORT, HOST, RECORD_IS_EX, 1, "a");
        rig_report(rig, PORT, HOST, RECORD_IS_IN, 2, "ab");
    }
    assert_int_equal(rig->filter_changes, 0);
    assert_int_equal(rig->floods, 0);
    assert_int_equal(rig_membership(rig, PORT, 2).view.expires, rig->now + GMI);
}

static void test_events_tell_a_leave_from_an_expiry(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_report(rig, PORT, HOST, RECORD_ALLOW, 1, "ab");
    assert_string_equal(rig->last_event,
                        rig->family == FAMILY_IPV4
                            ? "joined 239.0.0.1 from 198.18.0.1, 198.18.0.2, reported by 192.0.2.7"
                            : "joined ff0e::db8:0:1 from 2001:db8::1, 2001:db8::2, reported by "
                              "fe80::7");
    rig_report(rig, PORT, HOST, RECORD_TO_EX, 2, "");
    rig_report(rig, PORT, HOST, RECORD_BLOCK, 1, "a");
    rig_report(rig, PORT, HOST, RECORD_TO_IN, 2, "");
    rig_run(rig, LMQT);
    assert_int_equal(rig->events[EVENT_CHANGE], 1);
    assert_int_equal(rig->events[EVENT_LEAVE], 1);
    rig_run(rig, GMI);
    assert_int_equal(rig->events[EVENT_LEAVE], 1);
    assert_int_equal(rig->events[EVENT_EXPIRE], 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_include_rows),
        BOTH_FAMILIES(test_exclude_rows),
        BOTH_FAMILIES(test_rows_of_a_non_querier),
        BOTH_FAMILIES(test_forwarding_follows_the_state),
        BOTH_FAMILIES(test_empty_include_keeps_nothing_alive),
        BOTH_FAMILIES(test_refresh_calls_nobody),
        BOTH_FAMILIES(test_events_tell_a_leave_from_an_expiry),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
