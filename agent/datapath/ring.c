// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reads the ring buffer, and hands each event to its bridge. */

#include <errno.h>
#include <sys/mman.h>

#include <bpf/libbpf.h>

#include "base/clock.h"
#include "datapath/ring_reader.h"
#include "wire/message.h"

#define LAYOUT_1_EVENT_BYTES offsetof(struct ring_event, bridge)

static int read_event(void *context, void *data, size_t size)
{
    struct datapath_object *object = context;
    const struct ring_event *event = data;
    struct datapath *datapath = object->by_id[event->bridge % BRIDGE_COUNT];

    assert(size == sizeof(*event) + event->length);
    /* Otherwise the bridge has gone since, and its counters with it. */
    if (datapath && datapath->ring) {
        if (datapath->ring->bytes_read == 0)
            SLIST_INSERT_HEAD(&object->woken, datapath->ring, link);
        datapath->ring->bytes_read += ring_footprint(size);
        if (event->kind == RING_PERMIT)
            permits_answer(datapath, event);
        else
            ring_take_event(datapath, event);
    }
    object->batch_bytes += size;
    return object->batch_bytes < RING_BATCH_BYTES ? 0 : -EAGAIN;
}

int ring_open(struct datapath_object *object)
{
    object->ring = ring_buffer__new(object->events_fd, read_event, object, NULL);
    return object->ring ? 0 : -errno;
}

int datapath_object_ring_fd(const struct datapath_object *object)
{
    return object->events_fd;
}

static void end_batch(struct datapath *datapath)
{
    unconfirmed_advance(&datapath->ring->unconfirmed, datapath->object->batch_time);
    datapath_flush(datapath);
}

bool datapath_object_read_ring(struct datapath_object *object)
{
    int result;

    object->batch_bytes = 0;
    object->batch_time = clock_now();
    result = ring_buffer__consume(object->ring);
    for (struct ring_reader *ring; (ring = SLIST_FIRST(&object->woken));) {
        SLIST_REMOVE_HEAD(&object->woken, link);
        __atomic_fetch_sub(&ring->datapath->state->ring_backlog, ring->bytes_read,
                           __ATOMIC_RELAXED);
        ring->bytes_read = 0;
        end_batch(ring->datapath);
        if (ring->callbacks->woken)
            ring->callbacks->woken(ring->context);
    }
    return result == -EAGAIN;
}

bool datapath_read_ring(struct datapath *datapath)
{
    bool more = datapath_object_read_ring(datapath->object);

    end_batch(datapath);
    return more;
}

/* The earlier programs do not know our socket, and take what we ask at the start for the query of a
 * local router. A real one asks again. */
static bool is_own_query(const struct datapath *datapath, const struct ring_event *event,
                         const uint8_t *packet)
{
    AUTO_FREE struct message_storage *storage = NULL;
    struct message message;

    if (event->port != PORT_LOCAL ||
        memcmp(event->sender, &datapath->state->own_mac, sizeof(event->sender)) != 0)
        return false;
    storage = malloc(sizeof(*storage));
    return storage && wire_decode(packet, event->length, storage, &message) == DISCARD_NONE &&
           message.kind == MESSAGE_QUERY;
}

/* An event is as long as its layout has it, so the packet is found from the record's end. */
static void take_saved_event(struct datapath *datapath, const uint8_t *record, size_t size)
{
    struct {
        struct ring_event event;
        uint8_t packet[MESSAGE_MAX_BYTES];
    } copy;

    if (size < LAYOUT_1_EVENT_BYTES)
        return;
    memcpy(&copy.event, record, LAYOUT_1_EVENT_BYTES);
    copy.event.bridge = datapath->id;
    if (copy.event.kind == RING_PERMIT || copy.event.length > sizeof(copy.packet) ||
        copy.event.length > size - LAYOUT_1_EVENT_BYTES ||
        !ring_is_current_port(datapath, &copy.event))
        return;
    memcpy(copy.packet, record + size - copy.event.length, copy.event.length);
    if (!is_own_query(datapath, &copy.event, copy.packet))
        ring_take_event(datapath, &copy.event);
}

/* That ring also holds the events of other bridges, which other agents may be taking over. libbpf
 * could only consume them. It is a page with the reader's position, a page with the writers', and
 * the data twice in a row. */
void datapath_read_saved_ring(struct datapath *datapath)
{
    const struct saved_map *saved = &datapath->saved[SAVED_EVENTS];
    size_t page = (size_t)getpagesize(), size = saved->entries, mapped = 2 * page + 2 * size;
    uint8_t *ring = mmap(NULL, mapped, PROT_READ, MAP_SHARED, saved->fd, 0);

    datapath->object->batch_time = clock_now();
    if (ring != MAP_FAILED) {
        unsigned long end = __atomic_load_n((unsigned long *)(ring + page), __ATOMIC_ACQUIRE);

        for (unsigned long at = *(unsigned long *)ring; at < end;) {
            const uint8_t *record = ring + 2 * page + at % size;
            uint32_t header = __atomic_load_n((const uint32_t *)record, __ATOMIC_ACQUIRE);
            uint32_t length = header & ~(uint32_t)(BPF_RINGBUF_BUSY_BIT | BPF_RINGBUF_DISCARD_BIT);

            if (length > size - BPF_RINGBUF_HDR_SZ)
                break;
            if (length == header)
                take_saved_event(datapath, record + BPF_RINGBUF_HDR_SZ, length);
            at += (unsigned long)ring_footprint(length);
        }
        munmap(ring, mapped);
    }
    end_batch(datapath);
    inherit_close(datapath, SAVED_COUNT);
}
