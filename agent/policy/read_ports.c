// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The `ports` list. */
#include <net/if.h>
#include <search.h>

#include "policy/ports.h"
#include "policy/reader.h"

/* The keys that the entries so far set for one pattern, by the line that does. */
struct claim {
    const char *pattern;
    unsigned lines[PORT_KEY_COUNT];
};

static bool has_curly_quote(const char *text)
{
    return strstr(text, "\u201c") || strstr(text, "\u201d") || strstr(text, "\u2018") ||
           strstr(text, "\u2019");
}

static bool read_pattern(struct reader *reader, const struct key *key, struct node *node,
                         void *field)
{
    const char **pattern = field;

    if (node->kind != NODE_SCALAR || !*node->text || strpbrk(node->text, " \t\n/"))
        return reader_refuse(reader, key, node,
                             "a port name, a glob, or a list such as [eth0, \"tap*\"]");
    if (has_curly_quote(node->text))
        return reader_refuse(reader, key, node, "a name in straight quotes, not curly ones");
    if (!strpbrk(node->text, "*?[\\") && strlen(node->text) >= IFNAMSIZ)
        reader_warning(reader, node,
                       "%s can never match, a port's name has at most %d bytes and its "
                       "alternative names do not count",
                       quote(node->text).text, IFNAMSIZ - 1);
    else if (strchr(node->text, ','))
        reader_warning(reader, node, "%s is one name with a comma in it, a list goes in [ ]",
                       quote(node->text).text);
    *pattern = arena_text(reader->policy->arena, node->text, strlen(node->text));
    return *pattern != NULL;
}

bool read_patterns(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct port_entry *entry = field;
    struct list list;

    if (reader->pattern_count > POLICY_MAX_PATTERNS)
        return false;
    list = read_list(reader, key, node, read_pattern, sizeof(const char *));
    entry->patterns = list.items;
    entry->pattern_count = list.count;
    reader->pattern_count += list.count;
    if (reader->pattern_count <= POLICY_MAX_PATTERNS)
        return list.valid;
    reader_error(reader, node, "the file is past the limit of %u port names, use globs",
                 POLICY_MAX_PATTERNS);
    return false;
}

static int compare_claims(const void *a, const void *b)
{
    return strcmp(((const struct claim *)a)->pattern, ((const struct claim *)b)->pattern);
}

static struct claim *claim_for(struct reader *reader, const char *pattern)
{
    struct claim *claim = arena_alloc(reader->diagnostics->arena, 1, sizeof(*claim));
    struct claim **found;

    if (!claim)
        return NULL;
    claim->pattern = pattern;
    found = tsearch(claim, &reader->claims, compare_claims);
    return found ? *found : NULL;
}

/* Warns when "*", or the very same patterns, have set the key before. */
static void claim_key(struct reader *reader, const struct port_entry *entry, enum port_key index,
                      const struct key *key, const struct node *node)
{
    const struct claim *everything = claim_for(reader, "*");
    unsigned line = everything ? everything->lines[index] : 0;
    bool applies = false;

    if (line == 0) {
        for (size_t i = 0; i < entry->pattern_count; i++) {
            struct claim *claim = claim_for(reader, entry->patterns[i]);

            if (!claim)
                return;
            applies |= claim->lines[index] == 0;
            if (claim->lines[index] == 0)
                claim->lines[index] = node->at.line;
            line = claim->lines[index];
        }
    }
    if (!applies)
        reader_warning(
            reader, node,
            "this entry's '%s' can never apply since the entry on line %u sets it first, move "
            "it up or merge the two",
            key->name, line);
}

static bool read_port(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct port_entry *entry = field;

    if (!read_section(reader, key, node, entry))
        return false;
    for (enum port_key index = PORT_KEY_MATCH + 1; index < PORT_KEY_COUNT; index++) {
        const struct node *value = mapping_get(node, key->keys[index].name);

        if (value && value->kind != NODE_EMPTY) {
            entry->given |= 1U << index;
            claim_key(reader, entry, index, &key->keys[index], node);
        }
    }
    return true;
}

bool read_ports(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct list list = read_list(reader, key, node, read_port, sizeof(struct port_entry));
    struct policy *policy = field;

    tdestroy(reader->claims, arena_keep);
    reader->claims = NULL;
    policy->port_entries = list.items;
    policy->port_entry_count = list.count;
    return list.valid;
}
