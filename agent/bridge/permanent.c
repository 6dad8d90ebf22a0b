// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The permanent MDB entries that others have added are static members of their ports. */

#include <errno.h>

#include "bridge/internal.h"

/* The kernel can only dump the tables of all bridges whole. So reading takes at most one part in
 * this many of the agent's time. */
#define READING_SHARE 20
#define RETRY_MSEC 200

void bridge_note_mdb(void *context, const struct mdb_entry *entry, bool added)
{
    struct bridge *bridge = context;

    if (!entry || mdb_members_has(&bridge->permanent, entry) ||
        (added && !bridge_mdb_is_ours(bridge, entry)))
        bridge_wake(bridge)->permanent_is_stale = true;
}

struct permanent_reading {
    const struct bridge *bridge;
    struct mdb_members members;
};

static void keep_if_permanent(void *context, const struct mdb_entry *entry)
{
    struct permanent_reading *reading = context;
    const struct bridge *bridge = reading->bridge;

    if (entry->permanent && !policy_always_floods(bridge->policy, &entry->group) &&
        !bridge_mdb_is_ours(bridge, entry))
        mdb_members_add(&reading->members, links_bridge(bridge->links), entry);
}

static void replace_members(struct bridge *bridge, struct mdb_members *members)
{
    struct mdb_members former = bridge->permanent;
    struct port_set ports = {0};

    /* So that these members get no entries of ours in place of their own. */
    bridge->mdb.review = bridge->mdb.entries_stale = true;
    bridge->permanent = *members;
    *members = former;
    for (size_t i = 0; i < former.count; i++)
        port_set_put(&ports, former.ports[i], true);
    for (size_t i = 0; i < bridge->permanent.count; i++)
        port_set_put(&ports, bridge->permanent.ports[i], true);
    port_set_for_each (number, &ports)
        if (port_set_has(&bridge->in_core, number) &&
            bridge_set_core_port(bridge, links_port(bridge->links, number)))
            port_set_put(&bridge->failed, number, true);
}

void bridge_follow_permanent(struct bridge *bridge)
{
    struct permanent_reading reading = {.bridge = bridge};
    msec_t began = clock_now();
    int error;

    if (!bridge->permanent_is_stale || began < bridge->permanent_not_before)
        return;
    error = links_read_mdb(bridge->links, keep_if_permanent, &reading);
    bridge->permanent_is_stale = error != 0;
    /* An interrupted dump may lack entries. It can add to what is known, but take nothing away. */
    for (size_t i = 0; error == -EINTR && i < bridge->permanent.entry_count; i++)
        mdb_members_add(&reading.members, links_bridge(bridge->links),
                        &bridge->permanent.entries[i]);
    if (!error || error == -EINTR)
        error = mdb_members_merge(&reading.members);
    if (error) {
        bridge->permanent_is_stale = true;
        bridge_log_limited(bridge, &bridge->settings_log, LEVEL_WARNING,
                           "cannot read its permanent MDB entries: %s; trying again",
                           strerror(-error));
    } else if (!mdb_members_equal(&reading.members, &bridge->permanent)) {
        replace_members(bridge, &reading.members);
    }
    mdb_members_release(&reading.members);
    bridge->permanent_not_before = began + msec_max((clock_now() - began) * READING_SHARE,
                                                    bridge->permanent_is_stale ? RETRY_MSEC : 0);
}

void bridge_forget_permanent(struct bridge *bridge, unsigned port)
{
    const struct mdb_members *known = &bridge->permanent;
    struct mdb_members rest = {0};
    size_t count;

    if (!mdb_members_of(known, port, &count))
        return;
    for (size_t i = 0; i < known->entry_count; i++)
        if (known->entries[i].port != port)
            mdb_members_add(&rest, links_bridge(bridge->links), &known->entries[i]);
    if (mdb_members_merge(&rest) == 0)
        replace_members(bridge, &rest);
    mdb_members_release(&rest);
    /* The device may be back already, with new entries. */
    bridge->permanent_is_stale = true;
}
