// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Keywords, numbers and durations. Quotes make no difference to any of them. */
#include <ctype.h>
#include <inttypes.h>

#include "policy/reader.h"

/* Past every limit, and far from overflowing when multiplied by a unit. */
#define NUMBER_CEILING UINT64_C(10000000000)

static const char *text_of(const struct node *node)
{
    return node->kind == NODE_SCALAR ? node->text : "";
}

static bool is_one_of(const char *text, const char *const *words)
{
    for (; *words; words++)
        if (word_equal(text, *words))
            return true;
    return false;
}

static bool means_on(const char *text)
{
    return is_one_of(text, (const char *const[]){"true", "yes", "on", "y", "1", NULL});
}

static bool means_off(const char *text)
{
    return is_one_of(text, (const char *const[]){"false", "no", "off", "n", "0", NULL});
}

bool read_bool(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    if (!means_on(text_of(node)) && !means_off(text_of(node)))
        return reader_refuse(reader, key, node, "true or false");
    *(bool *)field = means_on(node->text);
    return true;
}

bool read_word(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    const char *text = text_of(node);

    text = means_on(text) ? "on" : means_off(text) ? "off" : text;
    for (unsigned i = 0; key->words[i]; i++) {
        if (word_equal(text, key->words[i])) {
            memcpy(field, &i, sizeof(i)); /* an enum */
            return true;
        }
    }
    return reader_refuse(reader, key, node, "%s", choices_of_words(key->words).text);
}

static uint64_t take_digits(const char **text)
{
    uint64_t value = 0;

    for (; isdigit((unsigned char)**text); ++*text)
        if (value < NUMBER_CEILING)
            value = value * 10 + (uint64_t)(**text - '0');
    return value;
}

static bool parse_number(const char *text, unsigned min, unsigned max, unsigned *number)
{
    uint64_t value;

    text += *text == '+';
    if (!isdigit((unsigned char)*text))
        return false;
    value = take_digits(&text);
    /* Templates write 2.0, but 2.000 may well be two thousand. */
    if ((*text && strcmp(text, ".0") != 0) || value < min || value > max)
        return false;
    *number = (unsigned)value;
    return true;
}

bool read_number(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    return parse_number(text_of(node), key->min, key->max, field) ||
           reader_refuse(reader, key, node, "a whole number from %u to %u", key->min, key->max);
}

bool read_limit(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    if (word_equal(text_of(node), "unlimited")) {
        *(unsigned *)field = POLICY_UNLIMITED;
        return true;
    }
    return parse_number(text_of(node), key->min, key->max, field) ||
           reader_refuse(reader, key, node, "a whole number from %u to %u, or unlimited", key->min,
                         key->max);
}

bool read_version(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    const char *text = text_of(node);

    return parse_number(text + (tolower((unsigned char)*text) == 'v'), 1, 3, field) ||
           reader_refuse(reader, key, node, "the IGMP versions 1, 2 and 3");
}

bool read_versions(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    struct list list = read_list(reader, key, node, read_version, sizeof(unsigned));
    const unsigned *versions = list.items;
    unsigned *bits = field;

    if (!list.valid)
        return false;
    *bits = 0;
    for (size_t i = 0; i < list.count; i++)
        *bits |= 1U << versions[i];
    return true;
}

/* Milliseconds in the unit at the start of `text`, or 0. */
static uint64_t take_unit(const char **text)
{
    static const struct {
        uint64_t size;
        const char *names[7];
    } units[] = {
        {1, {"ms", "msec", "msecs", "millisecond", "milliseconds"}},
        {1000, {"s", "sec", "secs", "second", "seconds"}},
        {60000, {"m", "min", "mins", "minute", "minutes"}},
        {3600000, {"h", "hr", "hour", "hours"}},
    };
    char name[16] = "";

    for (size_t i = 0; i < sizeof(name) - 1 && isalpha((unsigned char)**text); i++)
        name[i] = *(*text)++;
    for (size_t i = 0; i < ARRAY_SIZE(units); i++)
        if (is_one_of(name, units[i].names))
            return units[i].size;
    return 0;
}

/* One or more terms such as 1.5s or "1m 30s", or a bare number of seconds. */
static bool parse_duration(const char *text, msec_t *duration)
{
    bool is_first = true;

    *duration = 0;
    do {
        uint64_t whole, fraction = 0, scale = 1, unit;

        if (!isdigit((unsigned char)text[*text == '.']))
            return false;
        whole = take_digits(&text);
        if (*text == '.')
            for (text++; isdigit((unsigned char)*text) && scale < NUMBER_CEILING; scale *= 10)
                fraction = fraction * 10 + (uint64_t)(*text++ - '0');
        text += strspn(text, " ");
        unit = is_first && !*text ? MSEC_PER_SECOND : take_unit(&text);
        if (unit == 0 || fraction * unit % scale != 0 || *duration > NUMBER_CEILING)
            return false;
        *duration += whole * unit + fraction * unit / scale;
        text += strspn(text, " ");
        is_first = false;
    } while (*text);
    return true;
}

struct duration_text duration_text(msec_t duration)
{
    struct duration_text result;

    if (duration % MSEC_PER_SECOND == 0)
        snprintf(result.text, sizeof(result.text), "%" PRIu64 "s", duration / MSEC_PER_SECOND);
    else if (duration > MSEC_PER_SECOND && duration % 100 == 0)
        snprintf(result.text, sizeof(result.text), "%" PRIu64 ".%us", duration / MSEC_PER_SECOND,
                 (unsigned)(duration % MSEC_PER_SECOND / 100));
    else
        snprintf(result.text, sizeof(result.text), "%" PRIu64 "ms", duration);
    return result;
}

bool read_duration(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    msec_t *duration = field;

    if (!parse_duration(text_of(node), duration))
        reader_refuse(reader, key, node, "a time in whole milliseconds, such as 500ms, 1.5s or 2m");
    else if (*duration < key->min || *duration > key->max)
        reader_refuse(reader, key, node, "a time from %s to %s", duration_text(key->min).text,
                      duration_text(key->max).text);
    else
        return true;
    *duration = 0; /* keeps it out of the comparisons between timers */
    return false;
}
