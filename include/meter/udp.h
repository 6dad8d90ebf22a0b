// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Finds the UDP datagram in an IP packet. Of a fragmented one, the first fragment stands for all.
 */
#pragma once

#include "meter/reader.h"

#define METER_UDP 17
#define METER_UDP_HEADER_SIZE 8

enum meter_extension {
    METER_HOP_BY_HOP = 0,
    METER_ROUTING = 43,
    METER_FRAGMENT = 44,
    METER_DESTINATION = 60
};

/* Offsets in the frame. */
struct datagram {
    __u32 offset, end; /* of the payload; `end` lies past the frame's if it is fragmented */
    __u32 readable;    /* where the IP packet ends */
    __u32 addresses;   /* the source, and after it the group */
    __u16 udp_port;
    __u8 family;
    __u8 is_fragment;
};

METER_INLINE bool meter_skip_extensions(const struct frame *frame, __u8 next,
                                        struct datagram *datagram)
{
    for (int i = 0; i < EXTENSION_HEADER_MAX && next != METER_UDP; i++) {
        METER_SPARE(spare, 4);
        const __u8 *header = meter_peek(frame, datagram->offset, sizeof(spare), spare);

        if (!header)
            return false;
        if (next == METER_FRAGMENT && meter_be16(header + 2) < 8) {
            datagram->is_fragment = true;
            datagram->offset += 8;
        } else if (next == METER_HOP_BY_HOP || next == METER_ROUTING || next == METER_DESTINATION) {
            datagram->offset += (header[1] + 1U) * 8;
        } else {
            return false;
        }
        next = header[0];
    }
    return next == METER_UDP;
}

/* False if there is none. `datagram` starts zeroed. */
METER_INLINE bool meter_find_datagram(const struct frame *frame, __u32 ip_offset,
                                      struct datagram *datagram)
{
    METER_SPARE(spare, 10);
    const __u8 *header = meter_peek(frame, ip_offset, sizeof(spare), spare);

    if (!header)
        return false;
    if (header[0] >> 4 == 4) {
        if (header[9] != METER_UDP || meter_be16(header + 6) & 0x1fff || (header[0] & 0x0f) < 5)
            return false;
        datagram->family = FAMILY_IPV4;
        datagram->is_fragment = header[6] >> 5 & 1;
        datagram->addresses = ip_offset + 12;
        datagram->offset = ip_offset + (header[0] & 0x0fU) * 4;
        datagram->readable = ip_offset + meter_be16(header + 2);
    } else {
        datagram->family = FAMILY_IPV6;
        datagram->addresses = ip_offset + 8;
        datagram->offset = ip_offset + 40;
        datagram->readable = datagram->offset + meter_be16(header + 4);
        if (header[0] >> 4 != 6 || !meter_skip_extensions(frame, header[6], datagram))
            return false;
    }
    header = meter_peek(frame, datagram->offset, METER_UDP_HEADER_SIZE, spare);
    if (!header)
        return false;
    datagram->udp_port = meter_be16(header + 2);
    datagram->end = datagram->offset + meter_be16(header + 4);
    datagram->offset += METER_UDP_HEADER_SIZE;
    return datagram->offset <= datagram->end && datagram->offset <= datagram->readable &&
           (datagram->end <= datagram->readable || datagram->is_fragment);
}
