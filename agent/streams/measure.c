// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "streams/measure.h"

#include "meter/datagram.h"

struct frame {
    const uint8_t *bytes;
    size_t size;
};

/* NOLINTNEXTLINE(readability-non-const-parameter): BPF writes to it */
METER_INLINE const __u8 *meter_peek(const struct frame *frame, __u32 offset, __u32 size,
                                    UNUSED __u8 *spare)
{
    return (size_t)offset + size <= frame->size ? frame->bytes + offset : NULL;
}

bool measure_identify(const uint8_t *ip, size_t size, struct stream_id *id)
{
    struct datagram datagram = {0};

    if (!meter_find_datagram(&(struct frame){ip, size}, 0, &datagram))
        return false;
    ip += datagram.addresses;
    id->source = addr_from_wire(datagram.family, ip);
    id->group = addr_from_wire(datagram.family, ip + family_addr_size(datagram.family));
    id->udp_port = datagram.udp_port;
    return addr_family(&id->group) == datagram.family && addr_is_multicast(&id->group);
}

void measure_packet(struct stream_counts *counts, const uint8_t *ip, size_t size, uint64_t now_ns)
{
    struct frame frame = {ip, size};
    struct datagram datagram = {0};

    if (!meter_find_datagram(&frame, 0, &datagram))
        return;

    struct ts_run run = {datagram.offset, datagram.end};

    if (frame.size > datagram.readable)
        frame.size = datagram.readable;
    now_ns = meter_arrival(counts, 1, run.end - run.offset, now_ns);
    meter_payload(counts, &frame, &run, (__u32)frame.size, now_ns);
    while (run.offset < run.end && meter_ts_packet(&counts->ts, &frame, run.offset, run.end))
        run.offset += TS_PACKET_SIZE;
}
