// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include <errno.h>
#include <sys/random.h>

#include "base/sparse.h"
#include "bridge/internal.h"

#define RETRY_AFTER 5000

struct remotes *remotes_of(const struct remotes_list *list, unsigned port)
{
    struct remotes *remotes;

    LIST_FOREACH (remotes, list, in_bridge)
        if (remotes->port == port)
            break;
    return remotes;
}

void remotes_set_back(struct remotes *remotes, const char *why, msec_t duration)
{
    remotes->setback = why;
    remotes->retry_at = clock_now() + duration;
    bridge_log_limited(remotes->bridge, &remotes->log, LEVEL_WARNING,
                       "all remotes of %s get every stream for now: %s",
                       links_port(remotes->bridge->links, remotes->port)->name, why);
}

void remotes_await(struct remotes *remotes, unsigned remote, msec_t duration)
{
    msec_t *until = &remotes->slots[remote].unheard_until;

    *until = msec_max(*until, clock_now() + duration);
    remotes->heard_at = msec_min(remotes->heard_at, *until);
    port_set_put(&remotes->unheard, remote, true);
}

static void adopt_for_all(void *context, const struct membership_view *member)
{
    struct remotes *remotes = context;
    const struct bridge *bridge = remotes->bridge;
    const struct filter filter = {
        member->mode, member->mode == FILTER_INCLUDE ? member->forward_count : 0, member->forward};
    struct domain_state leader;

    if (member->port == remotes->port && member->vlan == remotes->vlan &&
        core_domain(bridge->core, member->vlan, addr_family(&member->group), &leader) &&
        leader.standing_in)
        core_adopt_membership(remotes->core, clock_now(), member->vlan, REMOTE_SILENT,
                              &member->group, &filter);
}

/* The port has a member, but no remote has answered for it, so it may be at any of them. */
static void adopt_if_unclaimed(void *context, const struct core_group *group)
{
    struct remotes *remotes = context;

    if (!core_find_group(remotes->core, remotes->vlan, core_group_address(group)))
        core_group_each_membership(remotes->bridge->core, group, adopt_for_all, remotes);
}

static void end_waits(struct remotes *remotes, msec_t now)
{
    bool waited = !port_set_is_empty(&remotes->unheard);
    uint64_t cursor = 0;

    remotes->heard_at = MSEC_NEVER;
    port_set_for_each (number, &remotes->unheard) {
        if (remotes->slots[number].unheard_until <= now)
            port_set_put(&remotes->unheard, number, false);
        else
            remotes->heard_at = msec_min(remotes->heard_at, remotes->slots[number].unheard_until);
    }
    if (!waited || !port_set_is_empty(&remotes->unheard))
        return;
    do
        cursor = core_scan_groups(remotes->bridge->core, cursor, adopt_if_unclaimed, remotes);
    while (cursor);
}

void remotes_catch_up(struct remotes *remotes)
{
    if (remotes->leader_changed)
        core_review_flooding(remotes->core, clock_now());
    remotes->leader_changed = false;
}

static void read_soon(struct remotes *remotes)
{
    remotes->read_at = 0;
    remotes->reads_twice = true;
    bridge_wake(remotes->bridge);
}

bool remotes_write(struct remotes *remotes)
{
    int error = remotes->table.stale ? remote_table_load(remotes) : 0;

    remotes_make_plans(remotes);
    error = error ?: remote_table_write(remotes);
    if (!error || error == -EAGAIN || error == -EINTR)
        return error != 0;
    /* A device that has just been deleted is no news. */
    if (error == -E2BIG)
        remotes_set_back(remotes, "it would take too many entries", REMOTES_FULL_MSEC);
    else if (error != -ENODEV)
        remotes_set_back(remotes, "the kernel has refused a change to its MDB", RETRY_AFTER);
    vxlan_clear(remotes->bridge->links, remotes->device);
    remotes->table.stale = true;
    remotes_make_plans(remotes);
    return false;
}

static msec_t review(struct remotes *remotes)
{
    struct port_set port = port_set_of(remotes->port);
    msec_t now = clock_now(), next = MSEC_NEVER;

    if (now >= remotes->retry_at)
        remotes->setback = NULL;
    if (now >= remotes->read_at)
        remotes_follow_device(remotes);
    if (now >= remotes->heard_at)
        end_waits(remotes, now);
    if (remotes->core) {
        remotes_catch_up(remotes);
        next = remotes_release_held(remotes);
        next = msec_min(next, core_next_deadline(remotes->core));
    }
    if (remotes->wants_refresh)
        core_refresh(remotes->bridge->core, now, remotes->vlan, &port);
    remotes->wants_refresh = false;
    return remotes_write(remotes) ? now + 1 : msec_min(next, remotes->heard_at);
}

msec_t remotes_review(struct bridge *bridge)
{
    struct remotes *remotes;
    msec_t next = MSEC_NEVER;

    LIST_FOREACH (remotes, &bridge->remotes, in_bridge)
        if (bridge->live && !bridge->gone)
            next = msec_min(next, review(remotes));
    return next;
}

void remotes_advance(struct bridge *bridge, msec_t now)
{
    struct remotes *remotes;

    LIST_FOREACH (remotes, &bridge->remotes, in_bridge) {
        if (remotes->core) {
            remotes_catch_up(remotes);
            core_advance(remotes->core, now);
        }
    }
}

static void destroy(struct remotes *remotes, bool clears)
{
    int error =
        clears && remotes->is_vxlan ? vxlan_clear(remotes->bridge->links, remotes->device) : 0;

    if (error)
        bridge_log(remotes->bridge, LEVEL_ERROR,
                   "cannot remove our entries from a VXLAN device: %s", strerror(-error));
    remotes_stop_core(remotes);
    remote_table_release(&remotes->table);
    LIST_REMOVE(remotes, in_bridge);
    sparse_free(remotes, sizeof(*remotes));
}

static struct remotes *create(struct bridge *bridge, const struct link_port *port)
{
    struct remotes *remotes = sparse_alloc(sizeof(*remotes));
    uint64_t seed = 0;

    if (!remotes || getrandom(&seed, sizeof(seed), GRND_INSECURE) != sizeof(seed) ||
        remote_table_init(&remotes->table, seed)) {
        sparse_free(remotes, sizeof(*remotes));
        return NULL;
    }
    remotes->bridge = bridge;
    remotes->port = port->number;
    remotes->device = port->ifindex;
    remotes->is_vxlan = remotes->table.stale = port_is_vxlan(port);
    remotes->obstacle = "it has not been read yet";
    LIST_INSERT_HEAD(&bridge->remotes, remotes, in_bridge);
    return remotes;
}

void remotes_follow_port(struct bridge *bridge, const struct link_port *port)
{
    struct remotes *remotes = remotes_of(&bridge->remotes, port->number);

    if (bridge->port_policies[port->number].remotes == REMOTES_FLOOD) {
        remotes_remove_port(bridge, port->number);
        return;
    }
    remotes = remotes ?: create(bridge, port);
    if (!remotes) {
        port_set_put(&bridge->failed, port->number, true);
        return;
    }
    if (remotes->core)
        remotes_set_core_ports(remotes);
    read_soon(remotes);
}

void remotes_remove_port(struct bridge *bridge, unsigned port)
{
    struct remotes *remotes = remotes_of(&bridge->remotes, port);

    if (remotes)
        destroy(remotes, true);
}

void remotes_follow_policy(struct bridge *bridge)
{
    struct remotes *remotes;

    LIST_FOREACH (remotes, &bridge->remotes, in_bridge) {
        if (remotes->core) {
            core_set_policy(remotes->core, clock_now(), bridge->policy);
            remote_table_outdate_all(remotes);
        }
    }
}

void remotes_domain_changed(struct bridge *bridge)
{
    struct remotes *remotes;

    LIST_FOREACH (remotes, &bridge->remotes, in_bridge)
        remotes->leader_changed = true;
}

void remotes_fdb_changed(void *context, unsigned port, const uint8_t *mac)
{
    struct remotes *remotes = remotes_of(&((struct bridge *)context)->remotes, port);

    if (remotes && !mac)
        read_soon(remotes);
    else if (remotes && remotes->core)
        remotes_hear_move(remotes, mac);
}

/* Our own changes are announced too, and agree with our copy of the table. */
void remotes_mdb_changed(void *context, unsigned port, const struct vxlan_entry *entry, bool added)
{
    struct remotes *remotes = remotes_of(&((struct bridge *)context)->remotes, port);

    if (!remotes)
        return;
    if (entry->ours) {
        const struct port_set *written =
            remote_table_find(&remotes->table, &entry->group, &entry->source);
        unsigned number = remotes_find(remotes, &entry->remote.address);

        if (added || !written || number == PORT_COUNT || !port_set_has(written, number))
            return;
    }
    remotes->table.stale = true;
    bridge_wake(context);
}

void remotes_mdb_lost(struct bridge *bridge)
{
    struct remotes *remotes;

    LIST_FOREACH (remotes, &bridge->remotes, in_bridge)
        remotes->table.stale |= remotes->is_vxlan;
}

void remotes_start(struct bridge *bridge)
{
    struct port_set others = *links_ports(bridge->links);
    const struct remotes *remotes;

    LIST_FOREACH (remotes, &bridge->remotes, in_bridge)
        port_set_put(&others, remotes->port, false);
    if (vxlan_clear_ports(bridge->links, &others))
        bridge_log(bridge, LEVEL_WARNING, "cannot clear the MDB of its VXLAN ports");
    remotes_review(bridge);
}

void remotes_stop(struct bridge *bridge, bool hand_over)
{
    for (struct remotes *next = LIST_FIRST(&bridge->remotes); next;) {
        struct remotes *remotes = next;

        next = LIST_NEXT(remotes, in_bridge);
        destroy(remotes, !hand_over);
    }
}
