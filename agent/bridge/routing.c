// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "bridge/routing.h"

#include <assert.h>

#include "bridge/routing_internal.h"
#include "policy/proxy.h"

struct route_slot *route_slot_named(const struct routing *routing, const char *name)
{
    for (const struct route_slot *slot = routing->slots; slot < routing->slots + ROUTE_LINKS;
         slot++)
        if (strcmp(slot->name, name) == 0)
            return (struct route_slot *)slot;
    return NULL;
}

static void write_plan(const struct routing *routing)
{
    struct route_member members[ROUTE_LINKS];
    size_t count = 0;

    for (const struct route_slot *slot = routing->slots; slot < routing->slots + ROUTE_LINKS;
         slot++) {
        if (slot->role != PROXY_NONE && slot->bridge)
            members[count++] = datapath_route_member(slot->bridge->datapath, slot->name);
        else if (slot->role != PROXY_NONE && slot->is_borrowed)
            members[count++] = slot->borrowed;
    }
    datapath_set_routes(routing->object, routing->policy, members, count);
}

static void make_slots(struct routing *routing)
{
    const char *name;

    for (size_t i = 0; (name = policy_proxy_interface(routing->policy, i)); i++) {
        struct route_slot *slot = route_slot_named(routing, name) ?: route_slot_named(routing, "");

        assert(slot); /* a policy has at most ROUTE_LINKS */
        snprintf(slot->name, sizeof(slot->name), "%s", name);
        slot->role = policy_proxy_role(routing->policy, name);
    }
}

struct routing *routing_new(struct datapath_object *object, const struct policy *file)
{
    struct routing *routing = calloc(1, sizeof(*routing));

    if (!routing)
        return NULL;
    routing->object = object;
    routing->policy = file;
    make_slots(routing);
    for (struct route_slot *slot = routing->slots; slot < routing->slots + ROUTE_LINKS; slot++)
        if (slot->role != PROXY_NONE)
            slot->is_borrowed = datapath_borrow_route(object, slot->name, &slot->borrowed);
    write_plan(routing);
    return routing;
}

static void return_borrowed(struct routing *routing, struct route_slot *slot)
{
    if (!slot->is_borrowed)
        return;
    slot->is_borrowed = false;
    write_plan(routing);
    datapath_return_route(routing->object, &slot->borrowed);
}

void routing_begin(struct routing *routing)
{
    routing->has_begun = true;
    for (struct route_slot *slot = routing->slots; slot < routing->slots + ROUTE_LINKS; slot++)
        return_borrowed(routing, slot);
    datapath_end_former_routes(routing->object);
    route_reports_renew(routing);
}

static void vacate(struct routing *routing, struct route_slot *slot)
{
    if (!slot->bridge)
        return;
    route_reports_leave(routing, slot);
    datapath_clear_route_link(bridge_wake(slot->bridge)->datapath);
    slot->bridge->route_slot = NULL;
    slot->bridge = NULL;
}

/* An interface with a new role comes back when it applies its own new policy. */
void routing_set_policy(struct routing *routing, const struct policy *file)
{
    routing->policy = file;
    for (struct route_slot *slot = routing->slots; slot < routing->slots + ROUTE_LINKS; slot++) {
        if (slot->role == PROXY_NONE || slot->role == policy_proxy_role(file, slot->name))
            continue;
        vacate(routing, slot);
        if (slot->is_borrowed)
            datapath_return_route(routing->object, &slot->borrowed);
        *slot = (struct route_slot){0};
    }
    make_slots(routing);
    write_plan(routing);
    route_reports_renew(routing);
}

void routing_free(struct routing *routing)
{
    free(routing);
}

const struct policy *routing_policy(const struct routing *routing)
{
    return routing->policy;
}

bool routing_view(const struct routing *routing, const char *name, struct bridge_view *view)
{
    const struct route_slot *slot = route_slot_named(routing, name);

    if (!slot || !slot->bridge || slot->bridge->gone)
        return false;
    *view = bridge_view(slot->bridge);
    return true;
}

void routing_follow(struct bridge *bridge)
{
    struct routing *routing = bridge->shared->routing;
    struct route_slot *slot =
        bridge->policy->proxy_role ? route_slot_named(routing, bridge->name) : NULL;
    unsigned vlan;
    bool is_new;

    if (!bridge->live || bridge->gone || !links_own_device(bridge->links) ||
        !links_port(bridge->links, PORT_LOCAL))
        return;
    if (routing->has_begun)
        datapath_end_former_route(bridge->datapath);
    vlan = links_port(bridge->links, PORT_LOCAL)->pvid;
    if (!slot || slot->role != bridge->policy->proxy_role) {
        /* An earlier agent may have given it a role. */
        datapath_clear_route_link(bridge->datapath);
        return;
    }
    if (slot->vlan != vlan)
        vacate(routing, slot);
    is_new = !slot->bridge;
    slot->bridge = bridge;
    slot->vlan = vlan;
    bridge->route_slot = slot;
    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        struct domain_state domain;

        if (core_domain(bridge->core, vlan, family, &domain))
            routing_domain_changed(bridge, &domain);
    }
    datapath_set_route_link(bridge->datapath, slot->role);
    if (slot->role == PROXY_UPSTREAM)
        route_reports_follow_uplink(routing, slot, is_new);
    if (is_new) {
        write_plan(routing);
        route_reports_exchange(routing, slot, false);
    }
}

void routing_remove(struct bridge *bridge, bool hand_over)
{
    if (!bridge->route_slot)
        return;
    if (hand_over) {
        bridge->route_slot->bridge = NULL;
        return;
    }
    vacate(bridge->shared->routing, bridge->route_slot);
    write_plan(bridge->shared->routing);
}

void routing_domain_changed(struct bridge *bridge, const struct domain_state *domain)
{
    if (bridge->route_slot && domain->vlan == bridge->route_slot->vlan)
        datapath_set_route_election(bridge->datapath, domain->family,
                                    domain->querier.role == ROLE_OTHER);
}
