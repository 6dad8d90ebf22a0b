// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The `flooded` map: `always-flood`, and the groups that devices are known to use without joining.
 */

#include <errno.h>

#include <bpf/bpf.h>

#include "datapath/internal.h"

static const struct {
    const char *group;
    uint8_t length;
} well_known[] = {
    {"239.255.255.250", 32}, /* SSDP and WS-Discovery */
    {"239.255.255.253", 32}, /* SLPv2 */
    {"224.0.1.22", 32},      /* SLPv1 */
    {"224.0.1.35", 32},
    {"224.0.1.129", 32}, /* PTP: the primary domain and the three alternates */
    {"224.0.1.130", 31},
    {"224.0.1.132", 32},
    /* In every scope from the link up. */
    {"ff00::c", 128},   /* SSDP and WS-Discovery */
    {"ff00::116", 128}, /* SLP */
    {"ff00::123", 128},
    {"ff00::1:1000", 118},
    {"ff00::181", 128}, /* PTP */
    {"ff00::182", 127},
    {"ff00::184", 128},
};

#define LINK_LOCAL_SCOPE 2U
#define GLOBAL_SCOPE 14U

bool datapath_is_discovery_group(struct addr group)
{
    if (addr_family(&group) == FAMILY_IPV6)
        group.bytes[1] &= 0xf0;
    for (size_t i = 0; i < ARRAY_SIZE(well_known); i++) {
        struct prefix prefix = {.length = well_known[i].length};

        if (addr_parse(well_known[i].group, &prefix.addr) == 0 && prefix_contains(&prefix, &group))
            return true;
    }
    return false;
}

static struct flooded_key key_of(const struct prefix *prefix)
{
    enum family family = addr_family(&prefix->addr);
    union packet_address group = packet_address_make(family, &prefix->addr);
    struct flooded_key key = {FLOODED_FAMILY_BITS + prefix->length, family, {0}};

    memcpy(key.group, &group, sizeof(key.group));
    return key;
}

struct flooded_list {
    bool only_adding; /* leave out what might flood less than the map does now */
    size_t count;
    struct flooded_key keys[FLOODED_MAX_ENTRIES / 2]; /* the map holds an old and a new list */
};

static bool is_listed(const struct flooded_list *list, const struct flooded_key *key)
{
    for (size_t i = 0; i < list->count; i++)
        if (memcmp(&list->keys[i], key, sizeof(*key)) == 0)
            return true;
    return false;
}

static int put(const struct datapath *datapath, const struct policy *policy,
               const struct prefix *prefix, struct flooded_list *written)
{
    struct flooded_key key = key_of(prefix);
    uint32_t when = FLOODED_UNDER_STAND_IN;

    /* The longest prefix decides, so a well-known group repeats what a wider entry says. */
    for (size_t i = 0; i < policy->always_flood_count; i++)
        if (policy->always_flood[i].length <= prefix->length &&
            prefix_contains(&policy->always_flood[i], &prefix->addr))
            when = FLOODED_ALWAYS;
    if (written->only_adding && when != FLOODED_ALWAYS)
        return 0;
    if (written->count == ARRAY_SIZE(written->keys))
        return -E2BIG;
    written->keys[written->count++] = key;
    return bpf_map_update_elem(datapath->tables[TABLE_FLOODED].fd, &key, &when, BPF_ANY);
}

static void delete_others(const struct datapath *datapath, const struct flooded_list *kept)
{
    struct flooded_key key, next;
    bool more = bpf_map_get_next_key(datapath->tables[TABLE_FLOODED].fd, NULL, &next) == 0;

    while (more) {
        key = next;
        more = bpf_map_get_next_key(datapath->tables[TABLE_FLOODED].fd, &key, &next) == 0;
        if (!is_listed(kept, &key))
            bpf_map_delete_elem(datapath->tables[TABLE_FLOODED].fd, &key);
    }
}

static int put_all(struct datapath *datapath, const struct policy *policy,
                   struct flooded_list *written)
{
    int error = 0;

    datapath_begin_change(datapath);
    for (size_t i = 0; i < policy->always_flood_count; i++)
        error = put(datapath, policy, &policy->always_flood[i], written) ?: error;
    for (size_t i = 0; i < ARRAY_SIZE(well_known); i++) {
        struct prefix prefix = {.length = well_known[i].length};

        addr_parse(well_known[i].group, &prefix.addr);
        if (addr_family(&prefix.addr) == FAMILY_IPV4) {
            error = put(datapath, policy, &prefix, written) ?: error;
            continue;
        }
        for (uint8_t scope = LINK_LOCAL_SCOPE; scope <= GLOBAL_SCOPE; scope++) {
            prefix.addr.bytes[1] = scope;
            error = put(datapath, policy, &prefix, written) ?: error;
        }
    }
    return error;
}

int datapath_add_flooded(struct datapath *datapath, const struct policy *policy)
{
    return put_all(datapath, policy, &(struct flooded_list){.only_adding = true});
}

int datapath_set_flooded(struct datapath *datapath, const struct policy *policy)
{
    struct flooded_list written = {0};
    int error = put_all(datapath, policy, &written);

    PUBLISH(datapath, datapath->state->always_floods, policy->always_flood_count > 0);
    delete_others(datapath, &written);
    return error;
}

static size_t expand(const struct prefix *prefix, enum family family, struct addr *groups,
                     size_t count, size_t room)
{
    size_t free_bits = 8 * family_addr_size(family) - prefix->length;

    if (addr_family(&prefix->addr) != family)
        return count;
    if (free_bits > CHAR_BIT || count + (1U << free_bits) > room)
        return room + 1;
    for (unsigned i = 0; i < 1U << free_bits; i++) {
        groups[count] = prefix->addr;
        groups[count++].bytes[sizeof(groups->bytes) - 1] |= (uint8_t)i;
    }
    return count;
}

size_t flooded_groups(const struct policy *policy, enum family family, bool standing_in,
                      struct addr *groups, size_t room)
{
    size_t count = 0;

    /* They are thousands, in all their scopes. */
    if (standing_in && family == FAMILY_IPV6)
        return room + 1;
    for (size_t i = 0; i < policy->always_flood_count; i++)
        count = expand(&policy->always_flood[i], family, groups, count, room);
    for (size_t i = 0; standing_in && i < ARRAY_SIZE(well_known); i++) {
        struct prefix prefix = {.length = well_known[i].length};

        addr_parse(well_known[i].group, &prefix.addr);
        count = expand(&prefix, family, groups, count, room);
    }
    return count;
}
