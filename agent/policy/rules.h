// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* First-match rules over (source prefix, group prefix), and their form for a prefix trie. */
#pragma once

#include "base/addr.h"

struct rule {
    bool deny;
    bool has_group; /* an absent prefix matches both families */
    bool has_source;
    struct prefix group;
    struct prefix source;
    unsigned line;
};

struct rule_list {
    size_t count;
    const struct rule *rules;
    const struct rule_index *index; /* keeps the look-ups below independent of the count */
};

struct policy_arena;

/* Indexes `rules`, which must outlive the list. `covered_by` has a place for each rule, and gets an
 * earlier rule that leaves it nothing to match, or NULL. Returns NULL when out of memory. */
const struct rule_list *rules_compile(struct policy_arena *arena, const struct rule *rules,
                                      size_t count, const struct rule **covered_by);

/* The deciding rule, or NULL, which allows. A link-scope group is matched only by rules whose
 * group prefix lies inside the link scope. `list` may be NULL. */
const struct rule *rules_match(const struct rule_list *list, const struct addr *source,
                               const struct addr *group);
/* The rule that shuts the whole group: a deny for any source with no allow for a source of the
 * group before it. NULL if some source may pass. */
const struct rule *rules_deny_group(const struct rule_list *list, const struct addr *group);

/*
 * The trie form has at most a fixed number of entries per rule. Nodes are numbered from 0, and
 * each is a longest-prefix table. A packet starts at node `family + 2 * link_scope` and looks up
 * its group; while the entry found has a `next`, it looks up its source in that node. Of the rules
 * met on the way, the earliest in the list decides. A miss ends the walk.
 */
#define RULE_ROOT_NODES 4
#define RULE_TRIE_ENTRIES_PER_RULE 3

struct rule_trie_entry {
    unsigned node;
    struct prefix prefix;
    const struct rule *rule; /* points into the list; NULL for none */
    unsigned next;           /* 0 for none; a walk visits at most 130 nodes */
};

unsigned rules_trie_node_count(const struct rule_list *list);
/* Stops at, and returns, the first result of `visit` that is not 0. */
int rules_trie_for_each(const struct rule_list *list,
                        int (*visit)(void *context, const struct rule_trie_entry *entry),
                        void *context);
