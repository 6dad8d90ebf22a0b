// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The lists that name groups: ssm.ranges, ssm.map, joins and static. */
#include <ctype.h>

#include "policy/reader.h"

struct range_draft {
    struct prefix prefix;
    bool every_scope;
};

bool read_sources(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct reading *reading = reader_recall(reader, node, read_source);
    struct list *list = field;

    if (!reading)
        return false;
    *list = read_shared_list(reader, key, node, read_source, sizeof(struct addr));
    list->count = addr_sort_unique(list->items, list->count);
    reading->list = *list;
    return list->valid;
}

static bool sources_suit(struct reader *reader, const struct node *node, const struct list *sources,
                         const struct addr *group)
{
    const struct addr *addresses = sources->items;

    for (size_t i = 0; i < sources->count; i++) {
        if (addr_family(&addresses[i]) != addr_family(group)) {
            reader_error(reader, node, "the source %s cannot send to %s, give both in one family",
                         addr_text(&addresses[i]).text, addr_text(group).text);
            return false;
        }
    }
    return true;
}

static bool read_range(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    char text[POLICY_MAX_VALUE_BYTES + 1] = "";
    struct range_draft *range = field;

    if (node->kind == NODE_SCALAR)
        snprintf(text, sizeof(text), "%s", node->text);
    range->every_scope = strncasecmp(text, "ff", 2) == 0 && tolower((unsigned char)text[3]) == 'x';
    if (range->every_scope)
        text[3] = '0';
    return read_group_prefix_text(reader, key, node, text, &range->prefix);
}

bool read_ssm_ranges(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct list list = read_list(reader, key, node, read_range, sizeof(struct range_draft));
    const struct range_draft *drafts = list.items;
    struct policy *policy = field;
    struct prefix *ranges = arena_alloc(policy->arena, list.count * SCOPE_COUNT, sizeof(*ranges));
    size_t count = 0;

    if (!ranges || !list.valid)
        return false;
    for (size_t i = 0; i < list.count; i++) {
        /* A shorter prefix spans scopes already. */
        unsigned scopes = drafts[i].every_scope && drafts[i].prefix.length >= 16 ? SCOPE_COUNT : 1;

        for (unsigned scope = 0; scope < scopes; scope++) {
            ranges[count] = drafts[i].prefix;
            ranges[count++].addr.bytes[1] |= (uint8_t)scope;
        }
    }
    policy->ssm_ranges = ranges;
    policy->ssm_range_count = count;
    return true;
}

static bool overlaps_ssm(const struct policy *policy, const struct prefix *groups)
{
    for (size_t i = 0; i < policy->ssm_range_count; i++)
        if (prefix_contains(groups, &policy->ssm_ranges[i].addr))
            return true;
    return policy_is_ssm(policy, &groups->addr);
}

static bool read_mapping(struct reader *reader, const struct key *key, struct node *node,
                         void *field)
{
    struct mapping_draft *draft = field;

    draft->at = node->at;
    if (!read_section(reader, key, node, draft) ||
        !sources_suit(reader, node, &draft->sources, &draft->groups.addr))
        return false;
    if (!overlaps_ssm(reader->policy, &draft->groups))
        reader_warning(reader, node, "%s is outside the SSM ranges, add it to ssm.ranges",
                       prefix_text(&draft->groups).text);
    return true;
}

bool read_ssm_map(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct list list = read_list(reader, key, node, read_mapping, sizeof(struct mapping_draft));
    const struct mapping_draft *drafts = list.items;
    struct policy *policy = field;
    struct ssm_mapping *mappings = arena_alloc(policy->arena, list.count, sizeof(*mappings));
    struct rule *rules = arena_alloc(policy->arena, list.count, sizeof(*rules));
    const struct rule **covered_by =
        arena_alloc(reader->diagnostics->arena, list.count, sizeof(const struct rule *));

    if (!mappings || !rules || !covered_by)
        return false;
    for (size_t i = 0; i < list.count; i++) {
        mappings[i] = (struct ssm_mapping){drafts[i].groups, drafts[i].sources.count,
                                           drafts[i].sources.items};
        rules[i] =
            (struct rule){.has_group = true, .group = drafts[i].groups, .line = drafts[i].at.line};
    }
    policy->ssm_mappings = mappings;
    policy->ssm_mapping_count = list.count;
    policy->ssm_mapping_index = rules_compile(policy->arena, rules, list.count, covered_by);
    for (size_t i = 0; policy->ssm_mapping_index && i < list.count; i++)
        if (covered_by[i])
            diagnose_warning(reader->diagnostics, drafts[i].at,
                             "this mapping can never match since the one on line %u comes first, "
                             "move it up or remove it",
                             covered_by[i]->line);
    return list.valid;
}

static bool read_member(struct reader *reader, const struct key *key, struct node *node,
                        struct policy_join *join)
{
    struct join_draft draft = {.vlan = POLICY_DEFAULT_VLAN};
    const struct list *sources;

    if (node->kind == NODE_SCALAR ? !read_group(reader, key->keys, node, &draft.group)
                                  : !read_section(reader, key, node, &draft))
        return false;
    if (draft.sources.valid && draft.exclude.valid) {
        reader_error(reader, node, "this entry has both 'sources' and 'exclude', keep one");
        return false;
    }
    sources = draft.sources.valid ? &draft.sources : &draft.exclude;
    *join = (struct policy_join){
        draft.vlan,
        draft.group,
        {draft.sources.valid ? FILTER_INCLUDE : FILTER_EXCLUDE, sources->count, sources->items},
    };
    return sources_suit(reader, node, sources, &draft.group);
}

static bool read_join(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    const struct policy_join *join = field;

    if (!read_member(reader, key, node, field))
        return false;
    if (join->filter.mode == FILTER_INCLUDE || !policy_is_ssm(reader->policy, &join->group) ||
        policy_ssm_mapping(reader->policy, &join->group))
        return true;
    reader_error(reader, node,
                 "routers ignore an any-source join of the SSM group %s, add 'sources' or an "
                 "entry in ssm.map",
                 addr_text(&join->group).text);
    return false;
}

bool read_joins(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct list list = read_list(reader, key, node, read_join, sizeof(struct policy_join));
    struct policy *policy = field;

    policy->joins = list.items;
    policy->join_count = list.count;
    return list.valid;
}

static bool read_static(struct reader *reader, const struct key *key, struct node *node,
                        void *field)
{
    const struct policy_join *join = field;

    if (!read_member(reader, key, node, field))
        return false;
    if (addr_is_link_scope_group(&join->group))
        reader_warning(reader, node, "%s is of link scope and floods anyway, remove this entry",
                       addr_text(&join->group).text);
    return true;
}

bool read_statics(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct list list = read_shared_list(reader, key, node, read_static, sizeof(struct policy_join));
    struct port_policy *port = field;

    port->statics = list.items;
    port->static_count = list.count;
    return list.valid;
}
