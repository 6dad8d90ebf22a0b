// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The lists that name groups: ssm.ranges, ssm.map, joins and static. */
#include "policy/yaml/reader.h"

bool store_sources(struct reader *reader, struct list *list, void *field)
{
    if (!list->is_repeat)
        list->count = addr_sort_unique(list->items, list->count);
    return store_list(reader, list, field);
}

static bool sources_suit(struct reader *reader, const struct node *node, const struct addr *sources,
                         size_t count, const struct addr *group)
{
    for (size_t i = 0; i < count; i++)
        if (addr_family(&sources[i]) != addr_family(group))
            return reader_error(reader, node,
                                "the source %s cannot send to %s, give both in one family",
                                addr_text(&sources[i]).text, addr_text(group).text);
    return true;
}

bool store_ssm_ranges(struct reader *reader, struct list *list, void *field)
{
    const struct ssm_range *given = list->items;
    struct prefix *ranges =
        arena_alloc(reader->file->arena, list->count * SCOPE_COUNT, sizeof(*ranges));
    size_t count = 0;

    if (!ranges || !list->valid)
        return false;
    for (size_t i = 0; i < list->count; i++) {
        /* A shorter prefix spans scopes already. */
        unsigned scopes = given[i].every_scope && given[i].prefix.length >= 16 ? SCOPE_COUNT : 1;

        for (unsigned scope = 0; scope < scopes; scope++) {
            ranges[count] = given[i].prefix;
            ranges[count++].addr.bytes[1] |= (uint8_t)scope;
        }
    }
    return store_list(reader, &(struct list){count, .items = ranges}, field);
}

bool read_mapping(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    const struct ssm_mapping *mapping = field;
    const struct policy *level = reader->level;

    if (!read_section(reader, key, node, field) ||
        !sources_suit(reader, node, mapping->sources, mapping->source_count, &mapping->groups.addr))
        return false;
    for (size_t i = 0; i < level->ssm_range_count; i++)
        if (prefix_contains(&mapping->groups, &level->ssm_ranges[i].addr))
            return true;
    if (!policy_is_ssm(level, &mapping->groups.addr))
        reader_warning(reader, node, "%s is outside the SSM ranges, add it to ssm.ranges",
                       prefix_text(&mapping->groups).text);
    return true;
}

bool store_mappings(struct reader *reader, struct list *list, void *field)
{
    struct ssm_mapping *mappings = list->items;

    if (!list->is_repeat) {
        struct rule *rules = arena_alloc(reader->file->arena, list->count, sizeof(*rules));

        for (size_t i = 0; rules && i < list->count; i++)
            rules[i] = (struct rule){
                .has_group = true, .group = mappings[i].groups, .line = list->nodes[i]->at.line};
        compile_rules(reader, list, rules, "mapping");
        for (size_t i = 0; i < list->count; i++)
            mappings[i].index = list->rules;
    }
    return store_list(reader, list, field);
}

bool spread_member(struct reader *reader, struct list *list, struct node *node, void *item)
{
    struct node *ids = mapping_get(node, "vlan");
    struct policy_join *join = item;
    struct vlan_set vlans;

    if (!ids)
        return list_add(reader, list, node, join);
    if (!may_spread(reader, node, vlans_of(ids, &vlans)))
        return false;
    vlan_set_for_each (vlan, &vlans) {
        join->vlan = vlan;
        if (!list_add(reader, list, node, join))
            return false;
    }
    return true;
}

bool read_member(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    const struct node *sources = mapping_get(node, "sources"),
                      *exclude = mapping_get(node, "exclude");
    struct policy_join *join = field;

    join->vlan = POLICY_DEFAULT_VLAN;
    join->filter.mode = sources ? FILTER_INCLUDE : FILTER_EXCLUDE;
    if (node->kind == NODE_SCALAR ? !read_group(reader, key->keys, node, &join->group)
                                  : !read_section(reader, key, node, join))
        return false;
    if (sources && exclude && exclude->kind != NODE_EMPTY)
        return reader_error(reader, node, "this entry has both 'sources' and 'exclude', keep one");
    if (!sources_suit(reader, node, join->filter.sources, join->filter.count, &join->group))
        return false;
    if (key->type == KEY_JOIN) /* a bridge's joins wait until all its entries are known */
        return reader->level != reader->file || check_join(reader, node, reader->file, join);
    if (policy_always_floods(reader->level, &join->group))
        reader_warning(reader, node, "%s is of link scope and floods anyway, remove this entry",
                       addr_text(&join->group).text);
    return true;
}
