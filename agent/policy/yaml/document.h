// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The YAML of a policy file as a tree of bounded size, in which an alias shares its anchor's node.
 */
#pragma once

#include "policy/yaml/diagnostics.h"

enum node_kind {
    NODE_EMPTY,
    NODE_SCALAR,
    NODE_LIST,
    NODE_MAPPING, /* its items are keys and values in turn */
    NODE_BROKEN,  /* an error was reported here already */
};

struct node_item {
    struct node *node;
    struct node_item *next;
};

struct node {
    enum node_kind kind;
    struct position at;
    unsigned count;
    unsigned weight; /* values in it and */
    unsigned height; /* levels, with aliases expanded */
    union {
        const char *text; /* trimmed */
        struct node_item *items;
    };
    struct list *lists; /* what the reader made of it */
};

struct document {
    struct policy_arena *arena;
    struct node *root; /* NULL when there is nothing to read */
    bool cut_short;    /* by a syntax error, so that a missing key may well be in the file */
};

struct document document_parse(struct diagnostics *diagnostics, const void *bytes, size_t size);
void document_free(struct document *document);
