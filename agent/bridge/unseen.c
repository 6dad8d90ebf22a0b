// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Messages that entered the bridge and never came out. Either it refused them, or it took them and
 * had nowhere to send them, in which case its own snooping would have acted on them. */

#include "bridge/internal.h"
#include "kernel/fdb.h"

/* The FDB counts in hundredths of a second, and in the kernel's ticks. */
#define FDB_PRECISION 20

static bool must_send_to(const struct bridge *bridge, const struct link_port *from,
                         const struct link_port *to, const struct ring_event *event)
{
    unsigned stages = links_firewall_stages(bridge->links);

    if (to == from || datapath_port_is_unguarded(bridge->datapath, to->number) ||
        !port_carries_vlan(links_bridge(bridge->links), to, event->vlan))
        return false;
    if (to->number == PORT_LOCAL)
        return !(stages & STAGE_INPUT);
    return !(stages & STAGE_FORWARD) && to->floods_multicast && event->length <= to->mtu &&
           !(from->isolated && to->isolated) && !(from->offloaded && to->offloaded);
}

static bool goes_to_routers_only(const struct bridge *bridge, const struct ring_event *event,
                                 const uint8_t *packet)
{
    struct message message;

    return wire_decode(packet, event->length, bridge->shared->storage, &message) == DISCARD_NONE &&
           message.kind == MESSAGE_REPORT && message.version < 3 &&
           datapath_is_leased(bridge->datapath, message.family);
}

/* The kernel's snooping drops these valid messages, because it cannot parse them. */
static bool baffles_kernel(const struct bridge *bridge, const struct ring_event *event,
                           const uint8_t *packet)
{
    struct message message;

    return wire_decode(packet, event->length, bridge->shared->storage, &message) == DISCARD_NONE &&
           (message.has_auxiliary_data || message.kind == MESSAGE_TERMINATION);
}

/* Whether we would have seen a copy if the bridge had taken the message. Then the lack of one
 * decides the matter, whatever the bridge's reason was. */
static bool has_way_out(const struct bridge *bridge, const struct link_port *from,
                        const struct ring_event *event, const uint8_t *packet)
{
    const struct port_set *exits = links_ports(bridge->links);

    /* A bridge that goes by its MDB sends older reports to its router ports only. */
    if (bridge->mdb.plan.mode == MDB_UNTOUCHED && links_bridge(bridge->links)->snooping)
        return false;
    if (goes_to_routers_only(bridge, event, packet))
        exits = &bridge->mdb.routers;
    port_set_for_each (number, exits) {
        if (must_send_to(bridge, from, links_port(bridge->links, number), event))
            return true;
    }
    return false;
}

/* At most. */
static msec_t message_age(const struct ring_event *event)
{
    uint8_t units =
        (uint8_t)(((clock_now() + 1) * NSEC_PER_MSEC >> ARRIVAL_SHIFT) - event->arrival);

    return ((units + UINT64_C(1)) << ARRIVAL_SHIFT) / NSEC_PER_MSEC;
}

static bool is_from_listener(struct bridge *bridge, const struct ring_event *event,
                             const uint8_t *packet)
{
    struct message message;

    return wire_decode(packet, event->length, bridge->shared->storage, &message) == DISCARD_NONE &&
           (message.kind == MESSAGE_REPORT || message.kind == MESSAGE_LEAVE);
}

bool bridge_counts_unseen(void *context, const struct ring_event *event, const uint8_t *packet)
{
    struct bridge *bridge = context;
    const struct link_bridge *device = links_bridge(bridge->links);
    const struct link_port *port = links_port(bridge->links, event->port);
    bool must_be_fresh = false; /* the sender's FDB entry */

    if (!port || event->passage != PASSAGE_MULTICAST ||
        !port_carries_vlan(device, port, event->vlan))
        return false;

    bool meets_filter = (links_firewall_stages(bridge->links) & STAGE_ENTRY) ||
                        datapath_has_foreign_filter(bridge->datapath, event->port);

    if (has_way_out(bridge, port, event, packet) &&
        (meets_filter || !device->snooping || !baffles_kernel(bridge, event, packet)))
        return false;
    if (meets_filter) {
        /* A filter on either side may have dropped it. The bridge learns the sender in between,
         * but from any frame. That is good enough for a join, which affects its own port alone. */
        if (!is_from_listener(bridge, event, packet))
            return false;
        must_be_fresh = port->learning && device->ageing_time;
    }
    if (!port->locked && !must_be_fresh)
        return true;

    /* Before the message's age, so that a delay between the two cannot lose a join. */
    msec_t age = links_sender_age(bridge->links, port, event->vlan, event->sender);

    return age < (must_be_fresh ? message_age(event) + FDB_PRECISION : MSEC_NEVER);
}
