// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The trace that an expired membership leaves, and that no other end does. */
#include "core_rig.h"
#include "protocol/snoop/expiries.h"

#define UNTIL_EXPIRY (GMI + SECONDS(30))

static msec_t expired_at(const struct rig *rig, unsigned port, unsigned number)
{
    struct addr group = rig_group(rig, number);

    return core_expired_at(rig->core, 0, port, &group);
}

static void test_only_an_expiry_leaves_a_trace(void **state)
{
    struct rig *rig = rig_start_querier(state, "");
    struct addr group = rig_group(rig, 1);
    msec_t joined = rig->now;

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 2, 7, RECORD_ALLOW, 2, "ab");
    rig_report(rig, 3, 8, RECORD_TO_EX, 1, "");
    rig_report(rig, 3, 8, RECORD_TO_IN, 1, "");
    rig_run(rig, UNTIL_EXPIRY);
    assert_in_range(expired_at(rig, 2, 1), joined + GMI, rig->now - 1);
    assert_in_range(expired_at(rig, 2, 2), joined + GMI, rig->now - 1);
    assert_int_equal(core_expired_at(rig->core, 7, 2, &group), MSEC_NEVER);
    assert_int_equal(core_port_expiries(rig->core, 2), 2);
    assert_int_equal(expired_at(rig, 3, 1), MSEC_NEVER);
    assert_int_equal(core_port_expiries(rig->core, 3), 0);
}

static void test_a_new_membership_or_port_clears_it(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 2, 7, RECORD_TO_EX, 2, "");
    rig_run(rig, UNTIL_EXPIRY);
    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_report(rig, 2, 7, RECORD_TO_IN, 1, "");
    rig_run(rig, 2 * LMQT);
    assert_int_equal(expired_at(rig, 2, 1), MSEC_NEVER);
    assert_int_not_equal(expired_at(rig, 2, 2), MSEC_NEVER);
    core_remove_port(rig->core, rig->now, 2);
    rig_add_port(rig, 2);
    assert_int_equal(expired_at(rig, 2, 2), MSEC_NEVER);
    assert_int_equal(core_port_expiries(rig->core, 2), 0);
}

static void test_each_port_keeps_its_latest(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_report(rig, 3, 8, RECORD_TO_EX, 1, "");
    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_run(rig, UNTIL_EXPIRY);
    for (unsigned group = 2; group < 2 + EXPIRIES_KEPT; group++)
        rig_report(rig, 2, 7, RECORD_TO_EX, group, "");
    rig_run(rig, UNTIL_EXPIRY);
    assert_int_equal(core_port_expiries(rig->core, 2), 1 + EXPIRIES_KEPT);
    assert_int_equal(expired_at(rig, 2, 1), MSEC_NEVER);
    for (unsigned group = 2; group < 2 + EXPIRIES_KEPT; group++)
        assert_int_not_equal(expired_at(rig, 2, group), MSEC_NEVER);
    assert_int_not_equal(expired_at(rig, 3, 1), MSEC_NEVER);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_only_an_expiry_leaves_a_trace),
        BOTH_FAMILIES(test_a_new_membership_or_port_clears_it),
        BOTH_FAMILIES(test_each_port_keeps_its_latest),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
