// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reads a document into a policy, led by the key tables of keys.c. A reader reports what is wrong
 * and carries on, so that one run finds every error. */
#pragma once

#include "policy/bounds.h"
#include "policy/document.h"

struct reader {
    struct diagnostics *diagnostics;
    struct policy *policy;
    const struct key *top_keys;
    bool cut_short;
    size_t pattern_count;
    void *claims;
    unsigned vlan_lines[VLAN_COUNT]; /* where each id was given */
};

struct key;

/* Returns whether `field` now holds what the file says. */
typedef bool read_fn(struct reader *reader, const struct key *key, struct node *node, void *field);

enum key_presence {
    KEY_OPTIONAL,
    KEY_REQUIRED,
    KEY_SECTION, /* with nothing after it, it is as if left out */
};

/* A table of keys ends with an empty one. Keys are read in the table's order. */
struct key {
    const char *name;
    read_fn *read;
    size_t offset;
    enum key_presence presence;
    unsigned min, max; /* of a number, of milliseconds, or of the items of a list */
    const char *const *words;
    const struct key *keys; /* of a section, or of each item of a list */
};

struct list {
    size_t count;
    void *items;
    bool valid;
};

#define reader_error(reader, node, ...) \
    diagnose_error((reader)->diagnostics, (node)->at, __VA_ARGS__)
#define reader_warning(reader, node, ...) \
    diagnose_warning((reader)->diagnostics, (node)->at, __VA_ARGS__)

/* reader.c */
/* Any letter case, and _ for -. */
bool word_equal(const char *text, const char *word);
/* Reports that `key` takes what is described, and not this node. Returns false. */
bool reader_refuse(struct reader *reader, const struct key *key, const struct node *node,
                   const char *format, ...) PRINTF_LIKE(4, 5);
/* The value of a key, merged ones included. NULL if there is none, or no mapping. */
struct node *mapping_get(const struct node *mapping, const char *name);
/* Reads each item with `read_item`, and keeps the good ones. One value is a list of one. */
struct list read_list(struct reader *reader, const struct key *key, struct node *node,
                      read_fn *read_item, size_t item_size);
/* The list that `node` became before, through another alias, or else a new place for it. */
struct reading {
    struct reading *next;
    read_fn *read_item;
    bool done;
    struct list list;
    const struct rule_list *rules;
};
struct reading *reader_recall(struct reader *reader, struct node *node, read_fn *read_item);
/* As read_list, but all aliases of a list share one result. */
struct list read_shared_list(struct reader *reader, const struct key *key, struct node *node,
                             read_fn *read_item, size_t item_size);
read_fn read_section;

/* suggest.c */
struct choices {
    char text[256];
};
struct choices choices_of_words(const char *const *words);
struct choices choices_of_keys(const struct key *keys);
void report_unknown_key(struct reader *reader, const struct key *section, const struct node *name);

/* read_scalars.c */
read_fn read_bool, read_word, read_number, read_limit, read_version, read_versions, read_duration;
struct duration_text {
    char text[32];
};
struct duration_text duration_text(msec_t duration);

/* read_addresses.c */
read_fn read_group, read_source, read_group_prefix, read_source_prefix, read_querier_addresses,
    read_listen;
/* `text` in place of the node's own. */
bool read_group_prefix_text(struct reader *reader, const struct key *key, const struct node *node,
                            const char *text, struct prefix *prefix);

/* read_groups.c */
struct join_draft {
    struct addr group;
    struct list sources, exclude;
    unsigned vlan;
};
struct mapping_draft {
    struct prefix groups;
    struct list sources;
    struct position at;
};
read_fn read_sources, read_ssm_ranges, read_ssm_map, read_joins, read_statics;

/* read_rules.c */
read_fn read_rules, read_rule_match, read_rule_group, read_rule_source;

/* read_ports.c */
read_fn read_ports, read_patterns;

/* read_vlans.c */
read_fn read_vlans;
/* Checks what the keys of the top level, or of a `vlans` entry, mean together. */
void check_vlan(struct reader *reader, const struct node *node, const struct vlan_policy *vlan);

/* keys.c */
void read_policy(struct reader *reader, struct node *root);
