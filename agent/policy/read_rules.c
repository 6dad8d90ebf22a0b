// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The `receive` and `send` lists. */
#include "policy/reader.h"

struct rule_draft {
    struct rule rule; /* first: the key tables lead to it */
    struct position at;
};

static bool means_any(const struct node *node)
{
    return node->kind == NODE_SCALAR &&
           (word_equal(node->text, "any") || word_equal(node->text, "all") ||
            word_equal(node->text, "*"));
}

bool read_rule_group(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct rule *rule = field;

    rule->has_group = !means_any(node);
    return !rule->has_group || read_group_prefix(reader, key, node, &rule->group);
}

bool read_rule_source(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct rule *rule = field;

    rule->has_source = !means_any(node);
    return !rule->has_source || read_source_prefix(reader, key, node, &rule->source);
}

bool read_rule_match(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    const struct rule *rule = field;

    if (means_any(node))
        return true;
    if (node->kind != NODE_MAPPING || node->count == 0)
        return reader_refuse(reader, key, node, "'any', or {group: PREFIX, source: PREFIX}");
    if (!read_section(reader, key, node, field))
        return false;
    if (!rule->has_group || !rule->has_source ||
        addr_family(&rule->group.addr) == addr_family(&rule->source.addr))
        return true;
    reader_error(reader, node, "no packet goes from %s to %s, write one rule for each family",
                 prefix_text(&rule->source).text, prefix_text(&rule->group).text);
    return false;
}

static bool read_rule(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    bool allows = mapping_get(node, "allow"), denies = mapping_get(node, "deny");
    struct rule_draft *draft = field;

    draft->at = node->at;
    draft->rule.line = node->at.line;
    draft->rule.deny = denies;
    if (allows && denies) {
        reader_error(reader, node,
                     "this rule has both 'allow' and 'deny', start each with a dash of its own");
        return false;
    }
    if (node->kind != NODE_MAPPING)
        return reader_refuse(reader, key, node, "rules such as '- deny: any'");
    if (!read_section(reader, key, node, &draft->rule))
        return false;
    if (!allows && !denies && !reader->cut_short)
        reader_error(reader, node, "this rule is empty, give it 'allow' or 'deny'");
    return allows || denies;
}

static const struct rule_list *compile(struct reader *reader, const struct list *list)
{
    const struct rule_draft *drafts = list->items;
    struct rule *rules = arena_alloc(reader->policy->arena, list->count, sizeof(*rules));
    const struct rule **covered_by =
        arena_alloc(reader->diagnostics->arena, list->count, sizeof(const struct rule *));
    const struct rule_list *compiled;

    if (!rules || !covered_by)
        return NULL;
    for (size_t i = 0; i < list->count; i++)
        rules[i] = drafts[i].rule;
    compiled = rules_compile(reader->policy->arena, rules, list->count, covered_by);
    for (size_t i = 0; compiled && i < list->count; i++)
        if (covered_by[i])
            diagnose_warning(reader->diagnostics, drafts[i].at,
                             "this rule can never match since the one on line %u comes first, "
                             "move it up or remove it",
                             covered_by[i]->line);
    return compiled;
}

bool read_rules(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct reading *reading = reader_recall(reader, node, read_rule);
    struct policy *policy = reader->policy;

    if (!reading || policy->rule_count > POLICY_MAX_RULES)
        return false;
    if (!reading->done) {
        reading->done = true;
        reading->list = read_list(reader, key, node, read_rule, sizeof(struct rule_draft));
        policy->rule_count += reading->list.count;
        if (policy->rule_count > POLICY_MAX_RULES) {
            reader_error(reader, node,
                         "this list takes the file past the limit of %u rules, share lists "
                         "between ports through a glob or an alias",
                         POLICY_MAX_RULES);
            return false;
        }
        if (reading->list.count > 0)
            reading->rules = compile(reader, &reading->list);
    }
    *(const struct rule_list **)field = reading->rules;
    return reading->list.valid;
}
