// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The items of a list, of which one in the file may stand for several in the policy. */
#include "policy/yaml/reader.h"

struct list *list_as(const struct node *node, enum key_type type)
{
    struct list *list = node->lists;

    while (list && list->key->type != type)
        list = list->next;
    return list;
}

bool list_grow(struct reader *reader, struct list *list, size_t room)
{
    void *items = arena_alloc(reader->file->arena, room, list->item_size);
    struct node **nodes = arena_alloc(reader->diagnostics->arena, room, sizeof(struct node *));

    if (!items || !nodes)
        return false;
    if (list->count > 0) {
        memcpy(items, list->items, list->count * list->item_size);
        memcpy(nodes, list->nodes, list->count * sizeof(struct node *));
    }
    list->items = items;
    list->nodes = nodes;
    list->room = room;
    return true;
}

bool list_add(struct reader *reader, struct list *list, struct node *node, void *item)
{
    if (list->count == list->key->max_items)
        return reader_error(reader, list->node,
                            "%s has more than %u entries once its lists and ranges are written out",
                            list->key->name, list->key->max_items);
    if (list->count == list->room && !list_grow(reader, list, 2 * list->room))
        return false;
    memcpy((char *)list->items + list->count * list->item_size, item, list->item_size);
    list->nodes[list->count++] = node;
    return true;
}

bool may_spread(struct reader *reader, const struct node *node, uint64_t count)
{
    if (count > POLICY_MAX_SPREAD_ITEMS - reader->spread_items && count > 1)
        return reader_error(reader, node,
                            "this takes the file past the limit of %u entries that come of lists "
                            "and ranges, use prefixes or share a list through an alias",
                            POLICY_MAX_SPREAD_ITEMS);
    reader->spread_items += count > 1 ? count : 0;
    return true;
}

bool store_list(UNUSED struct reader *reader, struct list *list, void *field)
{
    memcpy(field, &(struct key_list){list->count, list->items}, sizeof(struct key_list));
    return true;
}
