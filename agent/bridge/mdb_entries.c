// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include <errno.h>

#include "bridge/internal.h"
#include "kernel/mdb_read.h"

/* Past this, joins would wait for the kernel, so it floods until they have calmed down. */
#define WRITES_PER_SECOND 2048
#define CALM_AFTER 2000
#define WRITES_PER_TURN 1024

static int compare_keys(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct mdb_key));
}

static bool keys_have(const struct mdb_keys *list, const struct mdb_key *key)
{
    return list->count && bsearch(key, list->keys, list->count, sizeof(*key), compare_keys);
}

static void keys_add(struct mdb_keys *list, const struct mdb_key *key)
{
    if (list->count == list->room) {
        struct mdb_key *grown = reallocarray(list->keys, 2 * list->room + 16, sizeof(*grown));

        list->incomplete |= !grown;
        if (!grown)
            return;
        list->keys = grown;
        list->room = 2 * list->room + 16;
    }
    list->keys[list->count++] = *key;
}

static void keys_sort(struct mdb_keys *list)
{
    if (list->count)
        qsort(list->keys, list->count, sizeof(*list->keys), compare_keys);
}

/* A bridge that is not VLAN-aware has one entry for all VLANs. */
static struct mdb_key key_for(const struct bridge *bridge, unsigned vlan, unsigned port,
                              const struct addr *group)
{
    return (struct mdb_key){links_port(bridge->links, port)->ifindex,
                            links_bridge(bridge->links)->vlan_aware ? vlan : 0, *group};
}

static bool needs_entries(const struct bridge *bridge, unsigned vlan, const struct addr *group)
{
    return mdb_plan_leases(&bridge->mdb.plan, addr_family(group)) &&
           !addr_is_never_reported(group) &&
           (addr_family(group) == FAMILY_IPV6 || !addr_is_link_scope_group(group)) &&
           (!links_bridge(bridge->links)->vlan_aware || (vlan > 0 && vlan < VLAN_COUNT - 1));
}

static bool is_member(const struct bridge *bridge, unsigned vlan, unsigned port,
                      const struct addr *address)
{
    const struct core_group *group = core_find_group(bridge->core, vlan, address);
    struct group_ports ports;

    if (!group)
        return false;
    core_group_ports(group, &ports);
    return port_set_has(&ports.members, port);
}

static bool outlasts_leave(const struct bridge *bridge, const struct filter_change *change)
{
    const struct mdb_plan *plan = &bridge->mdb.plan;

    for (size_t i = 0; i < plan->flooded_count; i++)
        if (addr_equal(&plan->flooded[i], change->address))
            return true;
    if (links_bridge(bridge->links)->vlan_aware)
        return false;
    vlan_set_for_each (vlan, &bridge->mdb.joined_vlans) {
        if (is_member(bridge, vlan, change->port, change->address))
            return true;
    }
    return false;
}

static void count_membership(struct mdb *mdb, const struct filter_change *change, bool joined)
{
    enum family family = addr_family(change->address);
    size_t *all = &mdb->memberships[family], *local = &mdb->local_memberships[family];

    vlan_set_put(&mdb->joined_vlans, change->vlan, true);
    if (addr_is_link_scope_group(change->address))
        return;
    *all = joined ? *all + 1 : *all - 1;
    if (change->port == PORT_LOCAL)
        *local = joined ? *local + 1 : *local - 1;
    mdb->review |= *all == joined || change->port == PORT_LOCAL;
}

void mdb_change_filter(struct bridge *bridge, const struct filter_change *change)
{
    struct ledger *ledger = datapath_ledger(bridge->datapath);
    bool joined = !filter_is_empty(&change->after);
    struct mdb *mdb = &bridge->mdb;
    struct mdb_key key;

    if (joined != filter_is_empty(&change->before))
        return;
    count_membership(mdb, change, joined);
    /* The kernel removes the entries of a port that has left, and the next sync our notes. */
    if (!needs_entries(bridge, change->vlan, change->address) || change->port == PORT_LOCAL ||
        mdb->setback || !links_port(bridge->links, change->port))
        return;
    if (++mdb->writes > WRITES_PER_SECOND && !mdb->plan.members_only) {
        mdb_set_back(bridge, "memberships change faster than the MDB is written", CALM_AFTER);
        return;
    }
    key = key_for(bridge, change->vlan, change->port, change->address);
    if (!joined && ledger_has_entry(ledger, &key) && !outlasts_leave(bridge, change))
        ledger_delete_entry(ledger, &key);
    else if (joined && !mdb->entries_stale && !ledger_has_entry(ledger, &key) &&
             !keys_have(&mdb->foreign, &key) && ledger_add_entry(ledger, &key))
        mdb->review = mdb->entries_stale = true;
}

struct sync {
    struct bridge *bridge;
    struct ledger *ledger;
    struct mdb_keys present, wanted;
    unsigned writes;
};

static bool entry_key(const struct bridge *bridge, const struct mdb_entry *entry,
                      struct mdb_key *key)
{
    const struct link_port *port = links_port(bridge->links, entry->port);

    if (!port || !entry->permanent || !addr_is_unspecified(&entry->source))
        return false;
    *key = (struct mdb_key){port->ifindex, entry->vlan, entry->group};
    return true;
}

bool bridge_mdb_is_ours(const struct bridge *bridge, const struct mdb_entry *entry)
{
    struct mdb_key key;

    return entry_key(bridge, entry, &key) &&
           ledger_has_entry(datapath_ledger(bridge->datapath), &key);
}

static void note_present(void *context, const struct mdb_entry *entry)
{
    struct sync *sync = context;
    struct mdb_key key;

    if (entry_key(sync->bridge, entry, &key))
        keys_add(ledger_has_entry(sync->ledger, &key) ? &sync->present : &sync->bridge->mdb.foreign,
                 &key);
}

static void want(struct sync *sync, unsigned vlan, unsigned port, const struct addr *group)
{
    if (port != PORT_LOCAL && links_port(sync->bridge->links, port) &&
        needs_entries(sync->bridge, vlan, group)) {
        struct mdb_key key = key_for(sync->bridge, vlan, port, group);

        keys_add(&sync->wanted, &key);
    }
}

static void want_members(void *context, const struct core_group *group)
{
    struct group_ports ports;

    core_group_ports(group, &ports);
    port_set_for_each (port, &ports.members)
        want(context, core_group_vlan(group), port, core_group_address(group));
}

static void list_wanted(struct sync *sync)
{
    static const struct vlan_set untagged = {{1}};
    const struct bridge *bridge = sync->bridge;
    const struct mdb_plan *plan = &bridge->mdb.plan;
    uint64_t cursor = 0;

    do {
        cursor = core_scan_groups(bridge->core, cursor, want_members, sync);
    } while (cursor);
    port_set_for_each (port, links_ports(bridge->links)) {
        const struct vlan_set *vlans = links_bridge(bridge->links)->vlan_aware
                                           ? &links_port(bridge->links, port)->member
                                           : &untagged;

        vlan_set_for_each (vlan, vlans) {
            for (size_t i = 0; i < plan->flooded_count; i++)
                want(sync, vlan, port, &plan->flooded[i]);
        }
    }
}

static int add_missing(struct sync *sync)
{
    for (size_t i = 0; i < sync->wanted.count; i++) {
        const struct mdb_key *key = &sync->wanted.keys[i];
        int error;

        if (keys_have(&sync->present, key) || keys_have(&sync->bridge->mdb.foreign, key) ||
            (i > 0 && compare_keys(key, key - 1) == 0))
            continue;
        error = ++sync->writes > WRITES_PER_TURN ? -EAGAIN : ledger_add_entry(sync->ledger, key);
        /* The port has left, of which we are about to hear. */
        if (error && error != -ENODEV)
            return error;
    }
    return 0;
}

static void delete_if_unwanted(void *context, const struct mdb_key *key)
{
    struct sync *sync = context;

    if (!keys_have(&sync->wanted, key) && ++sync->writes <= WRITES_PER_TURN)
        ledger_delete_entry(sync->ledger, key);
}

static int read_both(struct sync *sync)
{
    struct mdb_keys *foreign = &sync->bridge->mdb.foreign;
    int error;

    foreign->count = foreign->incomplete = 0;
    error = links_read_mdb(sync->bridge->links, note_present, sync);
    list_wanted(sync);
    keys_sort(foreign);
    keys_sort(&sync->present);
    keys_sort(&sync->wanted);
    if (foreign->incomplete || sync->present.incomplete || sync->wanted.incomplete)
        return -ENOMEM;
    return error == -EINTR ? -EAGAIN : error;
}

int mdb_sync_entries(struct bridge *bridge)
{
    struct sync sync = {.bridge = bridge, .ledger = datapath_ledger(bridge->datapath)};
    struct mdb *mdb = &bridge->mdb;
    int error = 0;

    if (mdb_plan_leases(&mdb->plan, FAMILY_IPV4) || mdb_plan_leases(&mdb->plan, FAMILY_IPV6))
        error = read_both(&sync) ?: add_missing(&sync);
    /* After a setback most entries will be wanted again. */
    if (!error && !mdb->setback)
        ledger_each_entry(sync.ledger, delete_if_unwanted, &sync);
    free(sync.present.keys);
    free(sync.wanted.keys);
    if (!error && sync.writes > WRITES_PER_TURN)
        error = -EAGAIN;
    mdb->entries_stale = error != 0;
    return error;
}

void mdb_entry_changed(struct bridge *bridge, const struct mdb_entry *entry, bool added)
{
    struct mdb_key key;

    if (entry && !entry_key(bridge, entry, &key))
        return;
    if (!entry || added != ledger_has_entry(datapath_ledger(bridge->datapath), &key) ||
        keys_have(&bridge->mdb.foreign, &key))
        bridge->mdb.review = bridge->mdb.entries_stale = true;
}
