// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The messages of the remotes' core, in and out. The outer header is gone by the time we see one,
 * so its remote is the one that the device's FDB has for its sender. */

#include "bridge/internal.h"

/* Under EVPN the FDB learns a station from BGP, some time after its first frame. */
#define HOLD_MSEC 3000

struct held_message {
    msec_t until;
    uint8_t sender[MAC_SIZE];
    bool to_one_station;
    size_t length;
    uint8_t packet[];
};

static unsigned locate(const struct remotes *remotes, const uint8_t mac[MAC_SIZE])
{
    struct addr address;

    return vxlan_locate(remotes->bridge->links, remotes->device, mac, &address)
               ? remotes_find(remotes, &address)
               : PORT_COUNT;
}

static void pass_on(struct remotes *remotes, unsigned remote, const uint8_t sender[MAC_SIZE],
                    const struct message *message)
{
    /* Otherwise the core would see the station move between these ports and its remote. */
    const uint8_t nobody[MAC_SIZE] = {(uint8_t)remote};

    core_receive(remotes->core, clock_now(), remotes->vlan, remote,
                 remote < REMOTE_FIRST ? nobody : sender, message);
}

static void replay(struct remotes *remotes, const struct held_message *held, unsigned remote)
{
    struct message message;

    if (wire_decode(held->packet, held->length, remotes->bridge->shared->storage, &message) ==
        DISCARD_NONE) {
        message.to_one_station = held->to_one_station;
        pass_on(remotes, remote, held->sender, &message);
    }
}

/* The MDB is written later, so what is still held never lacks its entries. */
static void recount_unknown(struct remotes *remotes)
{
    core_flush_port_vlan(remotes->core, clock_now(), REMOTE_UNKNOWN, remotes->vlan);
    for (size_t i = 0; i < remotes->held_count; i++)
        replay(remotes, remotes->held[i], REMOTE_UNKNOWN);
}

/* With a MAC, it locates only that station. Returns whether any was released. */
static bool release_due(struct remotes *remotes, const uint8_t *mac, bool locates)
{
    size_t before = remotes->held_count;
    bool located = false;

    remotes->held_count = 0;
    for (size_t i = 0; i < before; i++) {
        struct held_message *held = remotes->held[i];
        bool is_meant = !mac || memcmp(mac, held->sender, MAC_SIZE) == 0;
        unsigned remote = is_meant && locates ? locate(remotes, held->sender) : PORT_COUNT;

        if (remote == PORT_COUNT && held->until > clock_now()) {
            remotes->held[remotes->held_count++] = held;
            continue;
        }
        located |= remote < PORT_COUNT;
        replay(remotes, held, remote < PORT_COUNT ? remote : REMOTE_ALL);
        free(held);
    }
    if (located || (before > 0 && remotes->held_count == 0))
        recount_unknown(remotes);
    return remotes->held_count < before;
}

msec_t remotes_release_held(struct remotes *remotes)
{
    release_due(remotes, NULL, remotes->stations_moved);
    remotes->stations_moved = false;
    return remotes->held_count > 0 ? remotes->held[0]->until : MSEC_NEVER;
}

void remotes_drop_held(struct remotes *remotes)
{
    while (remotes->held_count > 0)
        free(remotes->held[--remotes->held_count]);
}

static bool hold(struct remotes *remotes, const struct ring_event *event, const uint8_t *packet)
{
    struct held_message *held = remotes->held_count < ARRAY_SIZE(remotes->held)
                                    ? malloc(sizeof(*held) + event->length)
                                    : NULL;

    if (!held)
        return false;
    *held = (struct held_message){.until = clock_now() + HOLD_MSEC,
                                  .to_one_station = event->to_one_station,
                                  .length = event->length};
    memcpy(held->sender, event->sender, MAC_SIZE);
    memcpy(held->packet, packet, event->length);
    remotes->held[remotes->held_count++] = held;
    return true;
}

static bool is_specific_query(const struct message *message)
{
    return message->kind == MESSAGE_QUERY && !addr_is_unspecified(&message->query.group);
}

/* Such a report silences the hosts at remotes that do not snoop, so it has to stand for them. */
static bool is_older(const struct message *message)
{
    return (message->kind == MESSAGE_REPORT || message->kind == MESSAGE_LEAVE) &&
           message->version < 3;
}

/* What the bridge's core has refused must take no room here, where REMOTE_ALL has no limit. */
static void count_older_for_all(struct remotes *remotes, const struct ring_event *event,
                                const struct message *message)
{
    if (is_older(message) && message->record_count > 0 &&
        (message->kind == MESSAGE_LEAVE ||
         core_find_group(remotes->bridge->core, remotes->vlan, &message->records[0].group)))
        pass_on(remotes, REMOTE_ALL, event->sender, message);
}

void remotes_charge(struct bridge *bridge, const struct ring_event *event)
{
    struct remotes *remotes = remotes_of(&bridge->remotes, event->port);

    if (!remotes || !remotes->core || event->vlan != remotes->vlan)
        return;
    remotes->sender = locate(remotes, event->sender);
    core_charge(bridge->core, remotes->core,
                remotes->sender < PORT_COUNT ? remotes->sender : REMOTE_ALL);
}

static void hear_remote(struct remotes *remotes, const struct ring_event *event,
                        const uint8_t *packet, const struct message *message)
{
    unsigned remote = remotes->sender;

    count_older_for_all(remotes, event, message);
    if (remote == PORT_COUNT) {
        /* Passed on again later, a specific query would lower timers that nobody renews. */
        remote = is_specific_query(message)     ? REMOTE_BRIDGE
                 : hold(remotes, event, packet) ? REMOTE_UNKNOWN
                                                : REMOTE_ALL;
    } else if (release_due(remotes, event->sender, true)) {
        /* The station's earlier messages came first, and have taken this one's storage. */
        struct message again;

        wire_decode(packet, event->length, remotes->bridge->shared->storage, &again);
    }
    pass_on(remotes, remote, event->sender, message);
}

/* Whether the bridge and the programs have let an older report or a specific query out. */
static bool has_left(const struct remotes *remotes, unsigned from, const struct message *message)
{
    const struct bridge *bridge = remotes->bridge;
    struct domain_state domain;

    if (message->to_one_station || (links_port(bridge->links, from)->isolated &&
                                    links_port(bridge->links, remotes->port)->isolated))
        return false;
    if (is_specific_query(message))
        return true;
    return is_older(message) &&
           core_domain(bridge->core, remotes->vlan, message->family, &domain) &&
           port_set_has(&domain.routers, remotes->port) && domain.reports != REPORTS_PROXIED &&
           !(from == PORT_LOCAL && domain.speaks_for_local);
}

static void hear_local(struct remotes *remotes, const struct ring_event *event,
                       const uint8_t *packet, const struct message *message)
{
    const struct addr usual = wire_destination(message);

    count_older_for_all(remotes, event, message);
    if (!has_left(remotes, event->port, message))
        return;
    if (is_specific_query(message))
        pass_on(remotes, REMOTE_BRIDGE, event->sender, message);
    /* The device takes a message to a group for a stream, and sends it to some remotes only. */
    if (remotes->table.entries > 0 && event->tag_count < 2 &&
        addr_equal(&usual, &message->destination) && !addr_is_link_scope_group(&usual))
        transmitter_repeat(remotes->bridge->transmitter, remotes->port, event, packet, message);
}

void remotes_hear(struct bridge *bridge, const struct ring_event *event, const uint8_t *packet,
                  const struct message *message)
{
    struct remotes *remotes;

    LIST_FOREACH (remotes, &bridge->remotes, in_bridge) {
        bool was_current = TAILQ_EMPTY(&remotes->table.outdated) && !remotes->table.stale;

        if (!remotes->core)
            continue;
        if (event->vlan != remotes->vlan) {
            remotes->saw_tags |= event->port == remotes->port;
            continue;
        }
        remotes_catch_up(remotes);
        if (event->port == remotes->port)
            hear_remote(remotes, event, packet, message);
        else
            hear_local(remotes, event, packet, message);
        /* A stream that reached the device ahead of its entry would go to all remotes. */
        if (was_current && !TAILQ_EMPTY(&remotes->table.outdated))
            remotes_write(remotes);
    }
}

/* It runs among the kernel's notifications, and leaves the held messages to the end of the turn. */
void remotes_hear_move(struct remotes *remotes, const uint8_t mac[MAC_SIZE])
{
    unsigned remote = locate(remotes, mac);

    if (remote == PORT_COUNT)
        return;
    bridge_wake(remotes->bridge);
    remotes->stations_moved = true;
    core_station_seen(remotes->core, clock_now(), remotes->vlan, remote, mac, false);
}

static void on_filter_changed(void *context, const struct filter_change *change)
{
    struct remotes *remotes = context;

    if (change->vlan == remotes->vlan)
        remote_table_outdate(remotes, change->address);
}

/* Every remote gets what is sent on the device. Reports and General Queries are left to the
 * bridge's core, and our specific queries are polls, which lower nobody else's timers. */
static void on_send(void *context, unsigned vlan, const struct port_set *ports,
                    const struct message *message)
{
    struct remotes *remotes = context;
    struct port_set device = port_set_of(remotes->port);
    struct message poll = *message;

    if (vlan != remotes->vlan || message->kind != MESSAGE_QUERY || remotes->bridge->gone)
        return;
    if (!is_specific_query(message) && !message->to_one_station) {
        remotes->wants_refresh |= message->query.purpose != QUERY_POLL_BESIDE_QUERIER;
        return;
    }
    /* A listener has moved there, and gets its streams before it has answered. */
    port_set_for_each (remote, ports)
        if (message->to_one_station && port_set_has(&remotes->listed, remote))
            remotes_await(remotes, remote, core_refresh_time(remotes->core));
    poll.query.purpose = QUERY_POLL;
    transmitter_send(remotes->bridge->transmitter, vlan, &device, &poll);
}

/* The bridge's core has counted what the policy refuses. A join that only this one had no room for
 * is still wanted. */
static void on_event(void *context, const struct core_event *event)
{
    struct remotes *remotes = context;

    if (event->kind == EVENT_DISCARD &&
        (event->reason == DISCARD_TABLE_FULL || event->reason == DISCARD_NO_MEMORY))
        remotes_set_back(remotes, "the remotes' memberships exceed max-entries",
                         core_membership_interval(remotes->core, event->vlan, event->family));
}

static bool own_address(void *context, unsigned vlan, enum family family, struct addr *address)
{
    return bridge_core_callbacks.own_address(((struct remotes *)context)->bridge, vlan, family,
                                             address);
}

static bool is_local_source(void *context, unsigned vlan, const struct addr *address)
{
    return links_is_on_link(((struct remotes *)context)->bridge->links, vlan, address);
}

const struct core_callbacks remotes_core_callbacks = {
    .filter_changed = on_filter_changed,
    .send = on_send,
    .event = on_event,
    .own_address = own_address,
    .is_local_source = is_local_source,
};
