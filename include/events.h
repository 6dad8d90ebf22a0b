// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the programs put into the `events` ring buffer.
 *
 * XDP cannot see a VLAN tag that the NIC, or a veth, has taken out of the frame. So XDP's copy of
 * a message is "unplaced", and TC ingress follows it with a placement that names the VLAN. */
#pragma once

#include <linux/types.h>

#include "protocol.h"

#define RING_BYTES (8U << 20)
/* VLAN tags looked through, beside one that was taken out of the frame. */
#define TAG_MAX 4

/* As the packet socket's protocol: on a plain interface, the frame is for the local stack. */
#define PROTOCOL_TURN_ROUND 0x9000

enum ring_kind {
    RING_MESSAGE,   /* from TC: the packet and its VLAN */
    RING_UNPLACED,  /* from XDP: the packet */
    RING_PLACEMENT, /* from TC: the VLAN of the unplaced packet with this port, sender and digest */
};

struct vlan_tag {
    __be16 protocol;
    __be16 control;
};

/* The IP packet follows, `length` bytes of it. */
struct ring_event {
    __u32 ifindex;
    __u32 digest;
    __u16 port;
    __u16 vlan;
    __u16 length;
    __u8 kind;
    __u8 tag_count;
    struct vlan_tag outer;
    struct vlan_tag inner;
    __u8 sender[8]; /* the MAC, then zeros */
};
