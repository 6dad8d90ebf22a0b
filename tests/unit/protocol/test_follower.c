// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A stand-in with a second core behind one port, as a pruned VXLAN device has for its remotes. */
#include "core_rig.h"

#define DEVICE 2U
#define QUERY_INTERVAL SECONDS(125)
#define STEP 100U

/* The follower's ports. Each has one host, of the same number. */
enum {
    SILENT = 1,
    OTHER,
    BORROWED,
    BEHIND_COUNT
};

static struct rig *start(void **state, const char *policy)
{
    struct rig *rig = rig_start(state, policy);

    rig_run(rig, SECONDS(135 + 45));
    assert_true(rig->domain.standing_in);
    rig->follower = core_new(rig->policy, NULL, NULL, 2);
    assert_non_null(rig->follower);
    core_follow(rig->follower, rig->core, DEVICE);
    for (unsigned port = 0; port < BEHIND_COUNT; port++) {
        struct core_port_config config = rig_port_config(rig, DEVICE);

        config.unanswered = port == BORROWED ? UNANSWERED_BORROWED : UNANSWERED_KEPT;
        assert_int_equal(core_set_port(rig->follower, rig->now, port, &config), 0);
    }
    assert_int_equal(core_keep_vlan(rig->follower, rig->now, 0, true), 0);
    rig_clear(rig);
    return rig;
}

static void run(struct rig *rig, msec_t duration)
{
    for (msec_t passed = 0; passed < duration; passed += STEP) {
        rig_run(rig, STEP);
        core_advance(rig->follower, rig->now);
        rig->sent_count = 0;
    }
}

static void report(struct rig *rig, unsigned behind, enum record_type type, const char *letters)
{
    const uint8_t mac[MAC_SIZE] = {2, [5] = (uint8_t)behind};
    struct source_list sources = rig_sources(rig, letters);
    struct record record = {(uint8_t)type, rig_group(rig, 1), sources.count, sources.addresses};
    struct message message = rig_message(rig, MESSAGE_REPORT, behind);

    message.records = &record;
    message.record_count = 1;
    core_charge(rig->core, rig->follower, behind);
    core_receive(rig->core, rig->now, 0, DEVICE, mac, &message);
    core_charge(rig->core, NULL, 0);
    core_receive(rig->follower, rig->now, 0, behind, mac, &message);
}

/* Long enough for the silent host to be tracked no more. */
static void let_other_answer(struct rig *rig)
{
    for (unsigned round = 0; round < 4; round++) {
        run(rig, QUERY_INTERVAL);
        report(rig, OTHER, RECORD_IS_EX, "");
    }
}

static void test_a_silent_listener_outlasts_the_leave_of_another(void **state)
{
    static const char *const policies[] = {"", "ports: [{match: p2, leave: tracked}]"};

    for (size_t i = 0; i < ARRAY_SIZE(policies); i++) {
        struct rig *rig = start(state, policies[i]);

        report(rig, SILENT, RECORD_ALLOW, "ab");
        report(rig, OTHER, RECORD_TO_EX, "");
        let_other_answer(rig);
        report(rig, SILENT, RECORD_BLOCK, "b");
        report(rig, OTHER, RECORD_TO_IN, "");
        run(rig, LMQT);
        expect_state(rig, DEVICE, 1, "INCLUDE(a)");
        run(rig, 3 * GMI);
        expect_state(rig, DEVICE, 1, "INCLUDE(a)");
        assert_int_equal(rig->events[EVENT_JOIN], 1);

        report(rig, SILENT, RECORD_BLOCK, "a");
        run(rig, LMQT);
        expect_state(rig, DEVICE, 1, "none");
    }
}

static void test_it_outlasts_the_silence_of_another_and_ends_with_its_port(void **state)
{
    struct rig *rig = start(state, "");

    report(rig, SILENT, RECORD_TO_EX, "");
    report(rig, OTHER, RECORD_TO_EX, "");
    let_other_answer(rig);
    run(rig, 3 * GMI);
    expect_state(rig, DEVICE, 1, "EXCLUDE(,)");
    assert_int_equal(rig->events[EVENT_JOIN], 1);

    core_remove_port(rig->follower, rig->now, SILENT);
    run(rig, GMI);
    expect_state(rig, DEVICE, 1, "none");
}

static void test_a_report_that_comes_before_an_overdue_timer_cuts_nothing(void **state)
{
    struct rig *rig = start(state, "");

    report(rig, SILENT, RECORD_TO_EX, "");
    report(rig, OTHER, RECORD_TO_IN, "");
    rig->now += LMQT;
    report(rig, OTHER, RECORD_TO_IN, "");
    assert_true(rig_forwards(rig, DEVICE, 1, 0));
}

static void test_the_sources_that_it_blocks_are_not_renewed(void **state)
{
    struct rig *rig = start(state, "");

    report(rig, SILENT, RECORD_TO_EX, "a");
    report(rig, SILENT, RECORD_BLOCK, "b");
    run(rig, LMQT);
    expect_state(rig, DEVICE, 1, "EXCLUDE(,ab)");
}

static void test_a_tracked_leave_of_the_only_listener_is_not_put_off(void **state)
{
    struct rig *rig = start(state, "ports: [{match: p2, leave: tracked}]");

    report(rig, SILENT, RECORD_TO_EX, "");
    report(rig, SILENT, RECORD_TO_IN, "");
    expect_state(rig, DEVICE, 1, "none");
}

static void test_a_borrowed_membership_does_not_keep_its_original(void **state)
{
    struct rig *rig = start(state, "");
    const struct addr group = rig_group(rig, 1);

    report(rig, OTHER, RECORD_TO_EX, "");
    assert_int_equal(core_adopt_membership(rig->follower, rig->now, 0, BORROWED, &group,
                                           &(struct filter){.mode = FILTER_EXCLUDE}),
                     0);
    report(rig, OTHER, RECORD_TO_IN, "");
    run(rig, LMQT);
    expect_state(rig, DEVICE, 1, "none");
    run(rig, GMI);
    assert_null(core_find_group(rig->follower, 0, &group));
}

static void test_the_leader_goes_on_alone_when_its_follower_ends(void **state)
{
    struct rig *rig = start(state, "");

    report(rig, SILENT, RECORD_TO_EX, "");
    report(rig, OTHER, RECORD_TO_IN, "");
    core_free(rig->follower);
    rig->follower = NULL;
    rig_run(rig, LMQT);
    expect_state(rig, DEVICE, 1, "none");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_a_silent_listener_outlasts_the_leave_of_another),
        BOTH_FAMILIES(test_it_outlasts_the_silence_of_another_and_ends_with_its_port),
        BOTH_FAMILIES(test_a_report_that_comes_before_an_overdue_timer_cuts_nothing),
        BOTH_FAMILIES(test_the_sources_that_it_blocks_are_not_renewed),
        BOTH_FAMILIES(test_a_tracked_leave_of_the_only_listener_is_not_put_off),
        BOTH_FAMILIES(test_a_borrowed_membership_does_not_keep_its_original),
        BOTH_FAMILIES(test_the_leader_goes_on_alone_when_its_follower_ends),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
