// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Send and receive rules. A packet costs one trie look-up for its group, and one for each nested
 * group prefix that has source rules, however long the list is. */
#pragma once

#include "parse/packet.h"

#define RULING_DENIES 1

struct rule_walk {
    struct rule_key key;
    union packet_address source;
    __u32 position;
    __u32 ruling;
};

static long visit_rule_node(__u32 index __attribute__((unused)), struct rule_walk *walk)
{
    const struct rule_entry *entry = bpf_map_lookup_elem(&rules, &walk->key);

    if (!entry)
        return 1;
    if (entry->position < walk->position) {
        walk->position = entry->position;
        walk->ruling = entry->line << 1 | (entry->deny ? RULING_DENIES : 0);
    }
    walk->key.node = entry->next_node;
    __builtin_memcpy(walk->key.address, &walk->source, sizeof(walk->source));
    return walk->key.node == 0;
}

/* The line of the first rule that matches, doubled, plus RULING_DENIES. 0 if none matches. */
__noinline __u32 find_ruling(const struct packet *packet, __u32 first_node)
{
    struct rule_walk walk = {.position = RULE_NONE};

    if (!packet)
        return 0;
    walk.key.prefix_length = RULE_NODE_BITS + (packet->family == FAMILY_IPV4 ? 32 : 128);
    walk.key.node = first_node + packet->family + 2 * packet->link_scope;
    __builtin_memcpy(walk.key.address, &packet->group, sizeof(packet->group));
    walk.source = packet->source;
    bpf_loop(RULE_WALK_MAX, visit_rule_node, &walk, 0);
    return walk.ruling;
}

static __always_inline bool has_rules(const __u32 lists[RULE_GENERATIONS])
{
    return lists[0] || lists[1];
}

/* Queries and reports are addressed to groups, but are not the groups' traffic. */
static __always_inline enum discard
check_rules(const struct packet *packet, const __u32 lists[RULE_GENERATIONS], enum discard denial)
{
    __u32 first = READ_ONCE(lists[0]), second = READ_ONCE(lists[1]);

    if ((!first && !second) || packet->kind == PACKET_REPORT || packet->kind == PACKET_QUERY)
        return DISCARD_NONE;
    if (packet->kind == PACKET_BURIED)
        return DISCARD_TOO_MANY_TAGS;
    if ((first && find_ruling(packet, first) & RULING_DENIES) ||
        (second && second != first && find_ruling(packet, second) & RULING_DENIES))
        return denial;
    return DISCARD_NONE;
}
