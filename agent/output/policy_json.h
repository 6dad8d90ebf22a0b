// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A policy with every default filled in, under the keys of the file: it is a policy file itself. */
#pragma once

#include <jansson.h>

#include "policy/keys.h"

/* These give NULL when out of memory. `base` is the structure of the key's section. */
json_t *policy_json(const struct policy *policy);
json_t *policy_value_json(const struct policy *policy, const struct key *key, const void *base);
/* For a key that takes a list of entries. */
size_t policy_list_length(const struct key *key, const void *base);
json_t *policy_item_json(const struct policy *policy, const struct key *key, const void *base,
                         size_t index);
json_t *policy_member_json(const struct policy *policy, const struct key *key,
                           const struct policy_join *member);
