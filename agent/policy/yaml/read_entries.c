// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The entries of `bridges`, `vlans` and `ports`, each of which notes the keys that it sets. */
#include <ctype.h>
#include <search.h>

#include "policy/yaml/reader.h"

/* The first entry that sets a key for a pattern. */
struct key_claim {
    const char *pattern;
    size_t offset;
    unsigned line;
};

static bool has_curly_quote(const char *text)
{
    return strstr(text, "\u201c") || strstr(text, "\u201d") || strstr(text, "\u2018") ||
           strstr(text, "\u2019");
}

bool read_pattern(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    const char **pattern = field;

    if (!*text_of(node) || strpbrk(node->text, " \t\n/"))
        return reader_refuse(reader, key, node,
                             key->levels == IN_BRIDGE
                                 ? "a bridge name, a glob, or a list such as [br0, \"vmbr*\"]"
                                 : "a port name, a glob, or a list such as [eth0, \"tap*\"]");
    if (has_curly_quote(node->text))
        return reader_refuse(reader, key, node, "a name in straight quotes, not curly ones");
    warn_of_pattern(reader, node);

    char *copy = arena_text(reader->file->arena, node->text, strlen(node->text));

    /* `replay` spells a sender's MAC in lower case. */
    for (char *next = copy; copy && is_mac(node->text) && *next; next++)
        *next = (char)(*next == '-' ? ':' : tolower((unsigned char)*next));
    *pattern = copy;
    return *pattern != NULL;
}

bool store_patterns(struct reader *reader, struct list *list, UNUSED void *field)
{
    bool of_bridges = list->key->levels == IN_BRIDGE;
    size_t *total = of_bridges ? &reader->bridge_patterns : &reader->port_patterns;

    if (*total > list->key->max_items)
        return false;
    *total += list->count;
    if (*total <= list->key->max_items)
        return store_list(reader, list, &reader->open.entry->pattern_count);
    return reader_error(reader, list->node, "the file is past the limit of %u %s names, use globs",
                        list->key->max_items, of_bridges ? "bridge" : "port");
}

static int compare_claims(const void *left, const void *right)
{
    const struct key_claim *a = left, *b = right;

    return ((int)a->offset - (int)b->offset) ?: strcmp(a->pattern, b->pattern);
}

/* Warns when "*", or the very same patterns, have set the key before. */
static void claim_key(struct reader *reader, const struct key *key, size_t offset)
{
    const struct policy_entry *entry = reader->open.entry;
    struct key_claim **everything =
        tfind(&(struct key_claim){"*", offset, 0}, &reader->claims, compare_claims);
    unsigned line = everything ? (*everything)->line : 0;
    bool applies = entry->pattern_count == 0;

    for (size_t i = 0; !everything && i < entry->pattern_count; i++) {
        struct key_claim *claim = arena_alloc(reader->diagnostics->arena, 1, sizeof(*claim)),
                         **first;

        if (!claim)
            return;
        *claim = (struct key_claim){entry->patterns[i], offset, reader->open.node->at.line};
        first = tsearch(claim, &reader->claims, compare_claims);
        applies |= !first || *first == claim;
        line = first ? (*first)->line : 0;
    }
    if (!applies)
        reader_warning(
            reader, reader->open.node,
            "this entry's '%s' can never apply since the entry on line %u sets it first, move "
            "it up or merge the two",
            key->name, line);
}

void entry_sets(struct reader *reader, const struct key *key, const void *field, size_t size)
{
    const struct policy_entry *entry = reader->open.entry;
    size_t offset = entry ? (uintptr_t)field - (uintptr_t)entry->values : 0;

    if (!entry || size == 0 || offset >= reader->open.size)
        return;
    memset(entry->given + offset, true, size);
    claim_key(reader, key, offset);
}

bool read_entry(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    size_t size = key->type == KEY_BRIDGE ? sizeof(struct policy)
                  : key->type == KEY_VLAN ? sizeof(struct vlan_policy)
                                          : sizeof(struct port_policy);
    const struct policy *level = reader->level;
    struct open_entry outer = reader->open;
    struct policy_entry *entry = field;
    bool valid;

    entry->line = node->at.line;
    entry->values = arena_alloc(reader->file->arena, 1, size);
    entry->given = arena_alloc(reader->file->arena, size, sizeof(bool));
    if (!entry->values || !entry->given)
        return false;
    /* What the entry inherits is there for the checks alone. */
    if (key->type != KEY_PORT)
        memcpy(entry->values, level, size);
    reader->level = key->type == KEY_BRIDGE ? entry->values : level;
    reader->open = (struct open_entry){entry, size, node};
    valid = read_section(reader, key, node, entry->values);
    reader->open = outer;
    reader->level = level;
    if (key->type == KEY_VLAN && level == reader->file)
        check_vlan(reader, level, entry->values, node, "");
    return valid;
}

bool spread_vlan(struct reader *reader, struct list *list, struct node *node, void *item)
{
    struct policy_entry *entry = item;
    const struct vlan_policy *given = entry->values;
    struct vlan_set vlans;

    if (!may_spread(reader, node, vlans_of(mapping_get(node, "id"), &vlans)))
        return false;
    vlan_set_for_each (vlan, &vlans) {
        struct vlan_policy *values = arena_alloc(reader->file->arena, 1, sizeof(*values));

        if (!values)
            return false;
        *values = *given;
        values->id = vlan;
        entry->values = values;
        if (!list_add(reader, list, node, entry))
            return false;
    }
    return true;
}

static unsigned id_of(const struct policy_entry *entry)
{
    return ((const struct vlan_policy *)entry->values)->id;
}

static int compare_vlans(const void *a, const void *b)
{
    return (int)id_of(a) - (int)id_of(b);
}

bool store_vlans(struct reader *reader, struct list *list, void *field)
{
    const struct policy_entry *entries = list->items;
    const bool *blamed = NULL;
    unsigned lines[VLAN_COUNT] = {0};

    for (size_t i = 0; !list->is_repeat && i < list->count; i++) {
        unsigned id = id_of(&entries[i]);

        if (!lines[id]) {
            lines[id] = entries[i].line;
        } else if (entries[i].given != blamed) { /* once for all VLANs of an entry */
            blamed = entries[i].given;
            reader_error(reader, list->nodes[i],
                         "VLAN %u is repeated, give it in either this entry or the one on line %u",
                         id, lines[id]);
        }
    }
    qsort(list->items, list->count, sizeof(*entries), compare_vlans);
    return store_list(reader, list, field);
}
