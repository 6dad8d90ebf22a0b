// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "policy/yaml/tree.h"

#include <ctype.h>
#include <search.h>

#include "policy/yaml/text.h"

struct anchor {
    const char *name;
    struct node *node;
};

static int compare_anchors(const void *a, const void *b)
{
    return strcmp(((const struct anchor *)a)->name, ((const struct anchor *)b)->name);
}

static const char *keep_name(struct tree *tree, const yaml_char_t *name)
{
    return name ? arena_text(tree->arena, (const char *)name, strlen((const char *)name)) : NULL;
}

static bool define_anchor(struct tree *tree, const char *name, struct node *node)
{
    struct anchor *anchor = arena_alloc(tree->arena, 1, sizeof(*anchor));
    struct anchor **found;

    if (!anchor)
        return false;
    anchor->name = name;
    found = tsearch(anchor, &tree->anchors, compare_anchors);
    if (!found) {
        arena_set_failed(tree->arena);
        return false;
    }
    (*found)->node = node;
    return true;
}

static bool fits_depth(struct tree *tree, struct position at, unsigned height)
{
    if (tree->depth + height <= POLICY_MAX_DEPTH)
        return true;
    return diagnose_error(tree->diagnostics, at,
                          "the nesting is deeper than the limit of %u levels, a policy needs 8",
                          POLICY_MAX_DEPTH);
}

static bool count_value(struct tree *tree, struct position at, unsigned weight)
{
    tree->expanded_values += weight;
    if (++tree->values > POLICY_MAX_VALUES)
        return diagnose_error(
            tree->diagnostics, at,
            "the file holds more than the limit of %u values, use prefixes and globs "
            "to shorten it",
            POLICY_MAX_VALUES);
    if (tree->expanded_values > POLICY_MAX_EXPANDED_VALUES)
        return diagnose_error(
            tree->diagnostics, at,
            "aliases expand to more than the limit of %u values, let one entry match "
            "many ports instead",
            POLICY_MAX_EXPANDED_VALUES);
    return true;
}

/* Puts a complete node in its place. An anchor counts from here on, so no alias makes a loop. */
static bool attach(struct tree *tree, struct node *node, const char *anchor)
{
    struct node_item *item;
    struct node *parent;

    if (anchor && !define_anchor(tree, anchor, node))
        return false;
    if (tree->depth == 0) {
        if (!tree->root || tree->root->kind == NODE_EMPTY)
            tree->root = node;
        else if (node->kind != NODE_EMPTY)
            diagnose_error(tree->diagnostics, node->at,
                           "a second document begins here, remove the --- line above it");
        return true;
    }
    item = arena_alloc(tree->arena, 1, sizeof(*item));
    if (!item)
        return false;
    item->node = node;
    *tree->open[tree->depth - 1].tail = item;
    tree->open[tree->depth - 1].tail = &item->next;
    parent = tree->open[tree->depth - 1].node;
    parent->count++;
    parent->weight += node->weight;
    if (parent->height <= node->height)
        parent->height = node->height + 1;
    return true;
}

static struct node *new_node(struct tree *tree, enum node_kind kind, const yaml_event_t *event)
{
    struct position at = position_of(event->start_mark);
    struct node *node =
        count_value(tree, at, 1) ? arena_alloc(tree->arena, 1, sizeof(*node)) : NULL;

    if (node)
        *node = (struct node){.kind = kind, .at = at, .weight = 1};
    return node;
}

static bool tag_is_known(struct tree *tree, const struct node *node, const yaml_char_t *tag)
{
    static const char standard[] = "tag:yaml.org,2002:";

    if (!tag || strncmp((const char *)tag, standard, sizeof(standard) - 1) == 0)
        return true;
    return diagnose_error(tree->diagnostics, node->at,
                          "YAML reads a leading ! as a tag, remove it or put the value in quotes");
}

static bool is_null_word(const char *text)
{
    return !*text || strcmp(text, "~") == 0 || strcasecmp(text, "null") == 0;
}

static bool add_scalar(struct tree *tree, const yaml_event_t *event)
{
    struct node *node = new_node(tree, NODE_BROKEN, event);
    const char *text = (const char *)event->data.scalar.value;
    size_t length = event->data.scalar.length;

    if (!node)
        return false;
    for (; length && isspace((unsigned char)*text); length--)
        text++;
    while (length && isspace((unsigned char)text[length - 1]))
        length--;

    if (length > POLICY_MAX_VALUE_BYTES)
        diagnose_error(tree->diagnostics, node->at,
                       "%s is longer than the limit of %u bytes, write one value at a time",
                       quote(text).text, POLICY_MAX_VALUE_BYTES);
    else if (memchr(text, 0, length) || strstr(text, TEXT_REPLACEMENT))
        diagnose_error(
            tree->diagnostics, node->at,
            "%s holds a byte that is not UTF-8 text, remove it or save the file as UTF-8",
            quote(text).text);
    else if (tag_is_known(tree, node, event->data.scalar.tag))
        node->kind = event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE && is_null_word(text)
                         ? NODE_EMPTY
                         : NODE_SCALAR;
    if (node->kind == NODE_SCALAR && !(node->text = arena_text(tree->arena, text, length)))
        return false;
    tree->latest_scalar = node;
    return attach(tree, node, keep_name(tree, event->data.scalar.anchor));
}

static bool add_alias(struct tree *tree, const yaml_event_t *event)
{
    struct anchor wanted = {.name = (const char *)event->data.alias.anchor};
    struct anchor **found = tfind(&wanted, &tree->anchors, compare_anchors);
    struct position at = position_of(event->start_mark);
    struct node *node;

    if (found)
        return count_value(tree, at, (*found)->node->weight) &&
               fits_depth(tree, at, (*found)->node->height) && attach(tree, (*found)->node, NULL);
    diagnose_error(tree->diagnostics, at,
                   "an unquoted * starts an alias and no anchor %s is complete before it, put a "
                   "glob in quotes: \"*%.32s\"",
                   quote(wanted.name).text, wanted.name);
    node = new_node(tree, NODE_BROKEN, event);
    return node && attach(tree, node, NULL);
}

static bool open_node(struct tree *tree, enum node_kind kind, const yaml_event_t *event,
                      const yaml_char_t *anchor, const yaml_char_t *tag)
{
    struct node *node = new_node(tree, kind, event);

    if (!node || !fits_depth(tree, node->at, 1))
        return false;
    tag_is_known(tree, node, tag);
    node->height = 1;
    tree->open[tree->depth].node = node;
    tree->open[tree->depth].tail = &node->items;
    tree->open[tree->depth].anchor = keep_name(tree, anchor);
    tree->depth++;
    return true;
}

static bool close_node(struct tree *tree)
{
    tree->depth--;
    return attach(tree, tree->open[tree->depth].node, tree->open[tree->depth].anchor);
}

bool tree_add_event(struct tree *tree, const yaml_event_t *event)
{
    tree->latest_scalar = NULL;
    switch (event->type) {
    case YAML_SCALAR_EVENT:
        return add_scalar(tree, event);
    case YAML_ALIAS_EVENT:
        return add_alias(tree, event);
    case YAML_SEQUENCE_START_EVENT:
        return open_node(tree, NODE_LIST, event, event->data.sequence_start.anchor,
                         event->data.sequence_start.tag);
    case YAML_MAPPING_START_EVENT:
        return open_node(tree, NODE_MAPPING, event, event->data.mapping_start.anchor,
                         event->data.mapping_start.tag);
    case YAML_SEQUENCE_END_EVENT:
    case YAML_MAPPING_END_EVENT:
        return close_node(tree);
    default:
        return true;
    }
}

void tree_cut_short(struct tree *tree)
{
    /* It may have swallowed the start of the faulty line. */
    if (tree->latest_scalar)
        tree->latest_scalar->kind = NODE_BROKEN;
    while (tree->depth > 0) {
        struct node *node = tree->open[tree->depth - 1].node;

        if (node->count == 0)
            node->kind = NODE_BROKEN;
        close_node(tree);
    }
}
