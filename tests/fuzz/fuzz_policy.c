// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The loader gives a policy or an error, never both or neither, and the policy can be used. */
#include "fuzz.h"
#include "policy/yaml/load.h"

static void count_errors(void *context, UNUSED const char *path,
                         const struct policy_diagnostic *diagnostic)
{
    CHECK(diagnostic->text[0] != '\0');
    *(size_t *)context += diagnostic->is_error;
}

static void check_joins(const struct policy_join *joins, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        CHECK(addr_is_multicast(&joins[i].group));
        CHECK(joins[i].vlan < VLAN_COUNT || joins[i].vlan == POLICY_DEFAULT_VLAN);
        CHECK(is_set_of_family(joins[i].filter.sources, joins[i].filter.count,
                               addr_family(&joins[i].group)));
    }
}

static void check_vlan(const struct vlan_policy *vlan)
{
    CHECK(vlan->querier.version >= 1 && vlan->querier.version <= 3);
    CHECK(vlan->timers.robustness > 0 && vlan->timers.last_member_query_interval > 0);
    CHECK(vlan->timers.query_response_interval < vlan->timers.query_interval);
}

static int check_trie_entry(void *list, const struct rule_trie_entry *entry)
{
    CHECK(entry->node < rules_trie_node_count(list) && entry->next < rules_trie_node_count(list));
    return 0;
}

static void check_rules(const struct rule_list *list)
{
    if (!list)
        return;
    rules_trie_for_each(list, check_trie_entry, (void *)list);
    for (size_t i = 0; i < list->count; i++) {
        const struct rule *rule = &list->rules[i];

        /* A rule's own addresses match it, or one before it. */
        if (rule->has_group && rule->has_source && !addr_is_link_scope_group(&rule->group.addr)) {
            const struct rule *match = rules_match(list, &rule->source.addr, &rule->group.addr);

            CHECK(match != NULL && match <= rule);
        }
    }
}

static void check_policy(const struct policy *policy)
{
    static const char *const ports[] = {"tap0", "eth0", "a"};

    check_vlan(&policy->defaults);
    for (size_t i = 0; i < policy->vlan_count; i++) {
        CHECK(policy_for_vlan(policy, policy->vlans[i].id) == &policy->vlans[i]);
        check_vlan(&policy->vlans[i]);
    }
    check_joins(policy->joins, policy->join_count);
    for (size_t i = 0; i < ARRAY_SIZE(ports); i++) {
        struct port_policy port = policy_for_port(policy, ports[i]);

        check_joins(port.statics, port.static_count);
        check_rules(port.receive);
        check_rules(port.send);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    size_t errors = 0;
    struct policy *policy = policy_parse("policy", data, size, count_errors, &errors);

    CHECK((policy == NULL) == (errors > 0));
    if (!policy)
        return 0;
    check_policy(policy);
    for (size_t i = 0; policy_bridge_pattern(policy, i); i++) {
        struct failure failure;
        struct policy *bridge =
            policy_for_bridge(policy, policy_bridge_pattern(policy, i), &failure);

        CHECK(bridge != NULL);
        check_policy(bridge);
        policy_free(bridge);
    }
    policy_free(policy);
    return 0;
}
