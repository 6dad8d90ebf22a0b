// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Passes the joins of the proxy's downstream interfaces to the upstream ones, which report them. */

#include "bridge/routing.h"
#include "bridge/routing_internal.h"
#include "policy/proxy.h"
#include "protocol/proxy/proxy.h"

static struct proxy_link link_of(const struct routing *routing, const struct route_slot *slot)
{
    return (struct proxy_link){slot->bridge->core, (unsigned)(slot - routing->slots), slot->vlan};
}

/* The same, for a call that may change its core. */
static struct proxy_link woken_link(const struct routing *routing, const struct route_slot *slot)
{
    bridge_wake(slot->bridge);
    return link_of(routing, slot);
}

static void note_outcome(struct routing *routing, const struct route_slot *upstream, int error)
{
    if (error)
        bridge_log_limited(upstream->bridge, &routing->memory_log, LEVEL_ERROR,
                           "cannot report a group upstream: %s; reload to try again",
                           strerror(-error));
}

struct service {
    const struct policy *policy;
    const char *upstream; /* NULL to withdraw everything */
};

static bool is_served(const void *context, const struct addr *group)
{
    const struct service *service = context;
    const struct upstream_policy *entry =
        service->upstream ? policy_upstream(service->policy, group) : NULL;

    return entry && strcmp(entry->interface, service->upstream) == 0;
}

static void pass_on_all(struct routing *routing, const struct route_slot *from,
                        const struct route_slot *to, bool withdrawing)
{
    if (!routing->has_begun || !from->bridge || !to->bridge || from->role != PROXY_DOWNSTREAM ||
        to->role != PROXY_UPSTREAM)
        return;

    struct service service = {routing->policy, withdrawing ? NULL : to->name};
    struct proxy_link downstream = link_of(routing, from), upstream = woken_link(routing, to);

    note_outcome(routing, to,
                 proxy_pass_on_all(&downstream, &upstream, clock_now(), is_served, &service));
}

void route_reports_exchange(struct routing *routing, const struct route_slot *slot,
                            bool withdrawing)
{
    for (struct route_slot *other = routing->slots; other < routing->slots + ROUTE_LINKS; other++) {
        pass_on_all(routing, slot, other, withdrawing);
        pass_on_all(routing, other, slot, withdrawing);
    }
}

void route_reports_renew(struct routing *routing)
{
    for (struct route_slot *slot = routing->slots; slot < routing->slots + ROUTE_LINKS; slot++)
        if (slot->role == PROXY_UPSTREAM)
            route_reports_exchange(routing, slot, false);
}

void route_reports_leave(struct routing *routing, struct route_slot *slot)
{
    route_reports_exchange(routing, slot, true);
    if (slot->role == PROXY_UPSTREAM) {
        struct proxy_link upstream = link_of(routing, slot);

        for (enum family family = 0; family < FAMILY_COUNT; family++)
            slot->versions[family] = proxy_version(&upstream, family);
        if (!slot->bridge->gone && slot->was_up)
            proxy_flush(&upstream, clock_now());
    }
}

unsigned routing_version(const struct routing *routing, const char *name, enum family family)
{
    struct proxy_link upstream = link_of(routing, route_slot_named(routing, name));

    return proxy_version(&upstream, family);
}

/* A router forgets us with the link, and may have ignored us while we had no address. */
void route_reports_follow_uplink(const struct routing *routing, struct route_slot *slot,
                                 bool is_new)
{
    const struct links *links = slot->bridge->links;
    struct proxy_link upstream = woken_link(routing, slot);
    bool is_up = links_own_device(links)->forwarding, has_changed = !slot->was_up;

    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        struct addr address;

        if (!links_address(links, slot->vlan, family, &address))
            address = addr_unspecified(family);
        has_changed |= !addr_equal(&address, &slot->addresses[family]);
        slot->addresses[family] = address;
        if (is_new && slot->versions[family])
            proxy_adopt_version(&upstream, clock_now(), family, slot->versions[family]);
    }
    slot->was_up = is_up;
    if (is_up && has_changed && !is_new)
        proxy_repeat(&upstream, clock_now());
}

void routing_filter_changed(struct bridge *bridge, const struct filter_change *change)
{
    struct routing *routing = bridge->shared->routing;
    const struct route_slot *from = bridge->route_slot, *to;
    const struct upstream_policy *entry;

    if (!from || from->role != PROXY_DOWNSTREAM || !routing->has_begun)
        return;
    entry = policy_upstream(routing->policy, change->address);
    to = entry ? route_slot_named(routing, entry->interface) : NULL;
    if (!to || !to->bridge)
        return;

    struct proxy_link downstream = link_of(routing, from), upstream = woken_link(routing, to);

    note_outcome(routing, to, proxy_pass_on(&downstream, &upstream, clock_now(), change));
    bridge_watch_group(to->bridge, upstream.vlan, change->address);
}
