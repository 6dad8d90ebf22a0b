// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Whether a device can be pruned, and its flood list as the ports of a core. */

#include <errno.h>
#include <sys/random.h>

#include "bridge/internal.h"

/* A dump of the FDB can skip entries while stations come and go, and does not say so. */
#define READ_AGAIN_AFTER 1000
#define READ_ANYWAY_AFTER 60000

unsigned remotes_find(const struct remotes *remotes, const struct addr *address)
{
    port_set_for_each (number, &remotes->listed)
        if (addr_equal(&remotes->slots[number].target.address, address))
            return number;
    return PORT_COUNT;
}

static void set_core_port(struct remotes *remotes, unsigned number)
{
    struct bridge *bridge = remotes->bridge;
    struct core_port_config config =
        bridge_port_config(bridge, links_port(bridge->links, remotes->port));

    config.isolated = false;
    if (number < REMOTE_FIRST) {
        config.unanswered = number == REMOTE_SILENT ? UNANSWERED_BORROWED : UNANSWERED_FORGOTTEN;
        config.policy.leave = LEAVE_QUERY;
        /* They stand for many remotes, whose joins the bridge's core has admitted. */
        config.policy.max_groups = config.policy.max_sources = POLICY_UNLIMITED;
    }
    if (number == REMOTE_BRIDGE)
        config.policy.router = ROUTER_AUTO;
    if (number != REMOTE_ALL) {
        config.policy.static_count = config.permanent_count = 0;
        config.policy.statics = config.permanent = NULL;
    }
    if (core_set_port(remotes->core, clock_now(), number, &config))
        remotes_set_back(remotes, "the agent is out of memory", REMOTES_FULL_MSEC);
}

void remotes_set_core_ports(struct remotes *remotes)
{
    for (unsigned number = 0; number < PORT_COUNT; number++)
        if (number < REMOTE_FIRST || port_set_has(&remotes->listed, number))
            set_core_port(remotes, number);
}

/* Our polls find a new remote's listeners. Where there are routers, only their next queries and
 * hellos find them, and under another querier we do not poll router ports. */
static msec_t time_to_hear(const struct remotes *remotes)
{
    const struct core *leader = remotes->bridge->core;
    msec_t time = core_refresh_time(leader);
    struct domain_state domain;

    for (enum family family = 0; family < FAMILY_COUNT; family++)
        if (core_domain(leader, remotes->vlan, family, &domain) &&
            (domain.querier.role == ROLE_OTHER || port_set_has(&domain.routers, remotes->port)))
            time = msec_max(time, core_membership_interval(leader, remotes->vlan, family));
    return time;
}

static void add_remote(struct remotes *remotes, const struct vxlan_remote *target)
{
    unsigned number = REMOTE_FIRST;

    while (port_set_has(&remotes->listed, number))
        number++;
    remotes->slots[number] = (struct remote){.target = *target};
    port_set_put(&remotes->listed, number, true);
    set_core_port(remotes, number);
    remotes_await(remotes, number, time_to_hear(remotes));
}

static const char *list_obstacle(const struct vxlan_entries *list)
{
    if (list->count > PORT_COUNT - REMOTE_FIRST)
        return "it has too many remotes";
    for (size_t i = 0; i < list->count; i++) {
        const struct addr *address = &list->items[i].remote.address;

        if (addr_is_multicast(address) || addr_is_unspecified(address))
            return "it floods to a multicast group or a nexthop group";
        for (size_t k = 0; k < i; k++)
            if (addr_equal(address, &list->items[k].remote.address))
                return "its flood list has one address twice";
    }
    return NULL;
}

static void follow_list(struct remotes *remotes, const struct vxlan_entries *list)
{
    struct port_set departed = remotes->listed;
    bool grew = false;

    for (size_t i = 0; i < list->count; i++) {
        const struct vxlan_remote *target = &list->items[i].remote;
        unsigned number = remotes_find(remotes, &target->address);

        if (number < PORT_COUNT &&
            memcmp(target, &remotes->slots[number].target, sizeof(*target)) == 0)
            port_set_put(&departed, number, false);
    }
    port_set_for_each (number, &departed) {
        core_remove_port(remotes->core, clock_now(), number);
        remotes->table.stale = true;
    }
    port_set_remove_all(&remotes->listed, &departed);
    port_set_remove_all(&remotes->unheard, &departed);
    for (size_t i = 0; i < list->count; i++) {
        if (remotes_find(remotes, &list->items[i].remote.address) == PORT_COUNT) {
            add_remote(remotes, &list->items[i].remote);
            grew = remotes->stations_moved = true;
        }
    }
    /* The newcomer has not heard our listeners either. */
    if (grew)
        core_port_rerouted(remotes->bridge->core, clock_now(), remotes->port);
}

void remotes_stop_core(struct remotes *remotes)
{
    remotes_drop_held(remotes);
    core_free(remotes->core);
    remotes->core = NULL;
    remotes->listed = remotes->unheard = (struct port_set){0};
    transmitter_skip_mdb(remotes->bridge->transmitter, remotes->port, false);
}

static int start_core(struct remotes *remotes)
{
    struct bridge *bridge = remotes->bridge;
    uint64_t seed = 0;

    if (getrandom(&seed, sizeof(seed), GRND_INSECURE) != sizeof(seed))
        return -errno;
    remotes->core = core_new(bridge->policy, &remotes_core_callbacks, remotes, seed);
    if (!remotes->core)
        return -ENOMEM;
    core_follow(remotes->core, bridge->core, remotes->port);
    remotes_set_core_ports(remotes);
    transmitter_skip_mdb(bridge->transmitter, remotes->port, true);
    return core_keep_vlan(remotes->core, clock_now(), remotes->vlan, true);
}

static const char *port_obstacle(const struct bridge *bridge, const struct link_port *port)
{
    if (!port_is_vxlan(port))
        return "it is not a VXLAN device";
    if (!port_carries_vlan(links_bridge(bridge->links), port, port->pvid))
        return port->forwarding ? "it has no PVID" : "it does not forward";
    if (links_bridge(bridge->links)->vlan_aware &&
        (!vlan_set_has(&port->untagged, port->pvid) ||
         count_bits(port->untagged.words, ARRAY_SIZE(port->untagged.words)) != 1))
        return "its PVID is not its only untagged VLAN";
    if (port->hairpin)
        return "it has hairpin on";
    if (bridge->port_policies[port->number].router == ROUTER_ALWAYS)
        return "it has router: always, or mcast_router 2";
    return NULL;
}

/* Returns why the device cannot be pruned. */
static const char *read_device(struct remotes *remotes)
{
    struct links *links = remotes->bridge->links;
    const struct link_port *port = links_port(links, remotes->port);
    const char *obstacle = port_obstacle(remotes->bridge, port);
    struct vxlan_entries list = {0};

    if (remotes->vlan != port->pvid)
        remotes_stop_core(remotes);
    remotes->vlan = port->pvid;
    obstacle = obstacle ?: vxlan_obstacle(links, remotes->device);
    if (!obstacle && vxlan_read_flood_list(links, remotes->device, &list))
        obstacle = "its flood list cannot be read";
    obstacle = obstacle ?: list_obstacle(&list);
    if (!obstacle && !remotes->core && start_core(remotes))
        obstacle = "the agent is out of memory";
    if (obstacle)
        remotes_stop_core(remotes);
    else
        follow_list(remotes, &list);
    free(list.items);
    return obstacle;
}

void remotes_follow_device(struct remotes *remotes)
{
    const struct port_set before = remotes->listed;
    const char *obstacle = read_device(remotes);
    bool changed = memcmp(&before, &remotes->listed, sizeof(before)) != 0;

    if (obstacle && obstacle != remotes->obstacle)
        bridge_log(remotes->bridge, LEVEL_INFO, "%s is not pruned: %s",
                   links_port(remotes->bridge->links, remotes->port)->name, obstacle);
    remotes->table.stale |= changed && obstacle;
    remotes->obstacle = obstacle;
    remotes->read_at =
        clock_now() + (remotes->reads_twice || changed ? READ_AGAIN_AFTER : READ_ANYWAY_AFTER);
    remotes->reads_twice = false;
}
