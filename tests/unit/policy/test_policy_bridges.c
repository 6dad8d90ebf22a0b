// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `bridges`: which value each bridge gets, and what is refused. */
#include "policy_support.h"

#include <pthread.h>

static struct policy *bridge_of(const struct policy *file, const char *name)
{
    struct failure failure;
    struct policy *policy = policy_for_bridge(file, name, &failure);

    assert_non_null(policy);
    return policy;
}

static void the_first_entry_that_sets_a_key_wins_and_then_the_top_level(UNUSED void **state)
{
    struct policy *file = clean_policy(
        "bridges:\n"
        "- {match: vmbr0, querier: {mode: off, address: fe80::1}, datapath: {hook: tc},\n"
        "   always-flood: [], require-router-alert: no}\n"
        "- {match: [x, 'vmbr*'], querier: {mode: on, version: 2}, datapath: {max-entries: 9},\n"
        "   accept-versions: 2, ssm: {map: {group: 232.1.0.0/16, sources: 192.0.2.7}},\n"
        "   joins: 232.1.1.1, ports: {match: eth0, hook: xdp}}\n"
        "querier: {address: 192.0.2.1}\ntimers: {robustness: 4}\nrequire-router-alert: yes\n"
        "always-flood: [239.1.1.1, 'ff05::/16']\nmetrics: {listen: 127.0.0.1:9776}\n");
    struct policy *zero = bridge_of(file, "vmbr0"), *one = bridge_of(file, "vmbr1");
    struct policy *other = bridge_of(file, "br0");
    struct addr group = address_of("232.1.1.1");

    policy_free(file);
    assert_int_equal(zero->defaults.querier.mode, QUERIER_OFF);
    assert_int_equal(zero->defaults.querier.version, 2);
    assert_string_equal(addr_text(&zero->defaults.querier.address[FAMILY_IPV4]).text, "192.0.2.1");
    assert_string_equal(addr_text(&zero->defaults.querier.address[FAMILY_IPV6]).text, "fe80::1");
    assert_int_equal(zero->defaults.timers.robustness, 4);
    assert_int_equal(zero->datapath.max_entries, 9);
    assert_int_equal(zero->accept_versions, 1U << 2);
    assert_int_equal(zero->always_flood_count, 0);
    assert_false(zero->require_router_alert);
    assert_int_equal(zero->join_count, 1);
    assert_non_null(policy_ssm_mapping(zero, &group));
    assert_true(policy_is_ssm(zero, &group));
    assert_string_equal(zero->metrics_listen, "127.0.0.1:9776");
    assert_int_equal(policy_for_port(zero, "eth0").hook, HOOK_CHOICE_XDP);
    assert_int_equal(policy_for_port(zero, "eth1").hook, HOOK_CHOICE_TC);

    assert_int_equal(one->defaults.querier.mode, QUERIER_ON);
    assert_false(one->defaults.querier.has_address[FAMILY_IPV6]);
    assert_true(one->require_router_alert);
    assert_int_equal(one->always_flood_count, 2);
    assert_string_equal(prefix_text(&one->always_flood[0]).text, "239.1.1.1/32");
    assert_int_equal(policy_for_port(one, "eth1").hook, HOOK_CHOICE_AUTO);

    assert_int_equal(other->defaults.querier.mode, QUERIER_AUTO);
    assert_int_equal(other->datapath.max_entries, 262144);
    assert_null(policy_ssm_mapping(other, &group));
    policy_free(zero);
    policy_free(one);
    policy_free(other);
}

static void a_vlan_inherits_from_its_bridge(UNUSED void **state)
{
    struct policy *file =
        clean_policy("vlans: {id: 10, timers: {robustness: 4}}\n"
                     "bridges:\n"
                     "- {match: b, vlans: [{id: 30}, {id: 20, unregistered: drop}]}\n"
                     "- {match: '*', querier: {mode: on}, timers: {robustness: 3}}\n");
    struct policy *a = bridge_of(file, "a"), *b = bridge_of(file, "b");

    assert_int_equal(policy_for_vlan(a, 10)->querier.mode, QUERIER_ON);
    assert_int_equal(policy_for_vlan(a, 10)->timers.robustness, 4);
    assert_int_equal(policy_for_vlan(b, 10)->timers.robustness, 3);
    assert_int_equal(policy_for_vlan(b, 20)->unregistered, UNREGISTERED_DROP);
    assert_int_equal(policy_for_vlan(b, 20)->querier.mode, QUERIER_ON);
    policy_force_querier(b, QUERIER_OFF);
    assert_int_equal(policy_for_vlan(a, 10)->querier.mode, QUERIER_ON);
    assert_int_equal(policy_for_vlan(file, 10)->querier.mode, QUERIER_AUTO);
    policy_free(a);
    policy_free(b);
    policy_free(file);
}

static void bridges_share_rules_unless_they_have_ports_of_their_own(UNUSED void **state)
{
    struct policy *file = clean_policy("ports: &ports [{match: 'tap*', send: {deny: any}}]\n"
                                       "bridges:\n"
                                       "- {match: alias, ports: *ports}\n"
                                       "- {match: own, ports: {match: 'tap*', leave: tracked}}\n");
    const struct rule_list *rules = policy_for_port(file, "tap0").send;
    const char *const names[] = {"own", "alias", "other"};

    assert_non_null(rules);
    assert_int_equal(file->rule_count, 1);
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        struct policy *bridge = bridge_of(file, names[i]);

        assert_ptr_equal(policy_for_port(bridge, "tap0").send, i ? rules : NULL);
        policy_free(bridge);
    }
    policy_free(file);
}

static void the_patterns_are_listed_in_order(UNUSED void **state)
{
    struct policy *file = clean_policy("bridges: [{match: [a, 'b*']}, {match: c}]");

    assert_string_equal(policy_bridge_pattern(file, 0), "a");
    assert_string_equal(policy_bridge_pattern(file, 1), "b*");
    assert_string_equal(policy_bridge_pattern(file, 2), "c");
    assert_null(policy_bridge_pattern(file, 3));
    policy_free(file);
}

static void each_mistake_gets_one_remark(UNUSED void **state)
{
    static const char *const cases[][2] = {
        {"bridges: {match: a, metrics: {}}", "'metrics' in bridges, it belongs at the top level"},
        {"bridges: {match: a, bridges: []}", "'bridges' in bridges, it belongs at the top level"},
        {"bridges: {match: a, hook: tc}", "it belongs under 'datapath' or 'ports'"},
        {"bridges: {unregistered: drop}", "this entry of bridges has no 'match'"},
        {"bridges: {match: a b}", "it takes a bridge name"},
        {"vlans: {id: 1, joins: []}", "'joins' in vlans, it belongs at the top level"},
        {"bridges: {match: a, vlans: [{id: 1}, {id: 1}]}", "VLAN 1 is repeated"},
        {"bridges:\n- {match: '*', querier: {mode: on}}\n- {match: a, querier: {mode: off}}",
         "f:3:3: warning: this entry's 'mode' can never apply since the entry on line 2"},
        {"bridges: {match: a, timers: {query-interval: 5}}",
         "f:1:46: on 'a', query-response-interval (10s)"},
        {"vlans: {id: 7, timers: {query-response-interval: 30}}\n"
         "bridges: {match: 'a*', querier: {version: 2}}",
         "in VLAN 7 of 'a*', a query of version 2 cannot carry"},
        {"bridges:\n- {match: 'a*', timers: {query-interval: 20}}\n"
         "- {match: '*b', timers: {query-response-interval: 30}}\n- {match: ab}",
         "f:4:3: on 'ab', query-response-interval (30s)"},
        {"joins: 239.1.1.1\nbridges: {match: a, ssm: {ranges: 239.0.0.0/8}}",
         "any-source join of the SSM group 239.1.1.1"},
        {"bridges: {match: a, joins: 232.1.1.1}", "any-source join of the SSM group 232.1.1.1"},
        {"always-flood: 192.0.2.0/24", "is not multicast"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct parsed parsed = parsed_text(cases[i][0]);

        expect_substring(parsed.remarks, cases[i][1]);
        assert_int_equal(parsed.remark_count, 1);
        assert_int_equal(parsed.policy != NULL, strstr(cases[i][1], "warning") != NULL);
        parsed_free(&parsed);
    }
}

static void an_entry_may_rely_on_a_later_one(UNUSED void **state)
{
    policy_free(
        clean_policy("bridges:\n"
                     "- {match: a, vlans: {id: 5, timers: {query-response-interval: 200}},\n"
                     "   joins: 232.1.1.1}\n"
                     "- {match: '*', timers: {query-interval: 300}, ssm: {ranges: []}}\n"));
}

static void globs_that_conflict_where_they_overlap_cost_only_that_bridge(UNUSED void **state)
{
    struct policy *file = clean_policy("bridges:\n- {match: 'a*', timers: {query-interval: 20}}\n"
                                       "- {match: '*b', timers: {query-response-interval: 30}}\n");
    struct failure failure;

    policy_free(bridge_of(file, "aa"));
    assert_null(policy_for_bridge(file, "ab", &failure));
    assert_int_equal(failure.exit_code, EX_CONFIG);
    expect_substring(failure.text, "match ab conflict: query-response-interval (30s)");
    policy_free(file);
}

static void *load_and_share(void *file)
{
    for (int i = 0; i < 200; i++) {
        struct policy *own =
            policy_load("config/docker.yaml", "docker0", policy_print_diagnostic, stderr);
        bool is_right = own && policy_for_port(own, "veth1").leave == LEAVE_IMMEDIATE;

        policy_free(own);
        policy_free(policy_resolve(file, "br0"));
        if (!is_right)
            return NULL;
    }
    return file;
}

static void two_threads_load_and_share_policies(UNUSED void **state)
{
    struct policy *file = policy_default();
    pthread_t thread;
    void *own, *other;

    assert_int_equal(pthread_create(&thread, NULL, load_and_share, file), 0);
    own = load_and_share(file);
    assert_int_equal(pthread_join(thread, &other), 0);
    assert_true(own && other);
    policy_free(file);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_first_entry_that_sets_a_key_wins_and_then_the_top_level),
        cmocka_unit_test(a_vlan_inherits_from_its_bridge),
        cmocka_unit_test(bridges_share_rules_unless_they_have_ports_of_their_own),
        cmocka_unit_test(the_patterns_are_listed_in_order),
        cmocka_unit_test(each_mistake_gets_one_remark),
        cmocka_unit_test(an_entry_may_rely_on_a_later_one),
        cmocka_unit_test(globs_that_conflict_where_they_overlap_cost_only_that_bridge),
        cmocka_unit_test(two_threads_load_and_share_policies),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
