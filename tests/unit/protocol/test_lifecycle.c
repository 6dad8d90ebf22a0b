// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Static members, ports, VLANs, reload, adoption and large tables. */
#include "core_rig.h"

static void test_static_member_joins_forces_with_hosts(void **state)
{
    struct rig *rig = rig_start_querier(
        state, "ports: [{match: p2, static: [{group: $G1, sources: [$a]}, {group: $G2}]}]");

    assert_true(rig_membership(rig, 2, 1).view.is_static);
    assert_int_equal(rig_membership(rig, 2, 1).view.expires, MSEC_NEVER);
    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "ab");
    rig_report(rig, 2, 7, RECORD_TO_EX, 2, "a");
    expect_state(rig, 2, 1, "EXCLUDE(a,b)");
    assert_true(rig_forwards(rig, 2, 1, 0) && !rig_forwards(rig, 2, 1, 1));
    assert_true(rig_forwards(rig, 2, 2, 0));
    rig_report(rig, 2, 7, RECORD_TO_IN, 2, "");
    rig_run(rig, 10 * GMI);
    expect_state(rig, 2, 1, "INCLUDE(a)");
    expect_state(rig, 2, 2, "EXCLUDE(,)");
}

static void test_reload_keeps_memberships_and_applies_the_difference(void **state)
{
    struct rig *rig =
        rig_start_querier(state, "ports: [{match: p2, static: [{group: $G1}, {group: $G2}]}]");

    rig_report(rig, 3, 7, RECORD_ALLOW, 1, "a");
    rig_clear(rig);
    rig_reload(rig, QUERIER_ON_POLICY "ports: [{match: p2, static: [{group: $G2}, {group: $G3}]}]");
    assert_int_equal(rig->filter_changes, 2);
    expect_state(rig, 2, 1, "none");
    expect_state(rig, 2, 3, "EXCLUDE(,)");
    expect_state(rig, 3, 1, "INCLUDE(a)");
    assert_int_equal(rig->floods, 0);
    assert_int_equal(rig->sent_count, 0);
}

static void test_reload_asks_a_port_that_was_refused(void **state)
{
    struct rig *rig = rig_start_querier(state, "ports: [{match: p2, receive: [{deny: any}]}]");

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_reload(rig, QUERIER_ON_POLICY);
    expect_queries(rig, 2, "Q");
    expect_queries(rig, 3, "");
}

static void test_reload_changes_the_querier(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_reload(rig, QUERIER_ON_POLICY "timers: {query-interval: 20s}");
    rig_run(rig, SECONDS(40));
    expect_queries(rig, 1, "Q; Q");
    assert_int_equal(rig->floods, 0);

    rig_reload(rig, QUERIER_OFF_POLICY);
    assert_int_equal(rig->domain.flood, FLOOD_NO_QUERIER);
    rig_run(rig, SECONDS(1000));
    rig_reload(rig, "");
    rig_run(rig, SECONDS(134));
    assert_int_equal(rig->domain.querier.role, ROLE_NONE);
    rig_run(rig, SECONDS(1));
    assert_int_equal(rig->domain.querier.role, ROLE_SELF);
}

static void test_port_that_stops_forwarding_loses_what_was_learned(void **state)
{
    struct rig *rig = rig_start_querier(state, "ports: [{match: p2, static: [{group: $G9}]}]");
    struct core_port_config config = rig_port_config(rig, 2);

    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    rig_query(rig, 2, 200, 3);
    config.forwarding = false;
    core_set_port(rig->core, rig->now, 2, &config);
    rig_report(rig, 2, 7, RECORD_TO_EX, 1, "");
    assert_int_equal(rig->discards[DISCARD_PORT_BLOCKED], 1);
    assert_true(port_set_is_empty(&rig->domain.routers));
    rig_run(rig, SECONDS(5) - 1);
    assert_int_equal(core_port_usage(rig->core, 2).memberships, 2);
    rig_run(rig, 1);
    assert_int_equal(core_port_usage(rig->core, 2).memberships, 1);
    rig_run(rig, GMI);
    expect_queries(rig, 2, "");

    core_remove_port(rig->core, rig->now, 2);
    assert_int_equal(core_usage(rig->core).entries, 0);
    assert_int_equal(rig->events[EVENT_LEAVE], 2);
}

static void test_vlans_are_separate(void **state)
{
    struct rig *rig = rig_start(state, QUERIER_OFF_POLICY "vlans: [{id: 10, querier: {mode: on}}]");

    rig_report(rig, 2, 7, RECORD_ALLOW, 1, "a");
    rig->vlan = 10;
    rig_report(rig, 2, 7, RECORD_ALLOW, 1, "b");
    expect_state(rig, 2, 1, "INCLUDE(b)");
    assert_int_equal(rig->domain.querier.role, ROLE_SELF);
    expect_queries(rig, 1, "Q");
    assert_int_equal(rig_last_sent(rig, MESSAGE_QUERY)->vlan, 10);

    core_flush_port_vlan(rig->core, rig->now, 2, 10);
    expect_state(rig, 2, 1, "none");
    rig->vlan = 0;
    expect_state(rig, 2, 1, "INCLUDE(a)");
}

static void test_vlan_that_nobody_keeps_ends_when_it_holds_nothing(void **state)
{
    struct rig *rig = rig_start_querier(state, "");
    struct domain_state domain;

    rig->vlan = 7;
    for (int round = 0; round < 10; round++) {
        rig_query(rig, 1, 1, 3);
        rig_run(rig, SECONDS(125));
        assert_int_equal(rig->domain.flood, FLOOD_NONE);
    }
    rig_run(rig, 3 * GMI);
    assert_false(core_domain(rig->core, 7, rig->family, &domain));
    assert_int_equal(rig->domain.flood, FLOOD_NO_QUERIER);
    assert_true(core_domain(rig->core, 0, rig->family, &domain));
}

/* Starts a successor that keeps VLAN 0 and adopts the rig's domain and one membership. */
static struct rig *succeed(void **state, const char *policy)
{
    struct domain_state domain = ((struct rig *)*state)->domain;
    struct rig *rig = rig_create(state, policy);
    struct addr group = rig_group(rig, 1);
    struct source_list blocked = rig_sources(rig, "a");
    struct filter filter = {FILTER_EXCLUDE, blocked.count, blocked.addresses};

    assert_int_equal(core_keep_vlan(rig->core, rig->now, 0, true), 0);
    assert_int_equal(core_adopt_domain(rig->core, rig->now, &domain), 0);
    assert_int_equal(core_adopt_membership(rig->core, rig->now, 0, 2, &group, &filter), 0);
    core_refresh(rig->core, rig->now, CORE_ALL_VLANS, &rig->ports);
    rig_run(rig, 0);
    return rig;
}

static void test_adopted_querier_goes_on_filtering(void **state)
{
    rig_start_querier(state, "");

    struct rig *rig = succeed(state, QUERIER_ON_POLICY);

    assert_int_equal(rig->domain.querier.role, ROLE_SELF);
    expect_queries(rig, 2, "Q; Q");
    rig_run(rig, GMI - 1);
    expect_state(rig, 2, 1, "EXCLUDE(,a)");
    rig_run(rig, 1);
    expect_state(rig, 2, 1, "none");
    assert_int_equal(rig->floods, 0);
}

static void test_adopted_snooper_leaves_the_router_alone(void **state)
{
    rig_query(rig_start_snooper(state, ""), 1, 1, 2);

    struct rig *rig = succeed(state, QUERIER_ON_POLICY "proxy-reporting: true");

    assert_int_equal(rig->domain.querier.role, ROLE_OTHER);
    expect_queries(rig, 1, "");
    expect_queries(rig, 2, "v2 Q");
    expect_reports(rig, 1, "v2 REPORT(1)");
    rig_run(rig, QUERIER_PORT - 1);
    assert_true(port_set_has(&rig->domain.routers, 1));
    rig_run(rig, 1);
    assert_true(port_set_is_empty(&rig->domain.routers));
    assert_int_equal(rig->floods, 0);
}

static void test_v2_leave_ends_an_adopted_membership(void **state)
{
    rig_start_querier(state, "");

    struct rig *rig = succeed(state, "ports: [{match: p2, leave: tracked}]");

    assert_false(rig_membership(rig, 2, 1).view.hosts_complete);
    rig_older(rig, 2, 7, MESSAGE_LEAVE, 2, 1);
    expect_state(rig, 2, 1, "EXCLUDE(,a)");
    rig_run(rig, LMQT);
    expect_state(rig, 2, 1, "none");
}

#define STEADY_GROUPS 3000U

static void count_visit(void *context, const struct core_group *group)
{
    const struct addr *address = core_group_address(group);
    unsigned number = address->bytes[14] * 256U + address->bytes[15];

    if (number < STEADY_GROUPS)
        ((uint8_t *)context)[number]++;
}

static void test_scan_visits_each_group_once_while_the_table_grows(void **state)
{
    struct rig *rig = rig_start_querier(state, "");
    uint8_t visits[STEADY_GROUPS] = {0};
    unsigned added = 0;
    uint64_t cursor = 0;

    for (; added < STEADY_GROUPS; added++)
        rig_report(rig, 2, 7, RECORD_IS_EX, added, "");
    do {
        cursor = core_scan_groups(rig->core, cursor, count_visit, visits);
        for (int i = 0; i < 50 && added < 15000; i++)
            rig_report(rig, 3, 7, RECORD_IS_EX, added++, "");
    } while (cursor != 0);
    assert_true(added > 3 * STEADY_GROUPS);
    for (unsigned i = 0; i < STEADY_GROUPS; i++)
        assert_int_equal(visits[i], 1);
}

static void test_mass_expiry_comes_in_slices_and_after_flooding(void **state)
{
    struct rig *rig = rig_start_snooper(state, QUERIER_OFF_POLICY);

    for (unsigned group = 0; group < 5000; group++)
        rig_report(rig, 2, 7, RECORD_IS_EX, group, "");
    rig->now += 2 * GMI;
    core_advance(rig->core, rig->now);
    assert_int_equal(rig->domain.flood, FLOOD_NO_QUERIER);
    assert_in_range(core_usage(rig->core).groups, 4000, 4999);
    assert_true(core_next_deadline(rig->core) <= rig->now);
    rig_run(rig, 0);
    assert_int_equal(core_usage(rig->core).groups, 0);
    assert_int_equal(core_next_deadline(rig->core), MSEC_NEVER);
}

static void count_source(void *context, UNUSED unsigned port, UNUSED const struct addr *source)
{
    ++*(unsigned *)context;
}

static void test_every_port_in_one_group(void **state)
{
    struct rig *rig = rig_start_querier(state, "");
    struct addr group = rig_group(rig, 1);
    unsigned sources = 0;

    for (unsigned i = 0; i < PORT_COUNT; i++) {
        unsigned port = i * 77 % PORT_COUNT;

        rig_add_port(rig, port);
        rig_report(rig, port, 7, port % 2 ? RECORD_IS_EX : RECORD_IS_IN, 1, "a");
    }
    for (unsigned port = 0; port < PORT_COUNT; port += 3)
        core_remove_port(rig->core, rig->now, port);
    for (unsigned port = 0; port < PORT_COUNT; port++)
        assert_int_equal(rig_forwards(rig, port, 1, 0), port % 3 != 0 && port % 2 == 0);
    core_group_each_source(core_find_group(rig->core, 0, &group), count_source, &sources);
    assert_int_equal(sources, core_usage(rig->core).memberships);
}

static void test_a_refresh_waits_for_version_1_hosts(void **state)
{
    struct rig *rig = rig_start(state, "querier: {mode: on}");

    assert_in_range(core_refresh_time(rig->core), SECONDS(2), SECONDS(4));
    rig = rig_start(state, "querier: {mode: on, version: 1}");
    assert_in_range(core_refresh_time(rig->core), SECONDS(11), SECONDS(14));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_static_member_joins_forces_with_hosts),
        BOTH_FAMILIES(test_reload_keeps_memberships_and_applies_the_difference),
        BOTH_FAMILIES(test_reload_asks_a_port_that_was_refused),
        BOTH_FAMILIES(test_reload_changes_the_querier),
        BOTH_FAMILIES(test_port_that_stops_forwarding_loses_what_was_learned),
        BOTH_FAMILIES(test_vlans_are_separate),
        BOTH_FAMILIES(test_vlan_that_nobody_keeps_ends_when_it_holds_nothing),
        BOTH_FAMILIES(test_adopted_querier_goes_on_filtering),
        BOTH_FAMILIES(test_adopted_snooper_leaves_the_router_alone),
        BOTH_FAMILIES(test_v2_leave_ends_an_adopted_membership),
        BOTH_FAMILIES(test_scan_visits_each_group_once_while_the_table_grows),
        BOTH_FAMILIES(test_mass_expiry_comes_in_slices_and_after_flooding),
        BOTH_FAMILIES(test_every_port_in_one_group),
        BOTH_FAMILIES(test_a_refresh_waits_for_version_1_hosts),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
