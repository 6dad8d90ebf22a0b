// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "policy/yaml/reader.h"

#include <ctype.h>
#include <search.h>
#include <stdarg.h>

static const struct {
    read_fn *read;
    store_fn *store;   /* unless it is store_list */
    size_t item_size;  /* unless the policy holds the items as they are read */
    spread_fn *spread; /* unless it is list_add */
} types[KEY_TYPE_COUNT] = {
    [KEY_SECTION] = {.read = read_section},
    [KEY_BOOL] = {.read = read_bool},
    [KEY_WORD] = {.read = read_word},
    [KEY_NUMBER] = {.read = read_number},
    [KEY_LIMIT] = {.read = read_limit},
    [KEY_DURATION] = {.read = read_duration},
    [KEY_VERSION] = {read_version, store_versions, .item_size = sizeof(unsigned)},
    [KEY_LISTEN] = {.read = read_listen},
    [KEY_PATTERN] = {read_pattern, store_patterns, .item_size = sizeof(const char *)},
    [KEY_GROUP] = {.read = read_group},
    [KEY_SOURCE] = {read_source, .store = store_sources},
    [KEY_GROUP_PREFIX] = {.read = read_group_prefix},
    [KEY_SSM_RANGE] = {read_ssm_range, store_ssm_ranges, .item_size = sizeof(struct ssm_range)},
    [KEY_QUERIER_ADDRESS] = {read_querier_address, store_querier_addresses,
                             .item_size = sizeof(struct addr)},
    [KEY_MAPPING] = {read_mapping, .store = store_mappings},
    [KEY_JOIN] = {read_member, .spread = spread_member},
    [KEY_STATIC] = {read_member, .spread = spread_member},
    [KEY_RULE] = {read_rule, store_rules, sizeof(struct rule), spread_rule},
    [KEY_FLOW] = {.read = read_flow},
    [KEY_FLOW_GROUP] = {.read = read_flow_group},
    [KEY_FLOW_SOURCE] = {.read = read_flow_source},
    [KEY_VLAN_IDS] = {.read = read_vlan_ids},
    [KEY_VLAN] = {read_entry, store_vlans, .spread = spread_vlan},
    [KEY_PORT] = {.read = read_entry},
    [KEY_BRIDGE] = {.read = read_entry},
    [KEY_UPSTREAM] = {.read = read_upstream},
    [KEY_INTERFACE] = {.read = read_interface},
    [KEY_NETWORK] = {.read = read_source_prefix},
    [KEY_WATCH] = {read_watch, .store = store_watches},
    [KEY_SOURCE_PREFIX] = {.read = read_source_prefix},
    [KEY_NAME] = {.read = read_name},
};

bool word_equal(const char *text, const char *word)
{
    for (; *word; text++, word++)
        if (tolower((unsigned char)*text) != *word && !(*text == '_' && *word == '-'))
            return false;
    return *text == '\0';
}

const char *text_of(const struct node *node)
{
    return node->kind == NODE_SCALAR ? node->text : "";
}

bool reader_refuse(struct reader *reader, const struct key *key, const struct node *node,
                   const char *format, ...)
{
    const char *kind = node->kind == NODE_LIST ? "a list" : "a mapping";
    char wanted[384];
    va_list arguments;

    if (node->kind == NODE_BROKEN)
        return false;
    va_start(arguments, format);
    vsnprintf(wanted, sizeof(wanted), format, arguments);
    va_end(arguments);
    return reader_error(reader, node, "%s cannot be %s, it takes %s", key->name,
                        node->kind == NODE_SCALAR ? quote(node->text).text
                        : node->count             ? kind
                                                  : "empty",
                        wanted);
}

/* A syntax error can leave a last key without its value. */
static bool is_pair(const struct node_item *item)
{
    return item && item->next;
}

const struct node_item *items_of(struct node *node, struct node_item *single)
{
    *single = (struct node_item){.node = node};
    return node->kind == NODE_LIST ? node->items : single;
}

/* NOLINTNEXTLINE(misc-no-recursion): POLICY_MAX_DEPTH bounds it */
struct node *mapping_get(const struct node *mapping, const char *name)
{
    struct node_item single;

    if (!mapping || mapping->kind != NODE_MAPPING)
        return NULL;
    for (const struct node_item *pair = mapping->items; is_pair(pair); pair = pair->next->next)
        if (word_equal(text_of(pair->node), name))
            return pair->next->node;
    for (const struct node_item *pair = mapping->items; is_pair(pair); pair = pair->next->next) {
        if (!word_equal(text_of(pair->node), "<<"))
            continue;
        for (const struct node_item *item = items_of(pair->next->node, &single); item;
             item = item->next) {
            struct node *value = mapping_get(item->node, name);

            if (value)
                return value;
        }
    }
    return NULL;
}

static bool check_key(struct reader *reader, const struct key *section, struct node *name,
                      const struct node *seen[KEYS_IN_TABLE_MAX])
{
    const struct key *key = key_named(section, text_of(name));
    const struct node **first = key ? &seen[key - section->keys] : NULL;

    if (name->kind != NODE_SCALAR)
        return name->kind != NODE_BROKEN &&
               reader_error(reader, name, "this key is not a word, %s takes %s", section->name,
                            choices_of_keys(section).text);
    if (first && *first)
        return reader_error(reader, name,
                            "the key %s is repeated, merge it with the one on line %u",
                            quote(name->text).text, (*first)->at.line);
    if (first) {
        *first = name;
        return true;
    }
    if (section == &policy_root && tolower((unsigned char)name->text[0]) == 'x' &&
        (name->text[1] == '-' || name->text[1] == '_'))
        return true; /* a place for anchors */
    report_unknown_key(reader, section, name);
    name->kind = NODE_BROKEN; /* spares each alias the search for a suggestion */
    return false;
}

/* NOLINTNEXTLINE(misc-no-recursion): POLICY_MAX_DEPTH bounds it */
static bool check_keys(struct reader *reader, const struct key *section, const struct node *mapping)
{
    const struct node *seen[KEYS_IN_TABLE_MAX] = {0};
    struct node_item single;
    bool valid = true;

    if (mapping->kind != NODE_MAPPING)
        return reader_refuse(reader, &(struct key){.name = "<<"}, mapping,
                             "an alias of a mapping, or a list of them");
    for (const struct node_item *pair = mapping->items; is_pair(pair); pair = pair->next->next) {
        if (diagnostics_full(reader->diagnostics))
            return false;
        if (!word_equal(text_of(pair->node), "<<")) {
            valid &= check_key(reader, section, pair->node, seen);
            continue;
        }
        for (const struct node_item *item = items_of(pair->next->node, &single); item;
             item = item->next)
            valid &= check_keys(reader, section, item->node);
    }
    return valid;
}

static void read_items(struct reader *reader, const struct key *key, struct node *node,
                       struct list *list)
{
    size_t size = list->item_size = types[key->type].item_size ?: key->item_size;
    void *place = arena_alloc(reader->diagnostics->arena, 1, size);
    void *outer_claims = reader->claims;
    struct node_item single;

    list->valid = place && list_grow(reader, list, node->kind == NODE_LIST ? node->count : 1);
    if (!list->valid)
        return;
    reader->claims = NULL;
    for (const struct node_item *item = items_of(node, &single); item; item = item->next)
        if (item->node->kind != NODE_EMPTY)
            list->valid &= !diagnostics_full(reader->diagnostics) &&
                           types[key->type].read(reader, key, item->node, memset(place, 0, size)) &&
                           (types[key->type].spread ?: list_add)(reader, list, item->node, place);
    tdestroy(reader->claims, arena_keep);
    reader->claims = outer_claims;
}

/* One value is a list of one. */
static bool read_list(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct list *list = list_as(node, key->type);

    if (node->kind == NODE_LIST && node->count > key->max_items)
        return reader_error(reader, node, "%s has %u entries, the limit is %u", key->name,
                            node->count, key->max_items);
    if (list) {
        list->is_repeat = true;
        list->key = key;
    } else {
        list = arena_alloc(reader->diagnostics->arena, 1, sizeof(*list));
        if (!list)
            return false;
        *list = (struct list){.key = key, .node = node, .next = node->lists};
        node->lists = list;
        read_items(reader, key, node, list);
    }
    if (list->valid && list->count < key->min_items)
        return reader_error(reader, node, "%s is empty, give it a value%s", key->name,
                            key->required ? "" : " or remove the key");
    return list->items && (types[key->type].store ?: store_list)(reader, list, field) &&
           list->valid;
}

static bool read_value(struct reader *reader, const struct key *key, struct node *node, void *base)
{
    void *field = (char *)base + key->offset;

    if (key->type != KEY_SECTION)
        entry_sets(reader, key, field, key->size);
    return (key->max_items ? read_list : types[key->type].read)(reader, key, node, field);
}

/* An empty `sources` is an error, since leaving it out would ask for every source. */
static bool counts_as_left_out(const struct key *key, const struct node *node)
{
    return node->kind == NODE_EMPTY && !key->required &&
           !((key->type == KEY_SOURCE || key->type == KEY_NETWORK) && key->min_items) &&
           (key->max_items || key->type == KEY_SECTION || key->type == KEY_LISTEN);
}

bool read_section(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    bool keys_known, valid = true;

    if (node->kind != NODE_MAPPING)
        return reader_refuse(reader, key, node, "'key: value' pairs with the keys %s",
                             choices_of_keys(key).text);
    keys_known = check_keys(reader, key, node);
    for (const struct key *member = NULL; (member = key_next(key, member));) {
        struct node *value = mapping_get(node, member->name);

        if (value && !counts_as_left_out(member, value)) {
            valid &= read_value(reader, member, value, field);
        } else if (member->required) {
            /* An unknown key is most likely this one, misspelt. */
            if (keys_known && !reader->cut_short)
                reader_error(reader, node, "this entry of %s has no '%s', add one", key->name,
                             member->name);
            valid = false;
        }
    }
    return valid && keys_known;
}

/* NOLINTNEXTLINE(misc-no-recursion): the table's depth bounds it */
static void read_defaults(struct reader *reader, const struct key *section, void *base)
{
    for (const struct key *key = NULL; (key = key_next(section, key));) {
        if (key->type == KEY_SECTION) {
            read_defaults(reader, key, (char *)base + key->offset);
        } else if (key->type == KEY_PORT) {
            read_defaults(reader, key, &reader->file->port_defaults);
        } else if (key->initial) {
            struct document document =
                document_parse(reader->diagnostics, key->initial, strlen(key->initial));

            if (document.root)
                read_value(reader, key, document.root, base);
            document_free(&document);
        }
    }
}

void read_policy(struct reader *reader, struct node *root)
{
    struct policy *file = reader->file;
    struct policy_entry top = {.values = file};

    file->given = top.given = arena_alloc(file->arena, sizeof(*file), sizeof(bool));
    read_defaults(reader, &policy_root, file);
    if (!root || root->kind == NODE_EMPTY || !top.given)
        return;
    reader->open = (struct open_entry){&top, sizeof(*file), root};
    read_section(reader, &policy_root, root, file);
    reader->open = (struct open_entry){0};
    check_vlan(reader, reader->file, &reader->file->defaults, root, "");
    check_resolved(reader, root);
    if (reader->diagnostics->errors == 0)
        check_proxy(reader, mapping_get(root, "proxy"));
}
