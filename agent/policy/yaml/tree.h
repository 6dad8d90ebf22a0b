// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Builds a document from libyaml's events. */
#pragma once

#include <yaml.h>

#include "policy/bounds.h"
#include "policy/yaml/document.h"

struct tree {
    struct diagnostics *diagnostics;
    struct policy_arena *arena;
    struct node *root;
    struct node *latest_scalar;
    void *anchors;
    unsigned values, expanded_values;
    unsigned depth;
    struct {
        struct node *node;
        struct node_item **tail;
        const char *anchor;
    } open[POLICY_MAX_DEPTH];
};

static inline struct position position_of(yaml_mark_t mark)
{
    return (struct position){(unsigned)mark.line + 1, (unsigned)mark.column + 1};
}

/* False past a limit, and when out of memory. */
bool tree_add_event(struct tree *tree, const yaml_event_t *event);
/* Closes what a syntax error left open. */
void tree_cut_short(struct tree *tree);
