// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A bridge's settings under the policy. */
#include "policy/settings.h"
#include "policy/yaml/load.h"
#include "policy_support.h"

#define INTERVAL offsetof(struct vlan_policy, timers.query_interval)

static struct policy *in_force(const char *text, const struct bridge_settings *settings,
                               const struct vlan_settings *vlan)
{
    struct policy *file = policy_parse("test", text, strlen(text), policy_print_diagnostic, stderr);
    struct policy *stated = policy_resolve(file, "br0");
    struct policy *policy = policy_with_settings(stated, settings, vlan, vlan != NULL);

    policy_free(file);
    policy_free(stated);
    return policy;
}

static struct bridge_settings changed(enum setting setting, uint32_t value)
{
    struct bridge_settings settings = kernel_defaults;

    settings.values[setting] = value;
    return settings;
}

static void a_default_that_the_kernel_rounded_says_nothing(UNUSED void **state)
{
    struct bridge_settings settings = changed(SETTING_STARTUP_QUERY_INTERVAL, 31240);
    struct policy *policy = in_force("", &settings, NULL);

    assert_int_equal(policy->defaults.timers.startup_query_interval, 0);
    assert_int_equal(policy->defaults.querier.mode, QUERIER_AUTO);
    policy_free(policy);
}

static void the_file_wins_at_every_level_and_also_with_a_default_value(UNUSED void **state)
{
    static const char *const files[] = {
        "timers: {query-interval: 125s}",
        "bridges: [{match: br0, timers: {query-interval: 125s}}]",
        "vlans: [{id: 7, timers: {query-interval: 125s}}]",
    };
    struct vlan_settings vlan = {7, changed(SETTING_QUERY_INTERVAL, 30000)};

    for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
        struct policy *policy = in_force(files[i], &vlan.settings, &vlan);

        assert_int_equal(policy_for_vlan(policy, 7)->timers.query_interval, 125000);
        assert_int_equal(policy_vlan_origin(policy, policy_for_vlan(policy, 7), INTERVAL).kind,
                         ORIGIN_POLICY);
        assert_int_equal(policy->defaults.timers.query_interval, i == 2 ? 30000 : 125000);
        policy_free(policy);
    }
}

static void a_vlan_has_its_own_settings_until_they_are_reset(UNUSED void **state)
{
    struct bridge_settings bridge = changed(SETTING_QUERIER, 1);
    struct vlan_settings vlan = {7, changed(SETTING_QUERY_INTERVAL, 30000)};
    struct policy *policy = in_force("vlans: [{id: 9, unregistered: drop}]", &bridge, &vlan);
    struct policy *reset = policy_with_settings(policy, &kernel_defaults, NULL, 0);

    assert_int_equal(policy_for_vlan(policy, 7)->timers.query_interval, 30000);
    assert_int_equal(policy_for_vlan(policy, 7)->querier.mode, QUERIER_ON);
    assert_int_equal(policy_for_vlan(policy, 9)->timers.query_interval, 125000);
    policy_free(policy);
    assert_int_equal(policy_for_vlan(reset, 7)->timers.query_interval, 125000);
    assert_int_equal(policy_for_vlan(reset, 9)->querier.mode, QUERIER_AUTO);
    assert_int_equal(policy_for_vlan(reset, 9)->unregistered, UNREGISTERED_DROP);
    policy_free(reset);
}

static void timers_that_cannot_work_are_corrected(UNUSED void **state)
{
    static const struct {
        const char *file;
        enum setting setting;
        uint32_t value;
        msec_t interval, response;
    } cases[] = {
        {"", SETTING_QUERY_INTERVAL, 4000, 4000, 2000},
        {"", SETTING_QUERY_INTERVAL, UINT32_MAX, 31744000, 10000},
        {"", SETTING_QUERY_RESPONSE_INTERVAL, 0, 125000, 100},
        {"timers: {query-interval: 20s}", SETTING_QUERY_RESPONSE_INTERVAL, 30000, 20000, 10000},
        {"timers: {query-response-interval: 8s}", SETTING_QUERY_INTERVAL, 4000, 125000, 8000},
        {"timers: {startup-query-interval: 60s}", SETTING_QUERY_INTERVAL, 30000, 125000, 10000},
        {"querier: {version: 2}", SETTING_QUERY_RESPONSE_INTERVAL, 60000, 125000, 25500},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct bridge_settings settings = changed(cases[i].setting, cases[i].value);
        struct policy *policy = in_force(cases[i].file, &settings, NULL);

        assert_int_equal(policy->defaults.timers.query_interval, cases[i].interval);
        assert_int_equal(policy->defaults.timers.query_response_interval, cases[i].response);
        policy_free(policy);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_default_that_the_kernel_rounded_says_nothing),
        cmocka_unit_test(the_file_wins_at_every_level_and_also_with_a_default_value),
        cmocka_unit_test(a_vlan_has_its_own_settings_until_they_are_reset),
        cmocka_unit_test(timers_that_cannot_work_are_corrected),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
