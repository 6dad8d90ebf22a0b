// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What to say about a key that is not known: the nearest one, where it belongs, or all of them. */
#include <ctype.h>
#include <sys/param.h>

#include "policy/yaml/reader.h"

#define LONGEST_KEY 40

static void add_choice(struct choices *choices, const char *word, bool is_last,
                       const char *conjunction)
{
    size_t used = strlen(choices->text);

    snprintf(choices->text + used, sizeof(choices->text) - used, "%s%s",
             used == 0 ? ""
             : is_last ? conjunction
                       : ", ",
             word);
}

struct choices choices_of_words(const char *const *words)
{
    struct choices choices = {""};

    for (; *words; words++)
        add_choice(&choices, *words, !words[1], " or ");
    return choices;
}

struct choices choices_of_keys(const struct key *section)
{
    struct choices choices = {""};

    for (const struct key *key = NULL; (key = key_next(section, key));)
        add_choice(&choices, key->name, !key_next(section, key), " and ");
    return choices;
}

static char folded(char character)
{
    return character == '_' || character == ' ' ? '-' : (char)tolower((unsigned char)character);
}

/* Edits from one to the other, with a swap of neighbours as one. */
static size_t distance(const char *text, const char *word)
{
    size_t rows = strlen(text), columns = strlen(word);
    size_t cost[LONGEST_KEY + 1][LONGEST_KEY + 1];

    if (rows > LONGEST_KEY || columns > LONGEST_KEY)
        return SIZE_MAX;
    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            cost[i][j] = MIN(MIN(cost[i - 1][j], cost[i][j - 1]) + 1,
                             cost[i - 1][j - 1] + (folded(text[i - 1]) != word[j - 1]));
            if (i > 1 && j > 1 && folded(text[i - 1]) == word[j - 2] &&
                folded(text[i - 2]) == word[j - 1])
                cost[i][j] = MIN(cost[i][j], cost[i - 2][j - 2] + 1);
        }
    }
    return cost[rows][columns];
}

static const struct key *nearest_key(const struct key *section, const char *text)
{
    const struct key *nearest = NULL;
    size_t least = SIZE_MAX;

    for (const struct key *key = NULL; (key = key_next(section, key));) {
        size_t edits = distance(text, key->name);

        if (edits < least && edits <= (strlen(key->name) + 2) / 3) {
            nearest = key;
            least = edits;
        }
    }
    return nearest;
}

const struct key *key_named(const struct key *section, const char *text)
{
    const struct key *key = key_next(section, NULL);

    while (key && !word_equal(text, key->name))
        key = key_next(section, key);
    return key;
}

static struct choices sections_with(const struct key *section, const char *text)
{
    struct choices sections = {""};

    for (const struct key *key = NULL; (key = key_next(section, key));)
        if (key_named(key, text))
            add_choice(&sections, quote(key->name).text, true, " or ");
    return sections;
}

void report_unknown_key(struct reader *reader, const struct key *section, const struct node *name)
{
    const struct key *nearest = nearest_key(section, name->text);
    struct choices home = sections_with(section, name->text);
    struct quoted shown = quote(name->text);

    if (!*home.text && !nearest)
        home = sections_with(&policy_root, name->text);
    if (key_named(&policy_root, name->text))
        reader_error(reader, name, "unknown key %s in %s, it belongs at the top level", shown.text,
                     section->name);
    else if (*home.text)
        reader_error(reader, name, "unknown key %s in %s, it belongs under %s", shown.text,
                     section->name, home.text);
    else if (strchr(name->text, ':'))
        reader_error(reader, name, "unknown key %s in %s, write 'key: value' with the space",
                     shown.text, section->name);
    else if (nearest)
        reader_error(reader, name, "unknown key %s in %s, did you mean '%s'?", shown.text,
                     section->name, nearest->name);
    else
        reader_error(reader, name, "unknown key %s in %s, the keys here are %s", shown.text,
                     section->name, choices_of_keys(section).text);
}
