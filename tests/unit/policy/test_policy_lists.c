// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Values that stand for many: VLAN ranges, lists in a rule, and the unspecified address. */
#include "policy_support.h"

/* The line of the deciding rule, or 0. */
static unsigned line_for(const struct policy *policy, const char *source, const char *group)
{
    struct addr from = address_of(source), to = address_of(group);
    const struct rule *rule = rules_match(policy_for_port(policy, "a").send, &from, &to);

    return rule ? rule->line : 0;
}

static void a_rule_takes_lists_of_groups_and_sources(UNUSED void **state)
{
    struct policy *policy = clean_policy("ports:\n- match: a\n  send:\n"
                                         "  - allow:\n"
                                         "      group: [239.1.0.0/16, 239.3.0.1, 'ff15::/16']\n"
                                         "      source: [192.0.2.1, '2001:db8::/32', 192.0.2.3]\n"
                                         "  - deny: {group: [224.0.0.251, any]}\n");

    assert_int_equal(policy->rule_count, 5 + 2);
    assert_int_equal(line_for(policy, "192.0.2.1", "239.1.2.3"), 4);
    assert_int_equal(line_for(policy, "192.0.2.3", "239.3.0.1"), 4);
    assert_int_equal(line_for(policy, "2001:db8::5", "ff15::1"), 4);
    assert_int_equal(line_for(policy, "192.0.2.2", "239.1.2.3"), 7);
    assert_int_equal(line_for(policy, "192.0.2.1", "239.2.0.1"), 7);
    assert_int_equal(line_for(policy, "192.0.2.1", "224.0.0.251"), 7);
    assert_int_equal(line_for(policy, "192.0.2.1", "224.0.0.252"), 0);
    policy_free(policy);
}

static void the_bare_unspecified_address_is_any_source(UNUSED void **state)
{
    struct policy *policy = clean_policy("ports:\n- match: a\n  send:\n"
                                         "  - allow: {source: 0.0.0.0/32}\n"
                                         "  - deny: {source: 0.0.0.0}\n"
                                         "  - deny: {source: '::', group: 'ff15::1'}\n");

    assert_int_equal(line_for(policy, "0.0.0.0", "239.1.1.1"), 4);
    assert_int_equal(line_for(policy, "192.0.2.1", "239.1.1.1"), 5);
    assert_int_equal(line_for(policy, "2001:db8::1", "ff15::1"), 6);
    assert_int_equal(line_for(policy, "2001:db8::1", "ff15::2"), 0);
    policy_free(policy);
}

static void vlans_come_in_ranges_and_lists(UNUSED void **state)
{
    struct policy *policy =
        clean_policy("vlans:\n"
                     "- {id: [30, 10-12], unregistered: drop}\n"
                     "- id: 4093 - 4094, 0\n  unregistered: flood\n"
                     "joins: [{group: 239.1.1.1, vlan: 5-6}, 239.1.1.2]\n"
                     "ports: {match: a, static: {group: 239.1.1.1, vlan: [9, 7]}}");
    struct port_policy port = policy_for_port(policy, "a");

    for (unsigned vlan = 0; vlan < VLAN_COUNT - 1; vlan++)
        assert_int_equal(policy_for_vlan(policy, vlan)->unregistered,
                         vlan == 30 || (vlan >= 10 && vlan <= 12) ? UNREGISTERED_DROP
                         : vlan == 0 || vlan >= 4093              ? UNREGISTERED_FLOOD
                                                                  : UNREGISTERED_ROUTERS);
    assert_int_equal(policy->join_count, 3);
    assert_int_equal(policy->joins[0].vlan, 5);
    assert_int_equal(policy->joins[1].vlan, 6);
    assert_int_equal(policy->joins[2].vlan, POLICY_DEFAULT_VLAN);
    assert_int_equal(port.static_count, 2);
    assert_int_equal(port.statics[0].vlan, 7);
    assert_int_equal(port.statics[1].vlan, 9);
    policy_free(policy);
}

static void expect_refusal(const char *start, const char *repeated, unsigned times, const char *why)
{
    AUTO_FREE char *text = NULL;
    size_t size;
    FILE *stream = open_memstream(&text, &size);

    fputs(start, stream);
    for (unsigned i = 0; i < times; i++)
        fputs(repeated, stream);
    fclose(stream);

    struct parsed parsed = parsed_text(text);

    assert_null(parsed.policy);
    expect_substring(parsed.remarks, why);
    parsed_free(&parsed);
}

static void what_is_written_out_stays_within_the_limits(UNUSED void **state)
{
    expect_refusal("joins:\n", "- {group: 239.1.1.1, vlan: 0-4094}\n", 17, "more than 65536");
    expect_refusal("ports:\n", "- {match: a, static: {group: 239.1.1.1, vlan: 0-4094}}\n", 123,
                   "past the limit of 500000");
    expect_refusal("ports:\n  match: a\n  send:\n    deny:\n      source:\n", "      - any\n",
                   100001, "more than 100000");
}

static void note_unmatched(void *stream, const char *pattern, unsigned line)
{
    fprintf(stream, "%s:%u ", pattern, line);
}

static void names_that_match_no_port_are_listed(UNUSED void **state)
{
    struct policy *policy =
        clean_policy("ports:\n- match: [eth1, eht0]\n- match: 'tap*'\n- match: 'vnet*'");
    char text[64] = "";
    FILE *stream = fmemopen(text, sizeof(text), "w");

    policy_each_unmatched(policy, (const char *[]){"eth0", "eth1", "tap3"}, 3, note_unmatched,
                          stream);
    fclose(stream);
    assert_string_equal(text, "eht0:2 vnet*:4 ");
    policy_free(policy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_rule_takes_lists_of_groups_and_sources),
        cmocka_unit_test(the_bare_unspecified_address_is_any_source),
        cmocka_unit_test(vlans_come_in_ranges_and_lists),
        cmocka_unit_test(what_is_written_out_stays_within_the_limits),
        cmocka_unit_test(names_that_match_no_port_are_listed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
