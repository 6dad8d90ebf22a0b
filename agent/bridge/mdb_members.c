// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "bridge/mdb_members.h"

#include <errno.h>

void mdb_members_add(struct mdb_members *members, const struct link_bridge *device,
                     const struct mdb_entry *entry)
{
    /* A bridge that does not filter VLANs looks every frame up in VLAN 0, and any other none. */
    if (entry->implicit || (entry->vlan != 0) != device->vlan_aware)
        return;
    if (members->entry_count == members->room) {
        size_t room = 2 * members->room + 8;
        struct mdb_entry *grown = reallocarray(members->entries, room, sizeof(*grown));

        if (!grown) {
            members->out_of_memory = true;
            return;
        }
        members->entries = grown;
        members->room = room;
    }
    members->entries[members->entry_count++] = *entry;
}

static int compare_members(const struct mdb_entry *a, const struct mdb_entry *b)
{
    return ((int)a->port - (int)b->port) ?: ((int)a->vlan - (int)b->vlan) ?: addr_compare(&a->group, &b->group);
}

static int compare_entries(const void *left, const void *right)
{
    const struct mdb_entry *a = left, *b = right;

    return compare_members(a, b) ?: addr_compare(&a->source, &b->source);
}

/* With mcast_to_unicast, each host on a port has an entry of its own. */
static void sort_unique(struct mdb_members *members)
{
    struct mdb_entry *entries = members->entries;
    size_t last = 0;

    qsort(entries, members->entry_count, sizeof(*entries), compare_entries);
    for (size_t i = 1; i < members->entry_count; i++)
        if (compare_entries(&entries[last], &entries[i]) == 0)
            entries[last].wanted |= entries[i].wanted;
        else
            entries[++last] = entries[i];
    members->entry_count = last + 1;
}

/* The (*,G) entry sorts first and gives the mode. Without one, only the named sources are wanted.
 */
int mdb_members_merge(struct mdb_members *members)
{
    const struct mdb_entry *previous = NULL;
    struct policy_join *join = NULL;
    size_t source_count = 0;

    if (members->entry_count == 0)
        return members->out_of_memory ? -ENOMEM : 0;
    members->joins = calloc(members->entry_count, sizeof(*members->joins));
    members->ports = calloc(members->entry_count, sizeof(*members->ports));
    members->sources = calloc(members->entry_count, sizeof(*members->sources));
    if (members->out_of_memory || !members->joins || !members->ports || !members->sources)
        return -ENOMEM;
    sort_unique(members);
    for (size_t i = 0; i < members->entry_count; previous = &members->entries[i++]) {
        const struct mdb_entry *entry = &members->entries[i];
        bool any_source = addr_is_unspecified(&entry->source);

        if (!previous || compare_members(previous, entry) != 0) {
            members->ports[members->count] = entry->port;
            join = &members->joins[members->count++];
            *join = (struct policy_join){
                .vlan = entry->vlan,
                .group = entry->group,
                .filter = {any_source && entry->wanted ? FILTER_EXCLUDE : FILTER_INCLUDE, 0,
                           &members->sources[source_count]},
                .from_mdb = true,
            };
        }
        if (!any_source && entry->wanted == (join->filter.mode == FILTER_INCLUDE)) {
            members->sources[source_count++] = entry->source;
            join->filter.count++;
        }
    }
    return 0;
}

bool mdb_members_has(const struct mdb_members *members, const struct mdb_entry *entry)
{
    return members->entry_count > 0 &&
           bsearch(entry, members->entries, members->entry_count, sizeof(*entry), compare_entries);
}

bool mdb_members_equal(const struct mdb_members *a, const struct mdb_members *b)
{
    for (size_t i = 0; i < a->entry_count && i < b->entry_count; i++)
        if (compare_entries(&a->entries[i], &b->entries[i]) != 0 ||
            a->entries[i].wanted != b->entries[i].wanted)
            return false;
    return a->entry_count == b->entry_count;
}

const struct policy_join *mdb_members_of(const struct mdb_members *members, unsigned port,
                                         size_t *count)
{
    size_t first = 0;

    while (first < members->count && members->ports[first] < port)
        first++;
    *count = 0;
    while (first + *count < members->count && members->ports[first + *count] == port)
        ++*count;
    return *count ? &members->joins[first] : NULL;
}

void mdb_members_release(struct mdb_members *members)
{
    free(members->entries);
    free(members->joins);
    free(members->ports);
    free(members->sources);
    *members = (struct mdb_members){0};
}
