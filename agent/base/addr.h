// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* One address type for both families: IPv4 is held as ::ffff:a.b.c.d. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <endian.h>

#include "protocol.h"

struct addr {
    uint8_t bytes[16];
};

/* The length counts within the family: 0 to 32 for IPv4. */
struct prefix {
    struct addr addr;
    uint8_t length;
};

/* Returned by value, so that one printf can hold several: addr_text(&group).text */
struct addr_text {
    char text[52];
};

static inline enum family addr_family(const struct addr *addr)
{
    static const uint8_t mapped[12] = {[10] = 0xff, [11] = 0xff};

    return memcmp(addr->bytes, mapped, sizeof(mapped)) == 0 ? FAMILY_IPV4 : FAMILY_IPV6;
}

static inline size_t family_addr_size(enum family family)
{
    return family == FAMILY_IPV4 ? 4 : 16;
}

/* The 4 or 16 bytes that go on the wire. */
static inline const uint8_t *addr_wire(const struct addr *addr)
{
    return addr->bytes + sizeof(addr->bytes) - family_addr_size(addr_family(addr));
}

static inline struct addr addr_from_wire(enum family family, const void *wire)
{
    struct addr addr = {.bytes = {[10] = 0xff, [11] = 0xff}};

    if (family == FAMILY_IPV4)
        memcpy(addr.bytes + 12, wire, 4);
    else
        memcpy(addr.bytes, wire, 16);
    return addr;
}

static inline bool addr_equal(const struct addr *a, const struct addr *b)
{
    return memcmp(a, b, sizeof(*a)) == 0;
}

/* Numeric order. */
static inline int addr_compare(const struct addr *a, const struct addr *b)
{
    uint64_t left[2], right[2];

    memcpy(left, a, sizeof(left));
    memcpy(right, b, sizeof(right));
    if (left[0] != right[0])
        return be64toh(left[0]) < be64toh(right[0]) ? -1 : 1;
    if (left[1] != right[1])
        return be64toh(left[1]) < be64toh(right[1]) ? -1 : 1;
    return 0;
}

const char *family_name(enum family family); /* "ipv4" or "ipv6" */
struct addr addr_unspecified(enum family family);
bool addr_is_unspecified(const struct addr *addr);
bool addr_is_multicast(const struct addr *addr);
/* 224.0.0.0/24, and IPv6 groups of link scope or less. See policy_always_floods. */
bool addr_is_link_scope_group(const struct addr *group);
bool addr_is_all_systems(const struct addr *group); /* 224.0.0.1 or ff02::1 */
/* All systems, and IPv6 scopes that never leave the node. */
bool addr_is_never_reported(const struct addr *group);
int addr_parse(const char *text, struct addr *addr); /* 0 or -EINVAL */
struct addr_text addr_text(const struct addr *addr);

/* Sorts and removes repeats. Returns the new count. */
size_t addr_sort_unique(struct addr *addrs, size_t count);
bool addr_in_sorted(const struct addr *addrs, size_t count, const struct addr *wanted);

/* False for an address of the other family. */
bool prefix_contains(const struct prefix *prefix, const struct addr *addr);
struct addr_text prefix_text(const struct prefix *prefix);

/* The source of a message that has none: 0.0.0.0, or for MLD, whose hosts insist on a link-local
 * one, the link-local address that loses every election. */
struct addr unspecified_source(enum family family);
bool is_unspecified_source(const struct addr *address);
