// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The `watches` and `streams` maps, which are not pinned. Times are nanoseconds. */
#pragma once

#include "maps.h"

#define WATCHES_MAX 1024
#define STREAM_BITS 10
#define STREAM_SLOTS (1U << STREAM_BITS)
#define STREAM_PROBES 32
#define STREAM_PIDS 64
/* How many sequence numbers back a late packet is told from a duplicate. */
#define RTP_WINDOW 4096
#define RTP_WINDOW_WORDS (RTP_WINDOW / 64)
/* So many packets in sequence, or sync bytes in a row, and a stream is taken for RTP, or for TS. */
#define RTP_EVIDENCE 4
#define TS_EVIDENCE 5

/* `watches`: the policy's list, whose length is in `state`. */
struct watch_entry {
    union packet_address group, group_mask;
    union packet_address source, source_mask;
    __u64 family;
};

struct rtp_counts {
    __u64 lost, duplicates, reordered;
    __u64 jitter;     /* sixteen times the estimate */
    __u64 arrival;    /* of the latest packet, as are the next two */
    __u32 timestamp;  /* in the sender's units */
    __u32 tick;       /* that unit in 1/4096 ns, or 0 if it is not known */
    __u64 started_at; /* of the current numbering, as is the next */
    __u64 span;       /* from its first number to `highest`; 0 before any packet */
    __u32 ssrc;
    __u16 highest;
    __u8 evidence;
    __u8 has_jitter;
    struct {
        __u32 ssrc;
        __u16 sequence;
        __u8 is_held;
        __u8 was_seen;
    } stray; /* the packet before, if it may be the first of a new numbering */
    __u64 seen[RTP_WINDOW_WORDS];
};

struct pid_counts {
    __u16 number; /* the PID plus one; 0: free */
    __u8 counter;
    __u8 repeated;
    __u32 era; /* `counter` holds while this is the stream's era plus one */
    __u32 continuity_errors;
};

struct ts_counts {
    __u64 continuity_errors, sync_errors;
    __u64 unwatched; /* packets of PIDs that found no room */
    __u32 era;       /* grows whenever packets pass unread */
    __u8 evidence;
    __u8 carry;   /* bytes of a packet that the next datagram begins with */
    __u8 hunting; /* it is not known where packets begin */
    struct pid_counts pids[STREAM_PIDS];
};

struct stream_counts {
    __u64 packets;
    __u64 bytes; /* of UDP payload */
    __u64 first_at, last_at;
    __u64 longest_gap;
    __u32 has_data;  /* some packet was not RTCP */
    __u32 may_pause; /* set by the agent while nobody listens: what a pause leaves out is no loss */
    struct rtp_counts rtp;
    struct ts_counts ts;
};

struct stream_key {
    union packet_address source, group;
    union {
        struct {
            __u16 vlan;
            __u16 udp_port;
            __u32 family;
        };
        __u64 rest;
    };
};

enum slot_use {
    SLOT_FREE,
    SLOT_CLAIMED,
    SLOT_LIVE
};

/* `streams`: open addressing. The programs claim slots, and the agent zeroes and frees them. */
struct stream_entry {
    __u32 use;
    __u32 port; /* where it last arrived */
    struct stream_key key;
    struct stream_counts counts;
};
