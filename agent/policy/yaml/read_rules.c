// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The `receive` and `send` lists. */
#include "policy/yaml/reader.h"

/* The groups of a rule, or its sources. */
struct flow_side {
    const struct node_item *items;
    read_fn *read;
};

static const struct node *flow_of(const struct node *rule)
{
    return mapping_get(rule, "allow") ?: mapping_get(rule, "deny");
}

static uint64_t count_of(const struct node *node)
{
    return node->kind == NODE_LIST ? node->count : 1;
}

static bool means_any(const struct node *node)
{
    const char *text = text_of(node);

    return word_equal(text, "any") || word_equal(text, "all") || word_equal(text, "*");
}

static bool read_one_group(struct reader *reader, const struct key *key, struct node *node,
                           void *field)
{
    struct rule *rule = field;

    rule->has_group = !means_any(node);
    return !rule->has_group || read_group_prefix(reader, key, node, &rule->group);
}

static bool read_one_source(struct reader *reader, const struct key *key, struct node *node,
                            void *field)
{
    struct rule *rule = field;

    rule->has_source = !means_any(node);
    return !rule->has_source || read_source_prefix(reader, key, node, &rule->source);
}

/* The rule keeps the last value. An empty list is an error, since it would match everything. */
static bool read_each(struct reader *reader, const struct key *key, struct node *node, void *rule,
                      read_fn *read_one)
{
    struct node_item single;
    bool valid = true;

    if (!items_of(node, &single))
        return read_one(reader, key, node, rule);
    for (const struct node_item *item = items_of(node, &single); item; item = item->next)
        valid &= read_one(reader, key, item->node, rule);
    return valid;
}

bool read_flow_group(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    return read_each(reader, key, node, field, read_one_group);
}

bool read_flow_source(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    return read_each(reader, key, node, field, read_one_source);
}

bool read_flow(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    if (means_any(node))
        return true;
    if (node->kind != NODE_MAPPING || node->count == 0)
        return reader_refuse(reader, key, node, "'any', or {group: PREFIX, source: PREFIX}");
    return read_section(reader, key, node, field);
}

static bool can_match(const struct rule *rule)
{
    return !rule->has_group || !rule->has_source ||
           addr_family(&rule->group.addr) == addr_family(&rule->source.addr);
}

static bool refuse_families(struct reader *reader, const struct node *flow, const struct rule *rule)
{
    return reader_error(reader, flow,
                        "no packet goes from %s to %s, write one rule for each family",
                        prefix_text(&rule->source).text, prefix_text(&rule->group).text);
}

/* Checks that each value of `outer` goes with some value of `inner`. Given a list, it adds those
 * pairs to it. All values have been read without an error before. */
static bool pair_up(struct reader *reader, struct list *list, struct node *node, struct rule *rule,
                    const struct flow_side *outer, const struct flow_side *inner)
{
    for (const struct node_item *first = outer->items; first; first = first->next) {
        bool paired = false;

        outer->read(reader, NULL, first->node, rule);
        for (const struct node_item *second = inner->items; second; second = second->next) {
            inner->read(reader, NULL, second->node, rule);
            paired |= can_match(rule);
            if (list && can_match(rule) && !list_add(reader, list, node, rule))
                return false;
        }
        if (!paired)
            return refuse_families(reader, flow_of(node), rule);
    }
    return true;
}

/* A rule with lists stands for one rule for each group and each source of its family. */
bool spread_rule(struct reader *reader, struct list *list, struct node *node, void *item)
{
    struct node any = {.kind = NODE_SCALAR, .text = "any"};
    struct node *group = mapping_get(flow_of(node), "group") ?: &any;
    struct node *source = mapping_get(flow_of(node), "source") ?: &any;
    struct node_item single_group, single_source;
    struct flow_side groups = {items_of(group, &single_group), read_one_group};
    struct flow_side sources = {items_of(source, &single_source), read_one_source};

    if (group->kind != NODE_LIST && source->kind != NODE_LIST)
        return can_match(item) ? list_add(reader, list, node, item)
                               : refuse_families(reader, flow_of(node), item);
    return may_spread(reader, node, count_of(group) * count_of(source)) &&
           pair_up(reader, NULL, node, item, &sources, &groups) &&
           pair_up(reader, list, node, item, &groups, &sources);
}

bool read_rule(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    bool allows = mapping_get(node, "allow"), denies = mapping_get(node, "deny");
    struct rule *rule = field;

    rule->line = node->at.line;
    rule->deny = denies;
    if (allows && denies)
        return reader_error(
            reader, node,
            "this rule has both 'allow' and 'deny', start each with a dash of its own");
    if (node->kind != NODE_MAPPING)
        return reader_refuse(reader, key, node, "rules such as '- deny: any'");
    if (!read_section(reader, key, node, rule))
        return false;
    if (!allows && !denies && !reader->cut_short)
        reader_error(reader, node, "this rule is empty, give it 'allow' or 'deny'");
    return allows || denies;
}

void compile_rules(struct reader *reader, struct list *list, const struct rule *rules,
                   const char *noun)
{
    const struct rule **covered_by =
        arena_alloc(reader->diagnostics->arena, list->count, sizeof(const struct rule *));

    if (rules && covered_by && list->count > 0)
        list->rules = rules_compile(reader->file->arena, rules, list->count, covered_by);
    for (size_t i = 0; rules && covered_by && list->rules && i < list->count; i++) {
        bool is_part = (i > 0 && list->nodes[i - 1] == list->nodes[i]) ||
                       (i + 1 < list->count && list->nodes[i + 1] == list->nodes[i]);

        if (covered_by[i] && is_part)
            reader_warning(reader, list->nodes[i],
                           "this %s can never match %s from %s since line %u comes first", noun,
                           rules[i].has_group ? prefix_text(&rules[i].group).text : "any group",
                           rules[i].has_source ? prefix_text(&rules[i].source).text : "any source",
                           covered_by[i]->line);
        else if (covered_by[i])
            reader_warning(reader, list->nodes[i],
                           "this %s can never match since the one on line %u comes first, "
                           "move it up or remove it",
                           noun, covered_by[i]->line);
    }
}

bool store_rules(struct reader *reader, struct list *list, void *field)
{
    size_t *total = &reader->file->rule_count;

    if (!list->is_repeat && *total <= POLICY_MAX_RULES) {
        *total += list->count;
        if (*total <= POLICY_MAX_RULES)
            compile_rules(reader, list, list->items, "rule");
        else
            reader_error(reader, list->node,
                         "this list takes the file past the limit of %u rules, share lists "
                         "between ports through a glob or an alias",
                         POLICY_MAX_RULES);
    }
    *(const struct rule_list **)field = list->rules;
    return *total <= POLICY_MAX_RULES;
}
