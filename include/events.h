// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the programs put into the `events` ring buffer.
 *
 * XDP cannot see a VLAN tag that the NIC, or a veth, has taken out of the frame. So XDP's copy of
 * a message is "unplaced", and TC ingress follows it with a placement that names the VLAN.
 *
 * Both run ahead of the bridge's checks. So a message that enters a bridge by a port counts only
 * once TC egress has confirmed that it came out. */
#pragma once

#include <linux/types.h>

#include "protocol.h"

#define RING_BYTES (4U << 20)
/* VLAN tags looked through, beside one that was taken out of the frame. */
#define TAG_MAX 4

/* As the packet socket's protocol: the frame is for the local stack. */
#define PROTOCOL_LOOP_BACK 0x9000

enum ring_kind {
    RING_MESSAGE,   /* from TC: the packet and its VLAN */
    RING_UNPLACED,  /* from XDP: the packet */
    RING_PLACEMENT, /* from TC: the VLAN of the unplaced packet with this port, sender and digest */
    /* From TC egress: the message with this port, sender and digest has come out of the bridge.
     * Port 0 stands for any port. */
    RING_CONFIRMATION,
    RING_ANNOUNCEMENT, /* from TC: the sender has sent a RARP, as a migrated guest does */
    RING_PERMIT,       /* from XDP: a struct permit_request takes the packet's place */
    RING_STRAY,        /* from TC: a stream should flood, and the bridge goes by its MDB */
};

/* The way that a message takes from TC ingress. */
enum ring_passage {
    PASSAGE_NONE,      /* no bridge is ahead, or the machine itself sent it: it counts at once */
    PASSAGE_MULTICAST, /* into the bridge, which would flood it */
    PASSAGE_ODD_MACS,  /* into the bridge, whose own snooping would not look at it */
};

/* Arrival times are in units of some 34 ms, and start over every 8.6 s. */
#define ARRIVAL_SHIFT 25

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
    __u8 sender[6];
    __u8 passage : 7;
    __u8 to_one_station : 1; /* its destination MAC is unicast */
    __u8 arrival;
    __u32 bridge; /* its id; layout 1 ends before this */
};

/* What an event of this size takes up in the ring, with the kernel's header. */
static inline __attribute__((always_inline)) __s32 ring_footprint(__u64 size)
{
    return (__s32)((size + 7) / 8 * 8 + 8);
}
