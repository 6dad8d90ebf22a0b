// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Counts one datagram of a stream. The caller then gives each packet of the TS run that it gets
 * back to meter_ts_packet(). */
#pragma once

#include "meter/rtp.h"
#include "meter/ts.h"
#include "meter/udp.h"

#define RTP_HAS_PADDING 0x20
#define RTP_HAS_EXTENSION 0x10
#define RTCP_SENDER_REPORT 200
#define RTCP_RECEIVER_REPORT 201
/* With `may_pause`, a gap this long is a pause. */
#define METER_PAUSE (NSEC_PER_SECOND / 10)

/* Returns the time, which never goes back. */
METER_INLINE __u64 meter_arrival(struct stream_counts *counts, __u32 packets, __u32 bytes,
                                 __u64 now)
{
    if (!counts->packets)
        counts->first_at = counts->last_at = now;
    if (now < counts->last_at)
        now = counts->last_at;
    if (counts->may_pause && now - counts->last_at >= METER_PAUSE) {
        counts->rtp.span = 0;
        ts_forget(&counts->ts);
    } else if (now - counts->last_at > counts->longest_gap) {
        counts->longest_gap = now - counts->last_at;
    }
    counts->last_at = now;
    counts->packets += packets;
    counts->bytes += bytes;
    return now;
}

/* Returns the header's first byte, or 0 if it is none. Types 64 to 95 are RTCP's (RFC 5761). */
METER_INLINE __u8 meter_read_rtp(const struct frame *frame, __u32 offset, struct rtp_header *header)
{
    METER_SPARE(spare, RTP_HEADER_SIZE);
    const __u8 *bytes = meter_peek(frame, offset, sizeof(spare), spare);

    if (!bytes || bytes[0] >> 6 != 2 || (bytes[1] & 0x60) == 0x40)
        return 0;
    header->type = bytes[1] & 0x7f;
    header->sequence = meter_be16(bytes + 2);
    header->timestamp = meter_be32(bytes + 4);
    header->ssrc = meter_be32(bytes + 8);
    return bytes[0];
}

/* Narrows an RTP packet down to its payload. False if that cannot be found. */
METER_INLINE bool meter_strip_rtp(const struct frame *frame, __u8 first, struct ts_run *run)
{
    METER_SPARE(spare, 4);
    const __u8 *bytes;

    run->offset += RTP_HEADER_SIZE + (first & 0x0fU) * 4;
    if (first & RTP_HAS_EXTENSION) {
        bytes = meter_peek(frame, run->offset, 4, spare);
        if (!bytes)
            return false;
        run->offset += 4 + meter_be16(bytes + 2) * 4U;
    }
    if (first & RTP_HAS_PADDING) {
        bytes = meter_peek(frame, run->end - 1, 1, spare);
        if (!bytes || *bytes > run->end)
            return false;
        run->end -= *bytes;
    }
    return run->offset <= run->end;
}

/* Narrows a datagram down to what may be TS. False if nothing may. */
METER_INLINE bool meter_rtp(struct stream_counts *counts, const struct frame *frame,
                            struct ts_run *run, __u64 now)
{
    struct ts_counts *ts = &counts->ts;
    struct rtp_header header = {0};
    __u8 first =
        run->offset + RTP_HEADER_SIZE <= run->end ? meter_read_rtp(frame, run->offset, &header) : 0;
    bool belongs;

    if (!first) {
        if (counts->rtp.span)
            rtp_doubt(&counts->rtp);
        return !rtp_is_recognised(&counts->rtp) || ts_has_sync(frame, run->offset);
    }
    /* TS has its clock rate under any type (RFC 2250). */
    if (ts_is_recognised(ts))
        header.type = RTP_TYPE_TS;
    belongs = rtp_count(&counts->rtp, &header, now);
    /* The middle of a TS packet may look like RTP. */
    if (!rtp_is_recognised(&counts->rtp) && (ts->carry || ts->hunting))
        return true;
    if (belongs && meter_strip_rtp(frame, first, run))
        return true;
    ts_forget(ts);
    return false;
}

/* RTCP comes in whole words, and begins with a report (RFC 3550 section 6.1). */
METER_INLINE bool meter_is_rtcp(const struct frame *frame, const struct ts_run *run)
{
    METER_SPARE(spare, 2);
    const __u8 *bytes = meter_peek(frame, run->offset, sizeof(spare), spare);

    return bytes && run->end > run->offset && (run->end - run->offset) % 4 == 0 &&
           bytes[0] >> 6 == 2 &&
           (bytes[1] == RTCP_SENDER_REPORT || bytes[1] == RTCP_RECEIVER_REPORT);
}

/* `run` is the datagram's payload, and becomes its TS packets. */
METER_INLINE void meter_payload(struct stream_counts *counts, const struct frame *frame,
                                struct ts_run *run, __u32 readable, __u64 now)
{
    if (!counts->has_data)
        counts->has_data = !meter_is_rtcp(frame, run);
    if (meter_rtp(counts, frame, run, now))
        ts_find_run(&counts->ts, frame, run, readable);
    else
        run->end = 0;
}
