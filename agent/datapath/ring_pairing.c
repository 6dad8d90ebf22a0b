// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Pairs a bridge's messages with their placements and confirmations (see events.h). */

#include <errno.h>

#include "base/clock.h"
#include "datapath/ring_reader.h"

/* A NIC hands XDP a few dozen packets on each CPU before TC sees the first. */
#define UNPLACED_MAX 4096
#define PLACEMENT_TIME 1000
#define ORPHANS_UNTIL_FALLBACK 3

bool ring_is_current_port(const struct datapath *datapath, const struct ring_event *event)
{
    return event->port < PORT_COUNT && datapath->ports[event->port].ifindex == event->ifindex;
}

static void count_refusal(void *context, const struct ring_event *event)
{
    struct datapath *datapath = context;

    datapath_count_discard(datapath,
                           ring_is_current_port(datapath, event) ? event->port : PORT_LOCAL,
                           DISCARD_PORT_BLOCKED);
}

static void deliver(void *context, const struct ring_event *event, const uint8_t *packet)
{
    struct datapath *datapath = context;

    if (ring_is_current_port(datapath, event))
        datapath->ring->callbacks->message(datapath->ring->context, event, packet);
    else
        count_refusal(datapath, event);
}

static bool counts_unseen(void *context, const struct ring_event *event, const uint8_t *packet)
{
    const struct datapath *datapath = context;

    return ring_is_current_port(datapath, event) &&
           datapath->ring->callbacks->counts_unseen(datapath->ring->context, event, packet);
}

static struct held_message *copy_event(struct datapath *datapath, const struct ring_event *event)
{
    struct held_message *message = held_message_new(event);

    if (!message)
        datapath_count_discard(datapath, event->port, DISCARD_NO_MEMORY);
    return message;
}

/* Takes over a message whose VLAN is known. */
static void pass_on(struct datapath *datapath, struct held_message *message)
{
    if (!message)
        return;
    if (message->event.passage != PASSAGE_NONE) {
        unconfirmed_add(&datapath->ring->unconfirmed, datapath->object->batch_time, message);
        return;
    }
    deliver(datapath, &message->event, message->packet);
    free(message);
}

static void stop_waiting(struct ring_reader *ring, struct held_message *message)
{
    TAILQ_REMOVE(&ring->unplaced, message, link);
    ring->unplaced_count--;
}

static void give_up_on(struct datapath *datapath, struct held_message *message)
{
    stop_waiting(datapath->ring, message);
    datapath_count_discard(datapath, message->event.port, DISCARD_UNPAIRED);
    message->event.vlan = datapath->ports[message->event.port].pvid;
    if (message->confirmed || datapath->ports[message->event.port].kind == PORT_KIND_WIRE)
        deliver(datapath, &message->event, message->packet);
    free(message);
}

static void await_placement(struct datapath *datapath, struct held_message *message)
{
    struct ring_reader *ring = datapath->ring;

    if (!message)
        return;
    if (ring->unplaced_count == UNPLACED_MAX)
        give_up_on(datapath, TAILQ_FIRST(&ring->unplaced));
    message->deadline = datapath->object->batch_time + PLACEMENT_TIME;
    TAILQ_INSERT_TAIL(&ring->unplaced, message, link);
    ring->unplaced_count++;
}

/* Generic XDP skips packets that a TC action has redirected, and anyone may detach it. */
static void note_orphan(struct datapath *datapath, unsigned port)
{
    struct port_status *status = &datapath->status[port];

    if (datapath->state->ring_losses || datapath->ring->overflowed)
        return; /* XDP found no room, and has counted that */
    datapath_count_discard(datapath, port, DISCARD_UNPAIRED);
    if (++status->orphans == ORPHANS_UNTIL_FALLBACK && status->xdp != XDP_MODE_NONE)
        datapath_parse_in_tc(datapath, port, "messages get past XDP on this port");
    datapath->ring->callbacks->lost(datapath->ring->context, port);
}

static void place(struct datapath *datapath, const struct ring_event *placement)
{
    struct held_message *message;

    TAILQ_FOREACH (message, &datapath->ring->unplaced, link) {
        struct ring_event *event = &message->event;
        uint16_t length = event->length;

        if (!event_refers_to(placement, event))
            continue;
        *event = *placement;
        event->length = length;
        datapath->status[event->port].orphans = 0;
        stop_waiting(datapath->ring, message);
        pass_on(datapath, message);
        return;
    }
    if (ring_is_current_port(datapath, placement))
        note_orphan(datapath, placement->port);
}

static void confirm(struct ring_reader *ring, const struct ring_event *confirmation)
{
    struct held_message *message;

    if (unconfirmed_confirm(&ring->unconfirmed, confirmation))
        return;
    /* A filter ahead of ours may have sent it straight to the bridge. */
    TAILQ_FOREACH (message, &ring->unplaced, link) {
        if (!message->confirmed && event_refers_to(confirmation, &message->event)) {
            message->confirmed = true;
            return;
        }
    }
}

void ring_take_event(struct datapath *datapath, const struct ring_event *event)
{
    if (event->port >= PORT_COUNT || event->vlan >= VLAN_COUNT)
        datapath_count_discard(datapath, PORT_LOCAL, DISCARD_TRUNCATED);
    else if (event->kind == RING_UNPLACED)
        await_placement(datapath, copy_event(datapath, event));
    else if (event->kind == RING_PLACEMENT)
        place(datapath, event);
    else if (event->kind == RING_ANNOUNCEMENT)
        datapath->ring->callbacks->announced(datapath->ring->context, event);
    else if (event->kind == RING_CONFIRMATION)
        confirm(datapath->ring, event);
    else if (event->kind == RING_STRAY)
        datapath->ring->callbacks->stray(datapath->ring->context);
    else
        pass_on(datapath, copy_event(datapath, event));
}

int datapath_open_ring(struct datapath *datapath, const struct ring_callbacks *callbacks,
                       void *context)
{
    static const struct unconfirmed_callbacks outcomes = {counts_unseen, deliver, count_refusal};
    struct ring_reader *ring = malloc(sizeof(*ring));

    if (!ring)
        return -ENOMEM;
    *ring = (struct ring_reader){.datapath = datapath, .callbacks = callbacks, .context = context};
    TAILQ_INIT(&ring->unplaced);
    unconfirmed_init(&ring->unconfirmed, &outcomes, datapath);
    datapath->ring = ring;
    return 0;
}

msec_t datapath_ring_deadline(const struct datapath *datapath)
{
    return unconfirmed_deadline(&datapath->ring->unconfirmed);
}

bool datapath_poll_ring(struct datapath *datapath)
{
    struct ring_reader *ring = datapath->ring;
    msec_t now = clock_now();

    for (struct held_message *message = TAILQ_FIRST(&ring->unplaced), *next;
         message && message->deadline <= now; message = next) {
        next = TAILQ_NEXT(message, link);
        give_up_on(datapath, message);
    }
    ring->overflowed = __atomic_exchange_n(&datapath->state->ring_losses, 0, __ATOMIC_ACQ_REL) != 0;
    for (unsigned port = 0; ring->overflowed && port < datapath_port_room(datapath); port++)
        if (__atomic_exchange_n(&datapath->ports[port].ring_losses, 0, __ATOMIC_ACQ_REL))
            ring->callbacks->lost(ring->context, port);
    return ring->overflowed;
}

void datapath_close_ring(struct datapath *datapath)
{
    struct ring_reader *ring = datapath->ring;

    if (!ring)
        return;
    assert(ring->bytes_read == 0); /* no callback closes a bridge */
    held_messages_free(&ring->unplaced);
    unconfirmed_free(&ring->unconfirmed);
    free(ring);
    datapath->ring = NULL;
}
