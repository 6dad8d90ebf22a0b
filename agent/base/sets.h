// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Sets of port numbers and of VLAN ids, as bitmaps. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "protocol.h"

struct port_set {
    uint64_t words[PORT_WORDS];
};

struct vlan_set {
    uint64_t words[VLAN_COUNT / 64];
};

static inline bool bitmap_has(const uint64_t *words, unsigned bit)
{
    return (words[bit / 64] >> (bit % 64)) & 1;
}

static inline void bitmap_put(uint64_t *words, unsigned bit, bool present)
{
    uint64_t mask = UINT64_C(1) << (bit % 64);

    words[bit / 64] = present ? words[bit / 64] | mask : words[bit / 64] & ~mask;
}

/* The first member at or after `from`, or `size` if there is none. */
static inline unsigned bitmap_next(const uint64_t *words, unsigned size, unsigned from)
{
    for (; from < size; from = (from | 63) + 1) {
        uint64_t rest = words[from / 64] >> (from % 64);

        if (rest)
            return from + (unsigned)__builtin_ctzll(rest);
    }
    return size;
}

static inline size_t count_bits(const uint64_t *words, size_t word_count)
{
    size_t count = 0;

    for (size_t i = 0; i < word_count; i++)
        count += (size_t)__builtin_popcountll(words[i]);
    return count;
}

static inline bool port_set_has(const struct port_set *set, unsigned port)
{
    return bitmap_has(set->words, port);
}

static inline void port_set_put(struct port_set *set, unsigned port, bool present)
{
    bitmap_put(set->words, port, present);
}

static inline struct port_set port_set_of(unsigned port)
{
    struct port_set set = {0};

    port_set_put(&set, port, true);
    return set;
}

static inline void port_set_add_all(struct port_set *set, const struct port_set *other)
{
    for (size_t i = 0; i < PORT_WORDS; i++)
        set->words[i] |= other->words[i];
}

static inline void port_set_remove_all(struct port_set *set, const struct port_set *other)
{
    for (size_t i = 0; i < PORT_WORDS; i++)
        set->words[i] &= ~other->words[i];
}

static inline bool port_set_is_empty(const struct port_set *set)
{
    return bitmap_next(set->words, PORT_COUNT, 0) == PORT_COUNT;
}

static inline bool vlan_set_has(const struct vlan_set *set, unsigned vlan)
{
    return bitmap_has(set->words, vlan);
}

static inline void vlan_set_put(struct vlan_set *set, unsigned vlan, bool present)
{
    bitmap_put(set->words, vlan, present);
}

static inline bool vlan_set_is_empty(const struct vlan_set *set)
{
    return bitmap_next(set->words, VLAN_COUNT, 0) == VLAN_COUNT;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): the first argument is a name being declared */
#define port_set_for_each(port, set)                                                  \
    for (unsigned port = bitmap_next((set)->words, PORT_COUNT, 0); port < PORT_COUNT; \
         port = bitmap_next((set)->words, PORT_COUNT, port + 1))

#define vlan_set_for_each(vlan, set)                                                  \
    for (unsigned vlan = bitmap_next((set)->words, VLAN_COUNT, 0); vlan < VLAN_COUNT; \
         vlan = bitmap_next((set)->words, VLAN_COUNT, vlan + 1))
/* NOLINTEND(bugprone-macro-parentheses) */
