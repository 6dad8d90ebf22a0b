// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The index and its trie form, against a scan of the list from the top. */
#include "policy/arena.h"
#include "policy_support.h"

#define MAX_RULES 40
#define MAX_ENTRIES ((size_t)RULE_TRIE_ENTRIES_PER_RULE * MAX_RULES)

struct trie {
    size_t count;
    struct rule_trie_entry entries[MAX_ENTRIES];
};

static unsigned below(unsigned short seed[3], unsigned limit)
{
    return (unsigned)nrand48(seed) % limit;
}

/* From a small world, so that prefixes often nest and addresses often match. */
static struct addr random_address(unsigned short seed[3], enum family family, bool is_group)
{
    static const char *const bases[FAMILY_COUNT][2][4] = {
        {{"192.0.2.0", "192.0.2.128", "198.51.100.0", "0.0.0.0"},
         {"224.0.0.0", "224.0.1.0", "239.1.1.0", "239.1.2.0"}},
        {{"2001:db8::", "2001:db8:1::", "fe80::", "::"},
         {"ff02::", "ff12::", "ff05::", "ff05:1::"}},
    };
    struct addr addr = address_of(bases[family][is_group][below(seed, 4)]);

    addr.bytes[15] |= (uint8_t)below(seed, 8);
    return addr;
}

static struct prefix random_prefix(unsigned short seed[3], enum family family, bool is_group)
{
    static const uint8_t lengths[FAMILY_COUNT][10] = {{0, 4, 8, 23, 24, 25, 30, 31, 32, 32},
                                                      {0, 8, 12, 16, 32, 48, 126, 127, 128, 128}};
    struct prefix prefix = {random_address(seed, family, is_group),
                            lengths[family][below(seed, 10)]};

    for (unsigned bit = 0; bit < 8 * family_addr_size(family) - prefix.length; bit++)
        prefix.addr.bytes[15 - bit / 8] &= (uint8_t) ~(1U << (bit % 8));
    return prefix;
}

static struct rule random_rule(unsigned short seed[3])
{
    enum family family = below(seed, 2);
    struct rule rule = {.deny = below(seed, 2)};

    rule.has_group = below(seed, 8) > 0;
    rule.has_source = below(seed, 4) > 0;
    rule.group = random_prefix(seed, family, true);
    rule.source = random_prefix(seed, family, false);
    return rule;
}

static bool touches_group(const struct rule *rule, const struct addr *group)
{
    bool is_ipv4 = addr_family(group) == FAMILY_IPV4;

    if (addr_is_link_scope_group(group) &&
        (!rule->has_group || rule->group.length < (is_ipv4 ? 24 : 16)))
        return false;
    if (rule->has_source && addr_family(&rule->source.addr) != addr_family(group))
        return false;
    return !rule->has_group || prefix_contains(&rule->group, group);
}

static const struct rule *scan(const struct rule_list *list, const struct addr *source,
                               const struct addr *group)
{
    for (const struct rule *rule = list->rules; rule < list->rules + list->count; rule++)
        if (touches_group(rule, group) &&
            (!rule->has_source || prefix_contains(&rule->source, source)))
            return rule;
    return NULL;
}

/* An allow that can never match opens nothing. */
static const struct rule *scan_for_shut_group(const struct rule_list *list,
                                              const struct rule *const *covered_by,
                                              const struct addr *group)
{
    for (size_t i = 0; i < list->count; i++) {
        const struct rule *rule = &list->rules[i];

        if (covered_by[i] || !touches_group(rule, group))
            continue;
        if (!rule->deny)
            return NULL;
        if (!rule->has_source || rule->source.length == 0)
            return rule;
    }
    return NULL;
}

static int keep_entry(void *context, const struct rule_trie_entry *entry)
{
    struct trie *trie = context;

    if (trie->count == MAX_ENTRIES)
        return -1;
    for (size_t i = 0; i < trie->count; i++)
        assert_false(trie->entries[i].node == entry->node &&
                     memcmp(&trie->entries[i].prefix, &entry->prefix, sizeof(entry->prefix)) == 0);
    trie->entries[trie->count++] = *entry;
    return 0;
}

static const struct rule_trie_entry *look_up(const struct trie *trie, unsigned node,
                                             const struct addr *addr)
{
    const struct rule_trie_entry *best = NULL;

    for (const struct rule_trie_entry *entry = trie->entries; entry < trie->entries + trie->count;
         entry++)
        if (entry->node == node && prefix_contains(&entry->prefix, addr) &&
            (!best || entry->prefix.length > best->prefix.length))
            best = entry;
    return best;
}

static const struct rule *walk(const struct trie *trie, const struct addr *source,
                               const struct addr *group)
{
    unsigned root = addr_family(group) + 2U * addr_is_link_scope_group(group);
    const struct rule *first = NULL;

    for (const struct rule_trie_entry *entry = look_up(trie, root, group); entry;
         entry = entry->next ? look_up(trie, entry->next, source) : NULL)
        if (entry->rule && (!first || entry->rule < first))
            first = entry->rule;
    return first;
}

static void check_random_list(unsigned short seed[3], unsigned verdicts[3])
{
    struct policy_arena *arena = arena_new();
    size_t count = 1 + below(seed, MAX_RULES);
    const struct rule *covered_by[MAX_RULES];
    struct rule rules[MAX_RULES];
    const struct rule_list *list;
    struct trie trie = {0};

    for (size_t i = 0; i < count; i++)
        rules[i] = random_rule(seed);
    list = rules_compile(arena, rules, count, covered_by);
    assert_int_equal(rules_trie_for_each(list, keep_entry, &trie), 0);
    assert_in_range(trie.count, 1, RULE_TRIE_ENTRIES_PER_RULE * count);
    for (size_t i = 0; i < trie.count; i++)
        assert_true(trie.entries[i].node < rules_trie_node_count(list));

    for (unsigned packet = 0; packet < 200; packet++) {
        enum family family = below(seed, 2);
        struct addr source = random_address(seed, family, false);
        struct addr group = random_address(seed, family, true);
        const struct rule *expected = scan(list, &source, &group);

        assert_ptr_equal(rules_match(list, &source, &group), expected);
        assert_ptr_equal(walk(&trie, &source, &group), expected);
        assert_ptr_equal(rules_deny_group(list, &group),
                         scan_for_shut_group(list, covered_by, &group));
        if (expected)
            assert_null(covered_by[expected - rules]);
        if (rules_deny_group(list, &group))
            assert_true(expected && expected->deny);
        verdicts[expected ? expected->deny : 2]++;
    }
    arena_free(arena);
}

static void random_lists_decide_as_a_scan_does(UNUSED void **state)
{
    unsigned short seed[3] = {9, 7, 76};
    unsigned verdicts[3] = {0};

    for (unsigned round = 0; round < 1000; round++)
        check_random_list(seed, verdicts);
    for (size_t i = 0; i < ARRAY_SIZE(verdicts); i++)
        assert_true(verdicts[i] > 10000);
}

static unsigned deciding_line(const struct policy *policy, const char *from, const char *to)
{
    struct addr source = address_of(from), group = address_of(to);
    const struct rule *rule = rules_match(policy_for_port(policy, "a").send, &source, &group);

    return rule ? rule->line : 0;
}

static void link_scope_needs_a_rule_inside_it(UNUSED void **state)
{
    struct policy *policy = clean_policy("ports:\n- match: a\n  send:\n"
                                         "  - deny: {group: 224.0.0.0/23}\n"
                                         "  - deny: any\n"
                                         "  - deny: {group: 224.0.0.251}\n"
                                         "  - deny: {group: ff02::fb}\n");

    assert_int_equal(deciding_line(policy, "192.0.2.1", "224.0.0.5"), 0);
    assert_int_equal(deciding_line(policy, "192.0.2.1", "224.0.1.5"), 4);
    assert_int_equal(deciding_line(policy, "192.0.2.1", "224.0.0.251"), 6);
    assert_int_equal(deciding_line(policy, "fe80::1", "ff02::1:ff00:1"), 0);
    assert_int_equal(deciding_line(policy, "fe80::1", "ff02::fb"), 7);
    assert_int_equal(deciding_line(policy, "fe80::1", "ff05::fb"), 5);
    policy_free(policy);
}

static void a_mapped_ipv6_source_is_still_ipv6(UNUSED void **state)
{
    struct policy *policy = clean_policy("ports:\n- match: a\n  send:\n"
                                         "  - allow: {source: 192.0.2.1}\n"
                                         "  - deny: {source: '::/8'}\n");

    assert_int_equal(deciding_line(policy, "::ffff:192.0.2.1", "ff15::1"), 5);
    policy_free(policy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_lists_decide_as_a_scan_does),
        cmocka_unit_test(link_scope_needs_a_rule_inside_it),
        cmocka_unit_test(a_mapped_ipv6_source_is_still_ipv6),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
