// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Addresses and prefixes, each checked for the part that it plays. */
#include <ctype.h>

#include "policy/yaml/reader.h"

#define NOT_A_GROUP "%s is not multicast, a group lies in 224.0.0.0/4 or ff00::/8"
#define NOT_A_SOURCE "%s is multicast, a source is the sender's own unicast address"

static unsigned bits_of(const struct addr *addr)
{
    return 8U * (unsigned)family_addr_size(addr_family(addr));
}

/* ::ffff:a.b.c.d is refused, since it would pass for IPv4. */
static bool parse_address(const char *text, size_t length, struct addr *addr)
{
    char copy[POLICY_MAX_VALUE_BYTES + 1];

    snprintf(copy, sizeof(copy), "%.*s", (int)length, text);
    return addr_parse(copy, addr) == 0 && (addr_family(addr) == FAMILY_IPV6 || !strchr(copy, ':'));
}

static bool parse_small_number(const char *text, unsigned long max, unsigned long *number)
{
    char *end;

    *number = strtoul(text, &end, 10);
    return isdigit((unsigned char)*text) && !*end && *number <= max;
}

static bool parse_prefix(const char *text, struct prefix *prefix)
{
    const char *slash = strchrnul(text, '/');
    unsigned long length;

    if (!parse_address(text, (size_t)(slash - text), &prefix->addr))
        return false;
    length = bits_of(&prefix->addr);
    if (*slash && !parse_small_number(slash + 1, length, &length))
        return false;
    prefix->length = (uint8_t)length;
    return true;
}

/* A /32 or /128 after it does no harm. */
static bool parse_host(const struct node *node, struct addr *addr)
{
    struct prefix prefix;

    if (!parse_prefix(text_of(node), &prefix))
        return false;
    *addr = prefix.addr;
    return prefix.length == bits_of(addr);
}

static bool read_prefix(struct reader *reader, const struct key *key, const struct node *node,
                        const char *text, struct prefix *prefix, const char *example)
{
    struct prefix network;

    if (!parse_prefix(text, prefix))
        return reader_refuse(reader, key, node, "one address or prefix, such as %s", example);
    if (addr_is_unspecified(&prefix->addr) && !strchr(text, '/'))
        prefix->length = 0; /* as people mean it */
    network = *prefix;
    for (unsigned bit = 0; bit < bits_of(&prefix->addr) - prefix->length; bit++)
        network.addr.bytes[15 - bit / 8] &= (uint8_t) ~(1U << (bit % 8));
    if (addr_equal(&network.addr, &prefix->addr))
        return true;
    return reader_error(
        reader, node, "%s has host bits set, write %s for the range or %s for the address",
        quote(node->text).text, prefix_text(&network).text, addr_text(&prefix->addr).text);
}

bool read_group(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    if (!parse_host(node, field))
        return reader_refuse(reader, key, node,
                             "one multicast address, such as 239.1.2.3 or ff15::1");
    return addr_is_multicast(field) ||
           reader_error(reader, node, NOT_A_GROUP, quote(node->text).text);
}

bool read_source(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    if (!parse_host(node, field) || addr_is_unspecified(field))
        return reader_refuse(reader, key, node,
                             "single unicast addresses, such as [198.51.100.7, 198.51.100.8]");
    return !addr_is_multicast(field) ||
           reader_error(reader, node, NOT_A_SOURCE, quote(node->text).text);
}

static bool is_all_multicast(const struct prefix *prefix)
{
    return addr_is_multicast(&prefix->addr) &&
           prefix->length >= (addr_family(&prefix->addr) == FAMILY_IPV4 ? 4 : 8);
}

static bool read_group_prefix_text(struct reader *reader, const struct key *key,
                                   const struct node *node, const char *text, struct prefix *prefix)
{
    if (!read_prefix(reader, key, node, text, prefix, "239.1.0.0/16 or ff15::/16"))
        return false;
    return prefix->length == 0 || is_all_multicast(prefix) ||
           reader_error(reader, node, NOT_A_GROUP, quote(node->text).text);
}

bool read_group_prefix(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    return read_group_prefix_text(reader, key, node, text_of(node), field);
}

bool read_ssm_range(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    char text[POLICY_MAX_VALUE_BYTES + 1] = "";
    struct ssm_range *range = field;

    snprintf(text, sizeof(text), "%s", text_of(node));
    range->every_scope = strncasecmp(text, "ff", 2) == 0 && tolower((unsigned char)text[3]) == 'x';
    if (range->every_scope)
        text[3] = '0';
    return read_group_prefix_text(reader, key, node, text, &range->prefix);
}

bool read_source_prefix(struct reader *reader, const struct key *key, struct node *node,
                        void *field)
{
    if (!read_prefix(reader, key, node, text_of(node), field, "198.51.100.0/24 or 2001:db8::/32"))
        return false;
    return !is_all_multicast(field) ||
           reader_error(reader, node, NOT_A_SOURCE, quote(node->text).text);
}

bool read_querier_address(struct reader *reader, const struct key *key, struct node *node,
                          void *field)
{
    const struct addr *addr = field;
    const uint8_t *wire;

    if (!parse_host(node, field) || addr_is_multicast(addr))
        return reader_refuse(reader, key, node,
                             "a unicast address without a prefix length, such as 192.0.2.1");
    wire = addr_wire(addr);
    if (addr_family(addr) == FAMILY_IPV4)
        return (wire[0] != 127 && wire[0] < 240) ||
               reader_refuse(reader, key, node, "an address that a host could have on the link");
    if (wire[0] != 0xfe || (wire[1] & 0xc0) != 0x80)
        return reader_refuse(reader, key, node,
                             "a link-local address for IPv6, such as fe80::1, since hosts ignore "
                             "MLD queries from any other");
    return prefix_contains(&(struct prefix){{{0xfe, 0x80}}, 64}, addr) ||
           reader_warning(reader, node,
                          "%s lies outside fe80::/64, so some hosts may ignore its queries, use "
                          "an address such as fe80::1",
                          quote(node->text).text);
}

/* Each family's address is inherited on its own. */
bool store_querier_addresses(struct reader *reader, struct list *list, void *field)
{
    const struct addr *addresses = list->items;
    struct querier_policy *querier = field;

    if (list->count == 2 && addr_family(&addresses[0]) == addr_family(&addresses[1]))
        return reader_error(reader, list->node,
                            "both addresses are of one family, give at most one of each");
    for (size_t i = 0; i < list->count; i++) {
        enum family family = addr_family(&addresses[i]);

        querier->has_address[family] = true;
        querier->address[family] = addresses[i];
        entry_sets(reader, list->key, &querier->has_address[family], sizeof(bool));
        entry_sets(reader, list->key, &querier->address[family], sizeof(struct addr));
    }
    return true;
}

bool read_listen(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    const char *text = text_of(node);
    const char *colon = strrchr(text, ':');
    bool bracketed = colon && text[0] == '[' && colon[-1] == ']';
    unsigned long port;
    struct addr addr;

    if (word_equal(text, "off") || word_equal(text, "false") || word_equal(text, "no"))
        return true;
    if (!colon || !parse_small_number(colon + 1, UINT16_MAX, &port) || port == 0 ||
        !parse_address(text + bracketed, (size_t)(colon - text) - (bracketed ? 2 : 0), &addr) ||
        bracketed != (addr_family(&addr) == FAMILY_IPV6) || addr_is_multicast(&addr))
        return reader_refuse(
            reader, key, node,
            "a numeric address and port, such as 127.0.0.1:9776 or \"[::1]:9776\"");
    snprintf(field, key->size, "%s%s%s:%u", bracketed ? "[" : "", addr_text(&addr).text,
             bracketed ? "]" : "", (uint16_t)port);
    return true;
}
