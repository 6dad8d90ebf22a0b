// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Every key reaches the place in the policy where the other layers look for it. */
#include "policy_support.h"

static bool is_ssm(const struct policy *policy, const char *text)
{
    struct addr group = address_of(text);

    return policy_is_ssm(policy, &group);
}

static void defaults_are_those_of_the_rfcs(UNUSED void **state)
{
    struct policy *policy = policy_default();
    const struct vlan_policy *vlan = policy_for_vlan(policy, 7);
    struct port_policy port = policy_for_port(policy, "eth0");

    assert_int_equal(vlan->querier.mode, QUERIER_AUTO);
    assert_int_equal(vlan->querier.version, 3);
    assert_int_equal(vlan->timers.robustness, 2);
    assert_int_equal(vlan->timers.query_interval, 125000);
    assert_int_equal(vlan->timers.query_response_interval, 10000);
    assert_int_equal(vlan->timers.last_member_query_interval, 1000);
    assert_int_equal(vlan->timers.unsolicited_report_interval, 1000);
    assert_int_equal(vlan->unregistered, UNREGISTERED_ROUTERS);
    assert_int_equal(policy->accept_versions, 0xe);
    assert_int_equal(policy->datapath.max_entries, 262144);
    assert_int_equal(port.max_groups, 16384);
    assert_int_equal(port.max_sources, 1024);
    assert_int_equal(port.igmp_rate, 2000);
    assert_true(is_ssm(policy, "232.255.0.1") && is_ssm(policy, "ff35::8000:1"));
    assert_false(is_ssm(policy, "233.0.0.1") || is_ssm(policy, "ff3e:30:2001:db8::1"));
    policy_free(policy);
}

static void the_shipped_defaults_change_nothing(UNUSED void **state)
{
    struct policy *built_in = policy_default();
    struct policy *file =
        policy_load("config/defaults.yaml", NULL, policy_print_diagnostic, stderr);
    struct port_policy expected = policy_for_port(built_in, "eth0"), port;

    assert_non_null(file);
    assert_memory_equal(&file->defaults, &built_in->defaults, sizeof(file->defaults));
    assert_memory_equal(&file->datapath, &built_in->datapath, sizeof(file->datapath));
    assert_int_equal(file->accept_versions, built_in->accept_versions);
    assert_int_equal(file->require_router_alert, built_in->require_router_alert);
    assert_int_equal(file->require_local_source, built_in->require_local_source);
    assert_string_equal(file->metrics_listen, built_in->metrics_listen);
    assert_int_equal(file->ssm_range_count, built_in->ssm_range_count);
    assert_memory_equal(file->ssm_ranges, built_in->ssm_ranges,
                        file->ssm_range_count * sizeof(*file->ssm_ranges));
    port = policy_for_port(file, "eth0");
    assert_int_equal(port.router, expected.router);
    assert_int_equal(port.leave, expected.leave);
    assert_int_equal(port.flood_unregistered, expected.flood_unregistered);
    assert_int_equal(port.max_groups, expected.max_groups);
    assert_int_equal(port.max_sources, expected.max_sources);
    assert_int_equal(port.igmp_rate, expected.igmp_rate);
    policy_free(file);
    policy_free(built_in);
}

static void top_level_keys_are_read(UNUSED void **state)
{
    struct policy *policy = clean_policy(
        "querier: {mode: on, address: [fe80::5, 192.0.2.1], version: 2}\n"
        "timers: {robustness: 3, query-interval: 1m, query-response-interval: 2.5s,\n"
        "  last-member-query-interval: 100ms, last-member-query-count: 4,\n"
        "  startup-query-interval: 7, startup-query-count: 5, unsolicited-report-interval: 50ms}\n"
        "unregistered: drop\nproxy-reporting: true\naccept-versions: [2, 3]\n"
        "require-router-alert: true\nrequire-local-source: true\n"
        "datapath: {hook: xdp-generic, fast-path: off, agent-down: hold, max-entries: 16777216}\n"
        "metrics: {listen: '[0::1]:9776'}\n");
    const struct vlan_policy *vlan = &policy->defaults;

    assert_int_equal(vlan->querier.mode, QUERIER_ON);
    assert_int_equal(vlan->querier.version, 2);
    assert_string_equal(addr_text(&vlan->querier.address[FAMILY_IPV4]).text, "192.0.2.1");
    assert_string_equal(addr_text(&vlan->querier.address[FAMILY_IPV6]).text, "fe80::5");
    assert_int_equal(vlan->timers.robustness, 3);
    assert_int_equal(vlan->timers.query_interval, 60000);
    assert_int_equal(vlan->timers.query_response_interval, 2500);
    assert_int_equal(vlan->timers.last_member_query_interval, 100);
    assert_int_equal(vlan->timers.last_member_query_count, 4);
    assert_int_equal(vlan->timers.startup_query_interval, 7000);
    assert_int_equal(vlan->timers.startup_query_count, 5);
    assert_int_equal(vlan->timers.unsolicited_report_interval, 50);
    assert_int_equal(vlan->unregistered, UNREGISTERED_DROP);
    assert_true(vlan->proxy_reporting);
    assert_true(policy->require_router_alert && policy->require_local_source);
    assert_int_equal(policy->accept_versions, 0xc);
    assert_int_equal(policy->datapath.hook, HOOK_CHOICE_XDP_GENERIC);
    assert_int_equal(policy->datapath.fast_path, FAST_PATH_OFF);
    assert_int_equal(policy->datapath.agent_down, AGENT_DOWN_HOLD);
    assert_int_equal(policy->datapath.max_entries, 16777216);
    assert_string_equal(policy->metrics_listen, "[::1]:9776");
    policy_free(policy);
}

static void a_vlan_inherits_what_it_leaves_out(UNUSED void **state)
{
    struct policy *policy = clean_policy("vlans:\n"
                                         "- {id: 20, timers: {robustness: 4}}\n"
                                         "- {id: 10, querier: {mode: on, address: fe80::a},\n"
                                         "   unregistered: flood, proxy-reporting: no}\n"
                                         "querier: {address: 192.0.2.1}\n"
                                         "timers: {query-interval: 30}\nproxy-reporting: yes\n");
    const struct vlan_policy *ten = policy_for_vlan(policy, 10);

    assert_int_equal(ten->querier.mode, QUERIER_ON);
    assert_true(ten->querier.has_address[FAMILY_IPV4] && ten->querier.has_address[FAMILY_IPV6]);
    assert_int_equal(ten->unregistered, UNREGISTERED_FLOOD);
    assert_false(ten->proxy_reporting);
    assert_int_equal(policy_for_vlan(policy, 20)->timers.robustness, 4);
    assert_int_equal(policy_for_vlan(policy, 20)->timers.query_interval, 30000);
    assert_true(policy_for_vlan(policy, 20)->proxy_reporting);
    assert_ptr_equal(policy_for_vlan(policy, 30), &policy->defaults);

    policy_force_querier(policy, QUERIER_OFF);
    assert_int_equal(ten->querier.mode, QUERIER_OFF);
    assert_int_equal(policy->defaults.querier.mode, QUERIER_OFF);
    policy_free(policy);
}

static void the_first_entry_that_sets_a_key_wins(UNUSED void **state)
{
    struct policy *policy = clean_policy(
        "ports:\n"
        "- {match: tap0, router: always, receive: [], send: , max-groups: unlimited}\n"
        "- {match: ['tap?', 'odd[1]'], router: never, leave: tracked, static: 239.1.1.1}\n"
        "- {match: '*', leave: immediate, flood-unregistered: on, max-groups: 5, max-sources: 6,\n"
        "   igmp-rate: 7, receive: {deny: any}, send: {deny: any}}\n");
    struct port_policy tap0 = policy_for_port(policy, "tap0");
    struct port_policy tap10 = policy_for_port(policy, "tap10");

    assert_int_equal(tap0.router, ROUTER_ALWAYS);
    assert_int_equal(tap0.leave, LEAVE_TRACKED);
    assert_int_equal(tap0.max_groups, POLICY_UNLIMITED);
    assert_int_equal(tap0.static_count, 1);
    assert_null(tap0.receive);
    assert_non_null(tap0.send);
    assert_int_equal(tap10.router, ROUTER_AUTO);
    assert_int_equal(tap10.leave, LEAVE_IMMEDIATE);
    assert_true(tap10.flood_unregistered);
    assert_int_equal(tap10.max_groups, 5);
    assert_int_equal(tap10.max_sources, 6);
    assert_int_equal(tap10.igmp_rate, 7);
    assert_int_equal(tap10.static_count, 0);
    assert_non_null(tap10.receive);
    assert_int_equal(policy_for_port(policy, "odd[1]").router, ROUTER_NEVER);
    assert_int_equal(policy_for_port(policy, "TAP0").router, ROUTER_AUTO);
    policy_free(policy);
}

static void joins_have_a_filter_and_a_vlan(UNUSED void **state)
{
    struct policy *policy =
        clean_policy("joins:\n"
                     "- {group: 239.1.1.1}\n"
                     "- {group: 232.1.1.1, sources: &s [192.0.2.9, 192.0.2.1, 192.0.2.9]}\n"
                     "- {group: ff15::1, exclude: 2001:db8::1, vlan: 0}\n"
                     "- {group: 239.1.1.2, exclude: *s}\n");
    const struct policy_join *joins = policy->joins;

    assert_int_equal(policy->join_count, 4);
    assert_int_equal(joins[0].vlan, POLICY_DEFAULT_VLAN);
    assert_int_equal(joins[0].filter.mode, FILTER_EXCLUDE);
    assert_int_equal(joins[0].filter.count, 0);
    assert_int_equal(joins[1].filter.mode, FILTER_INCLUDE);
    assert_int_equal(joins[1].filter.count, 2);
    assert_string_equal(addr_text(&joins[1].filter.sources[0]).text, "192.0.2.1");
    assert_int_equal(joins[2].vlan, 0);
    assert_int_equal(joins[2].filter.mode, FILTER_EXCLUDE);
    assert_string_equal(addr_text(&joins[2].filter.sources[0]).text, "2001:db8::1");
    assert_int_equal(joins[3].filter.count, 2);
    policy_free(policy);
}

static const char *mapped_source(const struct policy *policy, const char *text,
                                 struct addr_text *room)
{
    struct addr group = address_of(text);
    const struct ssm_mapping *mapping = policy_ssm_mapping(policy, &group);

    *room = mapping ? addr_text(mapping->sources) : (struct addr_text){"none"};
    return room->text;
}

static void ssm_ranges_replace_the_default_and_the_first_mapping_wins(UNUSED void **state)
{
    struct policy *policy = clean_policy("joins: [239.232.1.1]\n"
                                         "ssm:\n  ranges: [239.232.0.0/16, FF7X::/16]\n  map:\n"
                                         "  - {group: 239.232.1.0/24, sources: 192.0.2.1}\n"
                                         "  - {group: 239.232.0.0/17, sources: 192.0.2.2}\n"
                                         "  - {group: ff75::/16, sources: 2001:db8::3}\n");
    struct addr_text room;

    assert_true(is_ssm(policy, "239.232.9.9") && is_ssm(policy, "ff7f::1"));
    assert_false(is_ssm(policy, "232.1.1.1") || is_ssm(policy, "ff3e::1"));
    assert_string_equal(mapped_source(policy, "239.232.1.1", &room), "192.0.2.1");
    assert_string_equal(mapped_source(policy, "239.232.2.1", &room), "192.0.2.2");
    assert_string_equal(mapped_source(policy, "239.232.128.1", &room), "none");
    assert_string_equal(mapped_source(policy, "ff75::1", &room), "2001:db8::3");
    policy_free(policy);

    policy = clean_policy("ssm: {ranges: []}");
    assert_false(is_ssm(policy, "232.1.1.1"));
    policy_free(policy);
}

static void aliases_share_one_rule_list(UNUSED void **state)
{
    struct policy *policy = clean_policy("x-guest: &guest\n  send: &closed\n  - deny: any\n"
                                         "ports:\n- {match: a, <<: *guest}\n"
                                         "- {match: b, receive: *closed}\n");

    assert_ptr_equal(policy_for_port(policy, "a").send, policy_for_port(policy, "b").receive);
    assert_int_equal(policy_for_port(policy, "a").send->rules[0].line, 3);
    assert_int_equal(policy->rule_count, 1);
    policy_free(policy);
}

static void an_unreadable_file_is_named_with_the_cause(UNUSED void **state)
{
    char remarks[256] = "";
    FILE *stream = fmemopen(remarks, sizeof(remarks), "w");

    assert_null(policy_load("/nonexistent/a\nb", NULL, policy_print_diagnostic, stream));
    assert_null(policy_load("/", NULL, policy_print_diagnostic, stream));
    fclose(stream);
    assert_string_equal(remarks,
                        "/nonexistent/a?b: cannot read the policy: No such file or directory\n"
                        "/: cannot read the policy: Is a directory\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults_are_those_of_the_rfcs),
        cmocka_unit_test(the_shipped_defaults_change_nothing),
        cmocka_unit_test(top_level_keys_are_read),
        cmocka_unit_test(a_vlan_inherits_what_it_leaves_out),
        cmocka_unit_test(the_first_entry_that_sets_a_key_wins),
        cmocka_unit_test(joins_have_a_filter_and_a_vlan),
        cmocka_unit_test(ssm_ranges_replace_the_default_and_the_first_mapping_wins),
        cmocka_unit_test(aliases_share_one_rule_list),
        cmocka_unit_test(an_unreadable_file_is_named_with_the_cause),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
