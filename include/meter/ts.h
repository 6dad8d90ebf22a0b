// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* MPEG transport streams: the sync byte and the continuity counter of ISO 13818-1. */
#pragma once

#include "meter/reader.h"

#define TS_PACKET_SIZE 188
#define TS_PACKETS_MAX (0xffff / TS_PACKET_SIZE + 1)
#define TS_SYNC 0x47
#define TS_NULL_PID 0x1fff
#define TS_HAS_ADAPTATION 0x20
#define TS_HAS_PAYLOAD 0x10
#define TS_DISCONTINUITY 0x80

/* The part of a frame in which TS packets begin, 188 bytes apart. */
struct ts_run {
    __u32 offset, end;
};

METER_INLINE bool ts_is_recognised(const struct ts_counts *ts)
{
    return ts->evidence >= TS_EVIDENCE;
}

/* After packets have passed unread, no PID's next counter is known. */
METER_INLINE void ts_forget(struct ts_counts *ts)
{
    ts->era++;
}

METER_STEP int ts_clear(struct ts_counts *ts)
{
    if (!ts)
        return 0;
    for (__u32 i = 0; i < STREAM_PIDS; i++)
        ts->pids[i] = (struct pid_counts){0};
    ts->continuity_errors = 0;
    ts->evidence = ts->carry = 0;
    return 0;
}

/* Counting starts with the first packet, and is void if the stream then fails to look like TS. */
METER_INLINE void ts_doubt(struct ts_counts *ts)
{
    if (ts->evidence && !ts_is_recognised(ts))
        ts_clear(ts);
}

/* What `size` bytes, at most 65,535, lack to whole packets. BPF would really divide. */
METER_INLINE __u32 ts_shortfall(__u32 size)
{
    const __u64 reciprocal = (1U << 24) / TS_PACKET_SIZE + 1;

    return (__u32)((size + TS_PACKET_SIZE - 1) * reciprocal >> 24) * TS_PACKET_SIZE - size;
}

METER_INLINE struct pid_counts *ts_pid_at(struct ts_counts *ts, __u32 place)
{
    return &ts->pids[meter_index(place, STREAM_PIDS)];
}

/* The PID's place, or else a free one, or else any. */
METER_STEP __u32 ts_probe(struct ts_counts *ts, __u32 place, __u32 number)
{
    for (__u32 i = 0; ts && i < STREAM_PIDS; i++, place++)
        if (ts_pid_at(ts, place)->number == number || !ts_pid_at(ts, place)->number)
            break;
    return place;
}

/* `header` is a packet's first four bytes. */
METER_INLINE void ts_count(struct ts_counts *ts, __u32 header, bool is_discontinuous)
{
    __u32 number = (header >> 8 & TS_NULL_PID) + 1, place = number * 0x9e3779b1U >> 26;
    struct pid_counts *pid = ts_pid_at(ts, place);
    __u8 counter = header & 0x0f;

    if (number == TS_NULL_PID + 1)
        return;
    if (pid->number != number) {
        pid = ts_pid_at(ts, ts_probe(ts, place, number));
        if (pid->number != number && header >> 24 != TS_SYNC)
            return;
        if (pid->number != number && pid->number) {
            ts->unwatched++;
            return;
        }
        pid->number = (__u16)number;
    }
    if (is_discontinuous)
        pid->era = 0;
    if (!(header & TS_HAS_PAYLOAD))
        return;
    if (pid->era != ts->era + 1 || counter == ((pid->counter + 1) & 0x0f)) {
        pid->repeated = false;
    } else if (counter == pid->counter && !pid->repeated) {
        pid->repeated = true;
    } else {
        pid->repeated = counter == pid->counter;
        pid->continuity_errors++;
        ts->continuity_errors++;
    }
    pid->era = ts->era + 1;
    pid->counter = counter;
}

/* One packet of a run. False if the rest of the run is not to be read. */
METER_INLINE bool meter_ts_packet(struct ts_counts *ts, const struct frame *frame, __u32 offset,
                                  __u32 end)
{
    METER_SPARE(spare, 6);
    const __u8 *bytes = meter_peek(frame, offset, sizeof(spare), spare);

    if (!bytes || offset + sizeof(spare) > end) {
        ts_forget(ts);
        return false;
    }

    __u32 header = meter_be32(bytes);
    bool is_discontinuous = header & TS_HAS_ADAPTATION && bytes[4] && bytes[5] & TS_DISCONTINUITY;

    if (header >> 24 == TS_SYNC) {
        if (!ts_is_recognised(ts))
            ts->evidence++;
    } else if (ts_is_recognised(ts)) {
        ts->sync_errors++;
    } else {
        ts_doubt(ts);
        return false;
    }
    ts_count(ts, header, is_discontinuous);
    return true;
}

METER_INLINE bool ts_has_sync(const struct frame *frame, __u32 offset)
{
    __u8 spare[1];
    const __u8 *byte = meter_peek(frame, offset, 1, spare);

    return byte && *byte == TS_SYNC;
}

/* Narrows a payload down to its run. Most senders put whole packets in a datagram, but some cut
 * the stream anywhere. When one of theirs is lost, so is the place of the packets, until a
 * datagram begins with one. `readable` is where the frame's part of the datagram ends. */
METER_INLINE void ts_find_run(struct ts_counts *ts, const struct frame *frame, struct ts_run *run,
                              __u32 readable)
{
    __u32 size = run->end - run->offset, carry = ts->carry;
    bool is_in_step = !carry && !ts->hunting && !ts_shortfall(size);

    if (carry && size <= carry) {
        ts->carry = (__u8)(carry - size);
        run->end = 0;
        return;
    }
    if (carry && ts_has_sync(frame, run->offset + carry)) {
        run->offset += carry;
    } else if (!is_in_step && !ts_has_sync(frame, run->offset)) {
        if (size >= TS_PACKET_SIZE && ts_is_recognised(ts) && !ts->hunting) {
            ts->sync_errors += run->offset + carry < readable;
            ts->hunting = true;
            ts->carry = 0;
            ts_forget(ts);
        }
        ts_doubt(ts);
        run->end = 0;
        return;
    } else if (size < TS_PACKET_SIZE || (carry && !ts_is_recognised(ts))) {
        /* A first byte alone proves nothing. */
        ts_doubt(ts);
        run->end = 0;
        return;
    }
    ts->hunting = false;
    ts->carry = (__u8)ts_shortfall(run->end - run->offset);
}
