// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The shape of the key table. The table drives the reader, the defaults and the JSON form of a
 * policy, and `make keys` writes the schema, config/defaults.yaml and the key reference from it. */
#pragma once

#include "policy/policy.h"

/* What a value is, or each item of a list. scripts/key_reference.py knows these by name. */
/* clang-format off */
#define KEY_TYPES(X) \
    X(SECTION) X(BOOL) X(WORD) X(NUMBER) X(LIMIT) X(DURATION) X(VERSION) X(LISTEN) X(PATTERN) \
    X(GROUP) X(SOURCE) X(GROUP_PREFIX) X(SSM_RANGE) X(QUERIER_ADDRESS) X(MAPPING) X(JOIN) \
    X(STATIC) X(RULE) X(FLOW) X(FLOW_GROUP) X(FLOW_SOURCE) X(VLAN_IDS) X(VLAN) X(PORT) \
    X(BRIDGE) X(UPSTREAM) X(INTERFACE) X(NETWORK) \
    X(WATCH) X(SOURCE_PREFIX) X(NAME)
#define KEY_TYPE_CONSTANT(name) KEY_##name,
enum key_type { KEY_TYPES(KEY_TYPE_CONSTANT) KEY_TYPE_COUNT };
/* clang-format on */

/* The file, an entry of `bridges` and an entry of `vlans` draw their keys from one table. */
enum key_level {
    IN_FILE = 1,
    IN_BRIDGE = 2,
    IN_VLAN = 4
};

struct key {
    const char *name;
    enum key_type type;
    enum key_level level; /* which of `keys` count; 0 for all */
    size_t offset, size;  /* in its section's structure; without them the key gets all of it */
    bool required;
    unsigned levels;               /* where the key may stand */
    unsigned min, max;             /* of a number, or of milliseconds */
    unsigned doubtful;             /* from so many milliseconds on, a time needs its unit */
    unsigned min_items, max_items; /* a key with max_items takes a list */
    size_t item_size;
    const char *const *words; /* in the order of their enum */
    const struct key *keys;   /* of a section, or of each item; ends with an empty key */
    const char *initial;      /* the default, as a file would have it */
    const char *help;         /* the reference adds the range and the default */
};

/* How a policy holds a list: a count, and right after it a pointer. */
struct key_list {
    size_t count;
    const void *items;
};

#define KEYS_IN_TABLE_MAX 32

extern const struct key policy_root;

/* Walks the keys of a section, from NULL to NULL. */
const struct key *key_next(const struct key *section, const struct key *previous);
