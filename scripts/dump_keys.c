// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Prints the key table as JSON, for key_reference.py. */
#include <jansson.h>

#include "policy/keys.h"

#define TYPE_NAME(name) #name,

/* NOLINTNEXTLINE(misc-no-recursion): the table's depth bounds it */
static json_t *describe(const struct key *key)
{
    static const char *const types[] = {KEY_TYPES(TYPE_NAME)};
    json_t *words = json_array(), *keys = json_array();

    for (const char *const *word = key->words; word && *word; word++)
        json_array_append_new(words, json_string(*word));
    for (const struct key *member = NULL; (member = key_next(key, member));)
        json_array_append_new(keys, describe(member));
    /* clang-format off */
    return json_pack("{ss ss ss ss sb sb si si si si so so}",
        "name", key->name, "type", types[key->type], "help", key->help ?: "",
        "initial", key->initial ?: "", "required", key->required,
        "top_level", key->levels & IN_FILE, "least", key->min, "most", key->max,
        "least_items", key->min_items, "most_items", key->max_items, "words", words, "keys", keys);
    /* clang-format on */
}

int main(void)
{
    json_auto_t *table = describe(&policy_root);

    return json_dumpf(table, stdout, 0) < 0;
}
