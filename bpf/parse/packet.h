// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the parser finds in a frame. It is all that decide/ knows of a packet. */
#pragma once

#include "tables.h"

#define IS_LITTLE_ENDIAN (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__)

enum packet_kind {
    PACKET_OTHER,  /* unicast, or not IP */
    PACKET_BURIED, /* under more tags than we look through */
    PACKET_DATA,
    PACKET_REPORT, /* this and all below are messages for the agent */
    PACKET_QUERY,
    PACKET_ROUTER, /* PIM hello, DVMRP, RFC 4286 */
    PACKET_UNKNOWN_IGMP,
};

struct packet {
    union packet_address source;
    union packet_address group; /* the destination */
    __u64 sender;               /* the six bytes of the source MAC as they lie in memory */
    __u64 now;
    struct vlan_tag outer;
    struct vlan_tag inner;
    union {
        struct {
            __u8 type;
            __u8 code;
        };
        __u32 word;
    } message; /* its first four bytes */
    __u32 ip_length;
    __u32 bridge; /* its id, once the port is known */
    __u16 ip_offset;
    __u16 message_offset; /* from the IP header */
    __u16 vlan;
    __u16 segments; /* how many packets it is on a wire */
    __u8 kind;
    __u8 family;
    __u8 protocol;
    __u8 tag_count;
    __u8 link_scope;
    __u8 fragment;
    __u8 to_one_station;
    __u8 passage;  /* of a message, at TC ingress */
    __u8 ordinary; /* nothing about it would make a bridge treat it specially */
};

/* A CPU stalls when it reads as one number what it has just written in parts. So the parts are put
 * together in a register, the way they would lie in memory. */
static __always_inline __u64 join_words(__u32 first, __u32 second)
{
    return IS_LITTLE_ENDIAN ? (__u64)second << 32 | first : (__u64)first << 32 | second;
}

static __always_inline __u32 join_shorts(__u16 first, __u16 second)
{
    return IS_LITTLE_ENDIAN ? (__u32)second << 16 | first : (__u32)first << 16 | second;
}
