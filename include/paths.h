// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What XDP and the agent share in order to forward streams past the bridge. It is not pinned.
 *
 * XDP works out a stream's listeners, but cannot tell whether they take its frames, and cannot
 * teach the bridge the sender's address. So it asks the agent for two permits, one for the set of
 * listeners and one for the sender, and renews them for as long as it uses them. */
#pragma once

#include "maps.h"

/* XDP copies the whole frame for each listener but one, and the bridge copies none of it. Beyond
 * either of these limits, the bridge can be faster. */
#define XDP_MAX_LISTENERS 32
#define XDP_MAX_COPIED_BYTES 21000
/* A copy must fit into a page, beside its headroom. */
#define XDP_MAX_FRAME 3000
/* Packets a second that make a stream worth a new permit. */
#define XDP_BUSY_RATE 8
/* One packet that XDP cannot forward keeps its stream out of XDP for this long, or the others
 * would overtake the next of its kind. */
#define XDP_HOLD_SECONDS 10

/* Why XDP passes a stream on: X(constant, reason) */
#define HINDRANCES(X)                                                                      \
    X(QUIET, "it has too few packets to be worth it")                                      \
    X(WAITING, "the agent has yet to look at its sender and its listeners")                \
    X(FAST_PATH_OFF, "the fast path is off")                                               \
    X(FLOODED, "it floods")                                                                \
    X(ENTRY, "the bridge has to check what arrives by this port")                          \
    X(DROPS_ONLY, "XDP only drops what arrives by this port")                              \
    X(LOCAL, "this machine receives it too")                                               \
    X(RULE, "a receive rule denies it to a listener")                                      \
    X(TO_UNICAST, "the port of a listener has mcast_to_unicast on")                        \
    X(MIXED_TAGS, "some listeners get it tagged and others untagged")                      \
    X(MANY, "the bridge is faster for this many listeners")                                \
    X(LARGE, "the bridge is faster for frames of this size to this many listeners")        \
    X(IRREGULAR, "it has packets that are not plain UDP, or that may exceed a port's MTU") \
    X(NO_ROOM, "the pool of listener sets and senders has no room")                        \
    X(NOT_A_TAP, "a listener is not a tap, and may not take frames from XDP")              \
    X(PACKET_INFO, "the tap of a listener was opened without IFF_NO_PI")                   \
    X(SHAPED, "a listener has a qdisc or an egress filter that XDP would skip")            \
    X(UNLEARNED, "the bridge has not learned its sender on this port")

enum hindrance {
    HINDRANCE_NONE,
#define X(constant, reason) HINDRANCE_##constant,
    HINDRANCES(X)
#undef X
    HINDRANCE_COUNT
};

enum stream_action {
    STREAM_PASS,
    STREAM_DROP_UNWANTED,
    STREAM_DROP_DENIED,
    STREAM_SEND, /* with its tags as they are */
    STREAM_SEND_TAGGED,
    STREAM_SEND_UNTAGGED
};

/* Read and written as one word. */
union xdp_verdict {
    struct {
        __u32 epoch;
        __u16 fanout;
        __u16 port : 12;
        __u16 action : 4; /* enum stream_action */
    };
    __u64 word;
};

#define PERMIT_BITS 10
#define PERMIT_COUNT (1U << PERMIT_BITS)
#define PERMIT_PROBES 8
/* A place stays empty for this long after its permit, so that no packet still goes by the old. */
#define PERMIT_GRACE NSEC_PER_SECOND

union permit_key {
    struct {
        __u16 bridge;
        __u16 sender_port; /* 0 for a set of listeners */
        __u16 vlan;        /* the sender's */
        __u16 count;
        union {
            __u16 listeners[XDP_MAX_LISTENERS]; /* in ascending order, then zeros */
            __u64 sender;
        };
    };
    __u64 words[1 + XDP_MAX_LISTENERS / 4];
};

/* `permits`: open addressing. A set's devmap is at the same place in `fanouts`. */
struct permit {
    union permit_key key;
    __u64 until;
    __u64 ask_at; /* the one field that the programs write too */
    enum hindrance refusal;
};

/* What follows an event of kind RING_PERMIT. */
struct permit_request {
    union permit_key key;
    __u32 place;
};

static inline __attribute__((always_inline)) int permit_is_free(__u64 until, __u64 now)
{
    return !until || until + PERMIT_GRACE < now;
}
