// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A policy as JSON, led by the key table. */
#include "output/policy_json.h"

#include "output/rows.h"

/* A value that is not set is JSON's null, and is left out. NULL means out of memory. */
/* NOLINTBEGIN(misc-no-recursion): the table's depth bounds it */
static json_t *section_json(const struct policy *policy, const struct key *section,
                            const void *base, const struct policy_entry *entry);

/* Takes both references, and gives NULL if either is NULL. */
static json_t *plus(json_t *array, json_t *value)
{
    if (json_array_append_new(array, value) == 0)
        return array;
    json_decref(array);
    return NULL;
}

static json_t *prefix_json(bool is_set, const struct prefix *prefix)
{
    return is_set ? json_string(prefix_text(prefix).text) : json_null();
}

static json_t *value_json(const struct policy *policy, const struct key *key, const void *field,
                          const struct policy_entry *entry)
{
    const struct policy_join *join = field;
    const struct policy_entry *item = field;
    const struct rule *rule = field;
    const unsigned *number = field;
    json_t *object;

    switch (key->type) {
    case KEY_BOOL:
        return json_boolean(*(const bool *)field);
    case KEY_WORD:
        return json_string(key->words[*number]);
    case KEY_LIMIT:
        return *number == POLICY_UNLIMITED ? json_string("unlimited") : value_count(*number);
    case KEY_NUMBER:
    case KEY_VLAN_IDS:
    case KEY_VERSION:
        return *number >= key->min && *number <= key->max ? value_count(*number) : json_null();
    case KEY_DURATION:
        return *(const msec_t *)field ? value_seconds(*(const msec_t *)field) : json_null();
    case KEY_LISTEN:
        return *(const char *)field ? value_text(field) : json_null();
    case KEY_GROUP:
    case KEY_SOURCE:
        return value_address(field);
    case KEY_GROUP_PREFIX:
    case KEY_NETWORK:
    case KEY_SSM_RANGE:
        return prefix_json(true, field);
    case KEY_SOURCE_PREFIX:
        return prefix_json(((const struct prefix *)field)->length > 0, field);
    case KEY_NAME:
        return value_text(*(const char *const *)field);
    case KEY_INTERFACE:
        return value_name(*(const char *const *)field);
    case KEY_FLOW_GROUP:
        return prefix_json(rule->has_group, &rule->group);
    case KEY_FLOW_SOURCE:
        return prefix_json(rule->has_source, &rule->source);
    case KEY_FLOW:
        if (rule->deny != (strcmp(key->name, "deny") == 0))
            return json_null();
        return rule->has_group || rule->has_source ? section_json(policy, key, rule, NULL)
                                                   : json_string("any");
    case KEY_JOIN:
    case KEY_STATIC:
        object = section_json(policy, key, join, NULL);
        if (join->filter.mode == FILTER_EXCLUDE)
            json_object_del(object, "sources");
        if (join->filter.mode == FILTER_INCLUDE || join->filter.count == 0)
            json_object_del(object, "exclude");
        return object;
    case KEY_VLAN:
    case KEY_PORT:
    case KEY_BRIDGE:
        /* A VLAN is filled in, unless what it inherits depends on the bridge. */
        if (key->type == KEY_VLAN && policy->bridges.count == 0)
            return section_json(policy, key, &policy->vlans[item - policy->vlan_entries.items],
                                NULL);
        return section_json(policy, key, item->values, item);
    default:
        return section_json(policy, key, field, key->type == KEY_SECTION ? entry : NULL);
    }
}

/* An entry shows only the keys that it sets, since another entry may set the rest. */
static bool is_shown(const struct policy_entry *entry, const void *field)
{
    return !entry || entry->given[(const char *)field - (const char *)entry->values];
}

static struct key_list list_at(const struct key *key, const void *field)
{
    struct key_list held;

    if (key->type == KEY_RULE) {
        const struct rule_list *rules = *(const struct rule_list *const *)field;

        return rules ? (struct key_list){rules->count, rules->rules} : (struct key_list){0};
    }
    memcpy(&held, field, sizeof(held));
    return held;
}

static const void *item_at(const struct key *key, struct key_list list, size_t index)
{
    return (const char *)list.items +
           index * (key->type == KEY_RULE ? sizeof(struct rule) : key->item_size);
}

static json_t *list_json(const struct policy *policy, const struct key *key, const void *field,
                         const struct policy_entry *entry)
{
    json_t *list = json_array();

    if (key->type == KEY_VERSION) {
        for (unsigned version = key->min; version <= key->max; version++)
            if (*(const unsigned *)field & 1U << version)
                list = plus(list, value_count(version));
    } else if (key->type == KEY_QUERIER_ADDRESS) {
        const struct querier_policy *querier = field;

        for (enum family family = 0; family < FAMILY_COUNT; family++)
            if (querier->has_address[family] && is_shown(entry, &querier->has_address[family]))
                list = plus(list, value_address(&querier->address[family]));
    } else if (key->type == KEY_PATTERN) {
        for (size_t i = 0; entry && i < entry->pattern_count; i++)
            list = plus(list, value_text(entry->patterns[i]));
    } else {
        struct key_list held = list_at(key, field);

        for (size_t i = 0; i < held.count; i++)
            list = plus(list, value_json(policy, key, item_at(key, held, i), NULL));
    }
    return list;
}

static json_t *section_json(const struct policy *policy, const struct key *section,
                            const void *base, const struct policy_entry *entry)
{
    json_auto_t *object = json_object();

    for (const struct key *key = NULL; (key = key_next(section, key));) {
        const void *field = (const char *)base + key->offset;
        bool has_parts = key->type == KEY_SECTION || key->size == 0;
        json_auto_t *value = !has_parts && !is_shown(entry, field) ? json_null()
                             : key->max_items ? list_json(policy, key, field, entry)
                                              : value_json(policy, key, field, entry);

        if (value && entry && has_parts && json_object_size(value) + json_array_size(value) == 0)
            continue;
        if (!json_is_null(value) && json_object_set(object, key->name, value) < 0)
            return NULL;
    }
    return json_incref(object);
}
/* NOLINTEND(misc-no-recursion) */

json_t *policy_json(const struct policy *policy)
{
    return section_json(policy, &policy_root, policy, NULL);
}

json_t *policy_value_json(const struct policy *policy, const struct key *key, const void *base)
{
    return (key->max_items ? list_json : value_json)(policy, key, (const char *)base + key->offset,
                                                     NULL);
}

size_t policy_list_length(const struct key *key, const void *base)
{
    return list_at(key, (const char *)base + key->offset).count;
}

json_t *policy_item_json(const struct policy *policy, const struct key *key, const void *base,
                         size_t index)
{
    return value_json(policy, key,
                      item_at(key, list_at(key, (const char *)base + key->offset), index), NULL);
}

json_t *policy_member_json(const struct policy *policy, const struct key *key,
                           const struct policy_join *member)
{
    return value_json(policy, key, member, NULL);
}
