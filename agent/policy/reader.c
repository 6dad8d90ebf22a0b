// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "policy/reader.h"

#include <ctype.h>
#include <stdarg.h>

#define MAX_KEYS 16

bool word_equal(const char *text, const char *word)
{
    for (; *word; text++, word++)
        if (tolower((unsigned char)*text) != *word && !(*text == '_' && *word == '-'))
            return false;
    return *text == '\0';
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
    reader_error(reader, node, "%s cannot be %s, it takes %s", key->name,
                 node->kind == NODE_SCALAR ? quote(node->text).text
                 : node->count             ? kind
                                           : "empty",
                 wanted);
    return false;
}

static bool is_word(const struct node *node, const char *word)
{
    return node->kind == NODE_SCALAR && word_equal(node->text, word);
}

/* A syntax error can leave a last key without its value. */
static bool is_pair(const struct node_item *item)
{
    return item && item->next;
}

/* `single` is the storage for a value that stands for a list of one. */
static const struct node_item *items_of(struct node *node, struct node_item *single)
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
        if (is_word(pair->node, name))
            return pair->next->node;
    for (const struct node_item *pair = mapping->items; is_pair(pair); pair = pair->next->next) {
        if (!is_word(pair->node, "<<"))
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

static bool holds_anchors(const struct reader *reader, const struct key *section, const char *name)
{
    return section->keys == reader->top_keys && tolower((unsigned char)name[0]) == 'x' &&
           (name[1] == '-' || name[1] == '_');
}

static bool check_key(struct reader *reader, const struct key *section, struct node *name,
                      const struct node *seen[MAX_KEYS])
{
    if (name->kind != NODE_SCALAR) {
        if (name->kind != NODE_BROKEN)
            reader_error(reader, name, "this key is not a word, %s takes %s", section->name,
                         choices_of_keys(section->keys).text);
        return false;
    }
    for (size_t i = 0; i < MAX_KEYS && section->keys[i].name; i++) {
        if (!word_equal(name->text, section->keys[i].name))
            continue;
        if (!seen[i]) {
            seen[i] = name;
            return true;
        }
        reader_error(reader, name, "the key %s is repeated, merge it with the one on line %u",
                     quote(name->text).text, seen[i]->at.line);
        return false;
    }
    if (holds_anchors(reader, section, name->text))
        return true;
    report_unknown_key(reader, section, name);
    name->kind = NODE_BROKEN; /* spares each alias the search for a suggestion */
    return false;
}

/* NOLINTNEXTLINE(misc-no-recursion): POLICY_MAX_DEPTH bounds it */
static bool check_keys(struct reader *reader, const struct key *section, const struct node *mapping)
{
    const struct node *seen[MAX_KEYS] = {0};
    struct node_item single;
    bool valid = true;

    if (mapping->kind != NODE_MAPPING)
        return reader_refuse(reader, &(struct key){.name = "<<"}, mapping,
                             "an alias of a mapping, or a list of them");
    for (const struct node_item *pair = mapping->items; is_pair(pair); pair = pair->next->next) {
        if (diagnostics_full(reader->diagnostics))
            return false;
        if (!is_word(pair->node, "<<")) {
            valid &= check_key(reader, section, pair->node, seen);
            continue;
        }
        for (const struct node_item *item = items_of(pair->next->node, &single); item;
             item = item->next)
            valid &= check_keys(reader, section, item->node);
    }
    return valid;
}

bool read_section(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    bool keys_known, valid = true;

    if (node->kind != NODE_MAPPING)
        return reader_refuse(reader, key, node, "'key: value' pairs with the keys %s",
                             choices_of_keys(key->keys).text);
    keys_known = check_keys(reader, key, node);
    for (const struct key *member = key->keys; member->name; member++) {
        struct node *value = mapping_get(node, member->name);

        if (value && (value->kind != NODE_EMPTY || member->presence != KEY_SECTION)) {
            valid &= member->read(reader, member, value, (char *)field + member->offset);
        } else if (member->presence == KEY_REQUIRED) {
            /* An unknown key is most likely this one, misspelt. */
            if (keys_known && !reader->cut_short)
                reader_error(reader, node, "this entry of %s has no '%s', add one", key->name,
                             member->name);
            valid = false;
        }
    }
    return valid && keys_known;
}

struct list read_list(struct reader *reader, const struct key *key, struct node *node,
                      read_fn *read_item, size_t item_size)
{
    size_t room = node->kind == NODE_LIST ? node->count : 1;
    struct list list = {0};
    struct node_item single;

    if (room > key->max) {
        reader_error(reader, node, "%s has %zu entries, the limit is %u", key->name, room,
                     key->max);
        return list;
    }
    list.items = arena_alloc(reader->policy->arena, room, item_size);
    if (!list.items)
        return list;
    list.valid = true;
    for (const struct node_item *item = items_of(node, &single); item; item = item->next) {
        void *place = (char *)list.items + list.count * item_size;

        if (item->node->kind == NODE_EMPTY)
            continue;
        memset(place, 0, item_size);
        if (!diagnostics_full(reader->diagnostics) && read_item(reader, key, item->node, place))
            list.count++;
        else
            list.valid = false;
    }
    if (list.valid && (list.count < key->min || node->kind == NODE_EMPTY)) {
        reader_error(reader, node, "%s is empty, give it a value%s", key->name,
                     key->presence == KEY_REQUIRED ? "" : " or remove the key");
        list.valid = false;
    }
    return list;
}

struct reading *reader_recall(struct reader *reader, struct node *node, read_fn *read_item)
{
    struct reading *reading;

    for (reading = node->readings; reading; reading = reading->next)
        if (reading->read_item == read_item)
            return reading;
    reading = arena_alloc(reader->diagnostics->arena, 1, sizeof(*reading));
    if (reading) {
        *reading = (struct reading){.next = node->readings, .read_item = read_item};
        node->readings = reading;
    }
    return reading;
}

struct list read_shared_list(struct reader *reader, const struct key *key, struct node *node,
                             read_fn *read_item, size_t item_size)
{
    struct reading *reading = reader_recall(reader, node, read_item);

    if (!reading)
        return (struct list){0};
    /* Whether an empty list will do depends on the key. */
    if (!reading->done || (reading->list.count == 0 && reading->list.valid))
        reading->list = read_list(reader, key, node, read_item, item_size);
    reading->done = true;
    return reading->list;
}
