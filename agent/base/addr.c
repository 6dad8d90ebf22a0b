// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "base/addr.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

const char *family_name(enum family family)
{
    return family == FAMILY_IPV4 ? "ipv4" : "ipv6";
}

struct addr addr_unspecified(enum family family)
{
    static const uint8_t zeros[16];

    return addr_from_wire(family, zeros);
}

bool addr_is_unspecified(const struct addr *addr)
{
    struct addr unspecified = addr_unspecified(addr_family(addr));

    return addr_equal(addr, &unspecified);
}

bool addr_is_multicast(const struct addr *addr)
{
    uint8_t first = addr_wire(addr)[0];

    return addr_family(addr) == FAMILY_IPV4 ? (first & 0xf0) == 0xe0 : first == 0xff;
}

bool addr_is_link_scope_group(const struct addr *group)
{
    const uint8_t *wire = addr_wire(group);

    if (addr_family(group) == FAMILY_IPV4)
        return wire[0] == 224 && wire[1] == 0 && wire[2] == 0;
    return wire[0] == 0xff && (wire[1] & 0x0f) <= 2;
}

bool addr_is_all_systems(const struct addr *group)
{
    static const struct addr all_systems = {{[10] = 0xff, 0xff, 224, 0, 0, 1}};
    static const struct addr all_nodes = {{0xff, 0x02, [15] = 1}};

    return addr_equal(group, &all_systems) || addr_equal(group, &all_nodes);
}

/* RFC 9776 section 5 and RFC 9777 section 6. */
bool addr_is_never_reported(const struct addr *group)
{
    return addr_is_all_systems(group) ||
           (addr_family(group) == FAMILY_IPV6 && (group->bytes[1] & 0x0f) <= 1);
}

int addr_parse(const char *text, struct addr *addr)
{
    uint8_t wire[16];

    if (inet_pton(AF_INET, text, wire) == 1)
        *addr = addr_from_wire(FAMILY_IPV4, wire);
    else if (inet_pton(AF_INET6, text, wire) == 1)
        *addr = addr_from_wire(FAMILY_IPV6, wire);
    else
        return -EINVAL;
    return 0;
}

struct addr_text addr_text(const struct addr *addr)
{
    struct addr_text result = {""};

    inet_ntop(addr_family(addr) == FAMILY_IPV4 ? AF_INET : AF_INET6, addr_wire(addr), result.text,
              sizeof(result.text));
    return result;
}

static int compare_untyped(const void *a, const void *b)
{
    return addr_compare(a, b);
}

size_t addr_sort_unique(struct addr *addrs, size_t count)
{
    size_t kept = 1;

    if (count < 2)
        return count;
    /* Most hosts list their sources in order already. */
    while (kept < count && addr_compare(&addrs[kept - 1], &addrs[kept]) < 0)
        kept++;
    if (kept == count)
        return count;

    qsort(addrs, count, sizeof(*addrs), compare_untyped);
    kept = 1;
    for (size_t i = 1; i < count; i++)
        if (!addr_equal(&addrs[i], &addrs[kept - 1]))
            addrs[kept++] = addrs[i];
    return kept;
}

bool addr_in_sorted(const struct addr *addrs, size_t count, const struct addr *wanted)
{
    return count > 0 && bsearch(wanted, addrs, count, sizeof(*addrs), compare_untyped) != NULL;
}

bool prefix_contains(const struct prefix *prefix, const struct addr *addr)
{
    const uint8_t *network = addr_wire(&prefix->addr);
    const uint8_t *wire = addr_wire(addr);
    size_t whole = prefix->length / 8U;
    unsigned rest = prefix->length % 8U;

    if (addr_family(&prefix->addr) != addr_family(addr) || memcmp(network, wire, whole) != 0)
        return false;
    return rest == 0 || (network[whole] ^ wire[whole]) >> (8 - rest) == 0;
}

struct addr_text prefix_text(const struct prefix *prefix)
{
    struct addr_text result = addr_text(&prefix->addr);
    size_t used = strlen(result.text);

    snprintf(result.text + used, sizeof(result.text) - used, "/%u", prefix->length);
    return result;
}

struct addr unspecified_source(enum family family)
{
    static const struct addr last_link_local = {
        {0xfe, 0x80, [8] = 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};

    return family == FAMILY_IPV4 ? addr_unspecified(family) : last_link_local;
}

bool is_unspecified_source(const struct addr *address)
{
    struct addr for_mld = unspecified_source(FAMILY_IPV6);

    return addr_is_unspecified(address) || addr_equal(address, &for_mld);
}
