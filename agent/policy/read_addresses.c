// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Addresses and prefixes, each checked for the part that it plays. */
#include <ctype.h>

#include "policy/reader.h"

#define GROUP_EXAMPLE "such as 239.1.2.3 or ff15::1"
#define MULTICAST_RANGES "224.0.0.0/4 or ff00::/8"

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

    if (node->kind != NODE_SCALAR || !parse_prefix(node->text, &prefix))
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
    network = *prefix;
    for (unsigned bit = 0; bit < bits_of(&prefix->addr) - prefix->length; bit++)
        network.addr.bytes[15 - bit / 8] &= (uint8_t) ~(1U << (bit % 8));
    if (addr_equal(&network.addr, &prefix->addr))
        return true;
    reader_error(reader, node, "%s has host bits set, write %s for the range or %s for the address",
                 quote(node->text).text, prefix_text(&network).text, addr_text(&prefix->addr).text);
    return false;
}

static bool refuse_unicast(struct reader *reader, const struct node *node)
{
    reader_error(reader, node, "%s is not multicast, a group lies in " MULTICAST_RANGES,
                 quote(node->text).text);
    return false;
}

static bool refuse_multicast(struct reader *reader, const struct node *node)
{
    reader_error(reader, node, "%s is multicast, a source is the sender's own unicast address",
                 quote(node->text).text);
    return false;
}

bool read_group(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    if (!parse_host(node, field))
        return reader_refuse(reader, key, node, "one multicast address, " GROUP_EXAMPLE);
    return addr_is_multicast(field) || refuse_unicast(reader, node);
}

bool read_source(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    if (!parse_host(node, field) || addr_is_unspecified(field))
        return reader_refuse(reader, key, node,
                             "single unicast addresses, such as [198.51.100.7, 198.51.100.8]");
    return !addr_is_multicast(field) || refuse_multicast(reader, node);
}

static bool is_all_multicast(const struct prefix *prefix)
{
    return addr_is_multicast(&prefix->addr) &&
           prefix->length >= (addr_family(&prefix->addr) == FAMILY_IPV4 ? 4 : 8);
}

bool read_group_prefix_text(struct reader *reader, const struct key *key, const struct node *node,
                            const char *text, struct prefix *prefix)
{
    if (!read_prefix(reader, key, node, text, prefix, "239.1.0.0/16 or ff15::/16"))
        return false;
    return prefix->length == 0 || is_all_multicast(prefix) || refuse_unicast(reader, node);
}

bool read_group_prefix(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    return read_group_prefix_text(reader, key, node, node->kind == NODE_SCALAR ? node->text : "",
                                  field);
}

bool read_source_prefix(struct reader *reader, const struct key *key, struct node *node,
                        void *field)
{
    if (!read_prefix(reader, key, node, node->kind == NODE_SCALAR ? node->text : "", field,
                     "198.51.100.0/24 or 2001:db8::/32"))
        return false;
    return !is_all_multicast(field) || refuse_multicast(reader, node);
}

static bool read_querier_address(struct reader *reader, const struct key *key, struct node *node,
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
    return (wire[0] == 0xfe && (wire[1] & 0xc0) == 0x80) ||
           reader_refuse(reader, key, node,
                         "a link-local address for IPv6, such as fe80::1, since hosts ignore MLD "
                         "queries from any other");
}

bool read_querier_addresses(struct reader *reader, const struct key *key, struct node *node,
                            void *field)
{
    struct list list = read_list(reader, key, node, read_querier_address, sizeof(struct addr));
    const struct addr *addresses = list.items;
    struct querier_policy *querier = field;

    if (list.count == 2 && addr_family(&addresses[0]) == addr_family(&addresses[1])) {
        reader_error(reader, node, "both addresses are of one family, give at most one of each");
        return false;
    }
    for (size_t i = 0; i < list.count; i++) {
        querier->has_address[addr_family(&addresses[i])] = true;
        querier->address[addr_family(&addresses[i])] = addresses[i];
    }
    return list.valid;
}

bool read_listen(struct reader *reader, const struct key *key, struct node *node, void *field)
{
    const char *text = node->kind == NODE_SCALAR ? node->text : "";
    const char *colon = strrchr(text, ':');
    bool bracketed = colon && text[0] == '[' && colon[-1] == ']';
    struct policy *policy = field;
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
    snprintf(policy->metrics_listen, sizeof(policy->metrics_listen), "%s%s%s:%u",
             bracketed ? "[" : "", addr_text(&addr).text, bracketed ? "]" : "", (uint16_t)port);
    return true;
}
