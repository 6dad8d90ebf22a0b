// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reads the ring buffer, and pairs XDP's messages with their placements (see events.h). */

#include <errno.h>
#include <sys/queue.h>

#include <bpf/libbpf.h>

#include "datapath/internal.h"

/* A NIC hands XDP a few dozen packets on each CPU before TC sees the first. */
#define WAITING_MAX 4096
#define ORPHANS_UNTIL_FALLBACK 3

struct waiting {
    TAILQ_ENTRY(waiting) link;
    bool old; /* it has seen a poll */
    struct ring_event event;
    uint8_t packet[];
};

struct ring_reader {
    struct ring_buffer *buffer;
    const struct ring_callbacks *callbacks;
    void *context;
    /* cppcheck-suppress unusedStructMember ; the queue macros use it */
    TAILQ_HEAD(, waiting) waiting;
    size_t waiting_count;
    size_t batch_bytes;
    bool overflowed; /* at the last poll */
};

static bool is_current_port(const struct datapath *datapath, const struct ring_event *event)
{
    return event->port < PORT_COUNT && datapath->ports[event->port].ifindex == event->ifindex;
}

static void deliver(struct datapath *datapath, const struct ring_event *event,
                    const uint8_t *packet)
{
    if (is_current_port(datapath, event))
        datapath->ring->callbacks->message(datapath->ring->context, event, packet);
    else
        datapath_count_discard(datapath, PORT_LOCAL, DISCARD_PORT_BLOCKED);
}

static void release(struct datapath *datapath, struct waiting *waiting)
{
    TAILQ_REMOVE(&datapath->ring->waiting, waiting, link);
    datapath->ring->waiting_count--;
    deliver(datapath, &waiting->event, waiting->packet);
    free(waiting);
}

static void give_up_on(struct datapath *datapath, struct waiting *waiting)
{
    waiting->event.vlan = datapath->ports[waiting->event.port].pvid;
    datapath_count_discard(datapath, waiting->event.port, DISCARD_UNPAIRED);
    release(datapath, waiting);
}

static void hold(struct datapath *datapath, const struct ring_event *event)
{
    struct ring_reader *ring = datapath->ring;
    struct waiting *waiting = malloc(sizeof(*waiting) + event->length);

    if (!waiting) {
        datapath_count_discard(datapath, event->port, DISCARD_NO_MEMORY);
        return;
    }
    if (ring->waiting_count == WAITING_MAX)
        give_up_on(datapath, TAILQ_FIRST(&ring->waiting));
    waiting->old = false;
    waiting->event = *event;
    memcpy(waiting->packet, event + 1, event->length);
    TAILQ_INSERT_TAIL(&ring->waiting, waiting, link);
    ring->waiting_count++;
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
    struct waiting *waiting;

    TAILQ_FOREACH (waiting, &datapath->ring->waiting, link) {
        struct ring_event *event = &waiting->event;
        uint16_t length = event->length;

        if (event->ifindex != placement->ifindex || event->digest != placement->digest ||
            memcmp(event->sender, placement->sender, sizeof(event->sender)) != 0)
            continue;
        *event = *placement;
        event->length = length;
        datapath->status[event->port].orphans = 0;
        release(datapath, waiting);
        return;
    }
    if (is_current_port(datapath, placement))
        note_orphan(datapath, placement->port);
}

static int read_event(void *context, void *data, size_t size)
{
    struct datapath *datapath = context;
    const struct ring_event *event = data;

    if (size < sizeof(*event) || size < sizeof(*event) + event->length ||
        event->port >= PORT_COUNT || event->vlan >= VLAN_COUNT)
        datapath_count_discard(datapath, PORT_LOCAL, DISCARD_TRUNCATED);
    else if (event->kind == RING_UNPLACED)
        hold(datapath, event);
    else if (event->kind == RING_PLACEMENT)
        place(datapath, event);
    else
        deliver(datapath, event, (const uint8_t *)(event + 1));
    datapath->ring->batch_bytes += size;
    return datapath->ring->batch_bytes < RING_BATCH_BYTES ? 0 : -EAGAIN;
}

int datapath_open_ring(struct datapath *datapath, const struct ring_callbacks *callbacks,
                       void *context)
{
    struct ring_reader *ring = calloc(1, sizeof(*ring));

    if (!ring)
        return -ENOMEM;
    datapath->ring = ring;
    ring->callbacks = callbacks;
    ring->context = context;
    TAILQ_INIT(&ring->waiting);
    ring->buffer = ring_buffer__new(datapath->events_fd, read_event, datapath, NULL);
    return ring->buffer ? datapath->events_fd : -errno;
}

bool datapath_read_ring(struct datapath *datapath)
{
    int result;

    datapath->ring->batch_bytes = 0;
    result = ring_buffer__consume(datapath->ring->buffer);
    datapath_flush(datapath);
    return result == -EAGAIN;
}

bool datapath_poll_ring(struct datapath *datapath)
{
    struct ring_reader *ring = datapath->ring;

    for (struct waiting *waiting = TAILQ_FIRST(&ring->waiting), *next; waiting; waiting = next) {
        next = TAILQ_NEXT(waiting, link);
        if (waiting->old)
            give_up_on(datapath, waiting);
        else
            waiting->old = true;
    }
    ring->overflowed = __atomic_exchange_n(&datapath->state->ring_losses, 0, __ATOMIC_ACQ_REL) != 0;
    for (unsigned port = 0; ring->overflowed && port < PORT_COUNT; port++)
        if (__atomic_exchange_n(&datapath->ports[port].ring_losses, 0, __ATOMIC_ACQ_REL))
            ring->callbacks->lost(ring->context, port);
    return ring->overflowed;
}

void datapath_close_ring(struct datapath *datapath)
{
    struct ring_reader *ring = datapath->ring;

    if (!ring)
        return;
    for (struct waiting *waiting = TAILQ_FIRST(&ring->waiting), *next; waiting; waiting = next) {
        next = TAILQ_NEXT(waiting, link);
        free(waiting);
    }
    ring_buffer__free(ring->buffer);
    free(ring);
}
