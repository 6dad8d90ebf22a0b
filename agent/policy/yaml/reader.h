// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reads a document into a policy. A reader reports what is wrong and carries on. */
#pragma once

#include "base/sets.h"
#include "policy/bounds.h"
#include "policy/conflicts.h"
#include "policy/keys.h"
#include "policy/yaml/document.h"

/* The entry of `bridges`, `vlans` or `ports` that is being read. */
struct open_entry {
    struct policy_entry *entry;
    size_t size; /* of its values */
    const struct node *node;
};

struct reader {
    struct diagnostics *diagnostics;
    struct policy *file;
    const struct policy *level; /* the file, or a bridge's entry laid over it */
    bool cut_short;
    struct open_entry open;
    void *claims; /* within the innermost list of entries */
    size_t port_patterns, bridge_patterns;
    size_t spread_items;
};

/* The good items of a list. All aliases of its node share one. */
struct list {
    size_t count;
    void *items;
    size_t room, item_size;
    struct node **nodes; /* of the items */
    bool valid;
    bool is_repeat; /* it was stored before, through another alias */
    const struct rule_list *rules;
    const struct key *key; /* the latest to read it */
    const struct node *node;
    struct list *next; /* the same node, read as another type */
};

/* These return whether `field` now holds what the file says. */
typedef bool read_fn(struct reader *reader, const struct key *key, struct node *node, void *field);
/* For a list that needs more than its count and pointer put in place. */
typedef bool store_fn(struct reader *reader, struct list *list, void *field);

/* For an item that may stand for several. Adds each of them to the list. */
typedef bool spread_fn(struct reader *reader, struct list *list, struct node *node, void *item);

#define reader_error(reader, node, ...) \
    diagnose((reader)->diagnostics, true, (node)->at, __VA_ARGS__)
#define reader_warning(reader, node, ...) \
    diagnose((reader)->diagnostics, false, (node)->at, __VA_ARGS__)

/* reader.c */
void read_policy(struct reader *reader, struct node *root);
/* Any letter case, and _ for -. */
bool word_equal(const char *text, const char *word);
const char *text_of(const struct node *node); /* empty unless it is a scalar */
/* Reports that `key` takes what is described, and not this node. Returns false. */
bool reader_refuse(struct reader *reader, const struct key *key, const struct node *node,
                   const char *format, ...) PRINTF_LIKE(4, 5);
/* The value of a key, merged ones included. NULL if there is none, or no mapping. */
struct node *mapping_get(const struct node *mapping, const char *name);
/* `single` is the storage for a value that stands for a list of one. */
const struct node_item *items_of(struct node *node, struct node_item *single);
read_fn read_section;

/* list.c */
/* What the node became when it was read as a list of that type, or NULL. */
struct list *list_as(const struct node *node, enum key_type type);
bool list_grow(struct reader *reader, struct list *list, size_t room);
spread_fn list_add;
/* Whether the file's limit allows an item to stand for so many. */
bool may_spread(struct reader *reader, const struct node *node, uint64_t count);
store_fn store_list;

/* suggest.c */
struct choices {
    char text[320];
};
struct choices choices_of_words(const char *const *words);
struct choices choices_of_keys(const struct key *section);
const struct key *key_named(const struct key *section, const char *text);
void report_unknown_key(struct reader *reader, const struct key *section, const struct node *name);

/* read_scalars.c */
read_fn read_bool, read_word, read_number, read_limit, read_version, read_duration, read_vlan_ids;
/* The VLANs of a node that read_vlan_ids has accepted, and how many they are. */
unsigned vlans_of(struct node *node, struct vlan_set *vlans);
store_fn store_versions;

/* read_addresses.c */
struct ssm_range {
    struct prefix prefix;
    bool every_scope;
};
read_fn read_group, read_source, read_group_prefix, read_source_prefix, read_ssm_range,
    read_querier_address, read_listen;
store_fn store_querier_addresses;

/* read_groups.c */
read_fn read_mapping, read_member;
spread_fn spread_member;
store_fn store_sources, store_ssm_ranges, store_mappings;

/* read_watch.c */
read_fn read_name, read_watch;
store_fn store_watches;

/* read_rules.c */
read_fn read_rule, read_flow, read_flow_group, read_flow_source;
spread_fn spread_rule;
store_fn store_rules;
/* Indexes a rule for each item of the list, and warns of each `noun` that can never match. */
void compile_rules(struct reader *reader, struct list *list, const struct rule *rules,
                   const char *noun);

/* read_entries.c */
read_fn read_pattern, read_entry;
spread_fn spread_vlan;
store_fn store_patterns, store_vlans;
/* Notes that the open entry sets these bytes, if they are its own. */
void entry_sets(struct reader *reader, const struct key *key, const void *field, size_t size);

/* read_proxy.c */
read_fn read_interface, read_upstream;
void check_proxy(struct reader *reader, const struct node *node);

/* patterns.c */
void warn_of_pattern(struct reader *reader, const struct node *node);
bool is_mac(const char *text);

/* check_ports.c */
void check_ports(struct reader *reader, const struct policy *policy, const struct node *ports);

/* check.c */
bool check_vlan(struct reader *reader, const struct policy *policy, const struct vlan_policy *vlan,
                const struct node *node, const char *where);
bool check_join(struct reader *reader, const struct node *node, const struct policy *policy,
                const struct policy_join *join);
/* What needs the entries laid over each other. */
void check_resolved(struct reader *reader, const struct node *root);
