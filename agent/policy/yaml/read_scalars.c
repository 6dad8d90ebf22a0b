// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Keywords, numbers and durations. Quotes make no difference to any of them. */
#include <ctype.h>

#include "policy/yaml/reader.h"

/* Past every limit, and far from overflowing when multiplied by a unit. */
#define NUMBER_CEILING UINT64_C(10000000000)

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

static char *trim(char *text)
{
    for (size_t length = strlen(text); length > 0 && text[length - 1] == ' ';)
        text[--length] = '\0';
    return text + strspn(text, " ");
}

bool read_number(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    return parse_number(text_of(node), key->min, key->max, field) ||
           reader_refuse(reader, key, node, "a whole number from %u to %u", key->min, key->max);
}

/* Adds numbers and ranges that commas part, such as "10, 20-29". */
static bool parse_vlans(const char *text, struct vlan_set *vlans)
{
    char copy[POLICY_MAX_VALUE_BYTES + 1], *rest = copy;

    snprintf(copy, sizeof(copy), "%s", text);
    while (rest) {
        char *high = strsep(&rest, ","), *low = strsep(&high, "-");
        unsigned first, last;

        if (!parse_number(trim(low), 0, VLAN_COUNT - 2, &first) ||
            !parse_number(trim(high ?: low), first, VLAN_COUNT - 2, &last))
            return false;
        for (unsigned vlan = first; vlan <= last; vlan++)
            vlan_set_put(vlans, vlan, true);
    }
    return true;
}

unsigned vlans_of(struct node *node, struct vlan_set *vlans)
{
    struct node_item single;
    unsigned count = 0;

    *vlans = (struct vlan_set){0};
    for (const struct node_item *item = items_of(node, &single); item; item = item->next)
        parse_vlans(text_of(item->node), vlans);
    vlan_set_for_each (vlan, vlans)
        count++;
    return count;
}

/* Only checks them: the item that they belong to is spread over them once it is whole. */
bool read_vlan_ids(struct reader *reader, const struct key *key, struct node *node,
                   UNUSED void *field)
{
    static const char wanted[] = "whole numbers from %u to %u, such as 10, 20-29 or [10, 20-29]";
    struct vlan_set vlans = {0};
    struct node_item single;
    bool valid = true;

    if (!items_of(node, &single))
        return reader_refuse(reader, key, node, wanted, key->min, key->max);
    for (const struct node_item *item = items_of(node, &single); item; item = item->next)
        valid &= parse_vlans(text_of(item->node), &vlans) ||
                 reader_refuse(reader, key, item->node, wanted, key->min, key->max);
    return valid;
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

    return parse_number(text + (tolower((unsigned char)*text) == 'v'), key->min, key->max, field) ||
           reader_refuse(reader, key, node, "the IGMP versions 1, 2 and 3");
}

bool store_versions(UNUSED struct reader *reader, struct list *list, void *field)
{
    const unsigned *versions = list->items;
    unsigned bits = 0;

    for (size_t i = 0; i < list->count; i++)
        bits |= 1U << versions[i];
    if (list->valid)
        *(unsigned *)field = bits;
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

/* The bridge's own timers, as `ip -d link` and sysfs show them, count hundredths of a second. */
static bool warn_of_missing_unit(struct reader *reader, const struct key *key,
                                 const struct node *node, msec_t duration)
{
    if (!key->doubtful || duration < key->doubtful || node->text[strspn(node->text, "0123456789")])
        return true;
    return reader_warning(reader, node,
                          "%s %s counts in seconds and is %.1f %s, write %s if it was copied from "
                          "ip link, which counts hundredths, or %s if you mean it",
                          key->name, node->text,
                          (double)duration / (duration < 3600000 ? 60000 : 3600000),
                          duration < 3600000 ? "minutes" : "hours",
                          duration_text(duration / 100).text, duration_text(duration).text);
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
        return warn_of_missing_unit(reader, key, node, *duration);
    *duration = 0; /* keeps it out of the comparisons between timers */
    return false;
}
