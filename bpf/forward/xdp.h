// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the XDP programs do with a frame. Only the native one handles streams. */
#pragma once

#include "forward/xdp_stream.h"
#include "parse/plain.h"

static __always_inline int run_xdp(struct xdp_md *context, bool native)
{
    struct frame frame = frame_from_xdp(context);
    struct port_entry *port;
    enum packet_kind kind;

    if (is_plainly_other(&frame) || (!native && is_plainly_udp(&frame)))
        return XDP_PASS;

    struct packet packet = {};

    if (native && read_plain(&frame, &packet))
        return run_stream(context, &packet, frame.end - frame.start);
    packet = (struct packet){};
    kind = classify(&frame, &packet);
    port = kind >= PACKET_DATA ? port_by_ifindex(context->ingress_ifindex) : NULL;
    if (!port)
        return XDP_PASS;
    if (kind == PACKET_DATA)
        return native && port->xdp_role ? pass_irregular(&packet, port) : XDP_PASS;
    if (parses_in_tc(port) || is_own_query(port, &packet))
        return XDP_PASS;
    return snoop_in_xdp(context, &packet, port) ? XDP_PASS : XDP_DROP;
}
