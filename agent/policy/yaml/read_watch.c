// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The entries of `watch`. */
#include "policy/yaml/reader.h"

bool read_name(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    const char **name = field;
    size_t length = strlen(text_of(node));

    if (length == 0 || length > POLICY_MAX_NAME_BYTES)
        return reader_refuse(reader, key, node, "a text of 1 to %u bytes", POLICY_MAX_NAME_BYTES);
    *name = arena_text(reader->file->arena, node->text, length);
    return *name != NULL;
}

bool read_watch(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct watch *watch = field;

    watch->silence = POLICY_DEFAULT_SILENCE;
    if (node->kind == NODE_SCALAR ? !read_group_prefix(reader, key->keys, node, &watch->groups)
                                  : !read_section(reader, key, node, watch))
        return false;

    enum family family = addr_family(&watch->groups.addr);

    if (!mapping_get(node, "source"))
        watch->sources = (struct prefix){addr_unspecified(family), 0};
    return addr_family(&watch->sources.addr) == family ||
           reader_error(reader, node, "no packet goes from %s to %s, give both in one family",
                        prefix_text(&watch->sources).text, prefix_text(&watch->groups).text);
}

static bool covers(const struct prefix *outer, const struct prefix *inner)
{
    return outer->length <= inner->length && prefix_contains(outer, &inner->addr);
}

bool store_watches(struct reader *reader, struct list *list, void *field)
{
    const struct watch *watches = list->items;

    for (size_t i = 0; !list->is_repeat && i < list->count; i++) {
        size_t first = 0;

        while (first < i && !(covers(&watches[first].groups, &watches[i].groups) &&
                              covers(&watches[first].sources, &watches[i].sources)))
            first++;
        if (first < i)
            reader_warning(reader, list->nodes[i],
                           "this entry can never match since the one on line %u comes first, "
                           "move it up or remove it",
                           list->nodes[first]->at.line);
    }
    return store_list(reader, list, field);
}
