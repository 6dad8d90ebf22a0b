// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* RTP's sequence numbers and jitter (RFC 3550 section 6.4.1 and appendix A). Unlike the RFC's
 * count of loss, this one remembers which numbers came, so duplicates hide no loss. */
#pragma once

#include "meter/reader.h"

#define RTP_HEADER_SIZE 12
#define RTP_TYPE_TS 33
/* A longer step forward is a loss only if the pause before it was about that long. */
#define RTP_DROPOUT 3000
/* A sender that starts anew pauses so long, or moves its timestamps so far. */
#define RTP_RESTART_PAUSE (NSEC_PER_SECOND / 2)
#define RTP_RESTART_TICKS (1U << 26)
/* The second packet of a new numbering is at most so far ahead of the first. */
#define RTP_RESTART_STEP 8
#define RTP_TICK_BITS 12
#define RTP_TICK(rate) ((__u32)((NSEC_PER_SECOND << RTP_TICK_BITS) / (rate)))

struct rtp_header {
    __u32 timestamp, ssrc;
    __u16 sequence;
    __u8 type;
};

/* The clock rates of RFC 3551 section 6. */
METER_INLINE __u32 rtp_tick(__u8 type)
{
    const __u64 at_8000 = 1U << 0 | 1U << 3 | 1U << 4 | 1U << 5 | 1U << 7 | 1U << 8 | 1U << 9 |
                          1U << 12 | 1U << 13 | 1U << 15 | 1U << 18;
    const __u64 at_90000 = 1U << 14 | 1U << 25 | 1U << 26 | 1U << 28 | 0xfULL << 31;

    if (type >= 64)
        return 0;
    if (at_90000 >> type & 1)
        return RTP_TICK(90000);
    if (at_8000 >> type & 1)
        return RTP_TICK(8000);
    if (type == 10 || type == 11)
        return RTP_TICK(44100);
    if (type == 6)
        return RTP_TICK(16000);
    return type == 16 ? RTP_TICK(11025) : type == 17 ? RTP_TICK(22050) : 0;
}

METER_INLINE bool rtp_is_recognised(const struct rtp_counts *rtp)
{
    return rtp->evidence >= RTP_EVIDENCE;
}

/* Counting starts with the first packet, and is void if the stream then fails to look like RTP. */
METER_INLINE void rtp_doubt(struct rtp_counts *rtp)
{
    if (rtp_is_recognised(rtp))
        return;
    rtp->lost = rtp->duplicates = rtp->reordered = rtp->jitter = rtp->span = 0;
    rtp->evidence = rtp->has_jitter = 0;
}

METER_INLINE __u64 *rtp_word(struct rtp_counts *rtp, __u32 sequence)
{
    return &rtp->seen[meter_index(sequence / 64, RTP_WINDOW_WORDS)];
}

METER_INLINE void rtp_start(struct rtp_counts *rtp, __u32 ssrc, __u32 sequence, __u64 now)
{
    rtp_doubt(rtp);
    __builtin_memset(rtp->seen, 0, sizeof(rtp->seen));
    *rtp_word(rtp, sequence) = 1ULL << sequence % 64;
    rtp->ssrc = ssrc;
    rtp->highest = (__u16)sequence;
    rtp->span = 1;
    rtp->started_at = now;
    rtp->tick = 0;
    rtp->stray.is_held = false;
}

/* Clears the words that the window enters as it moves on to `sequence`. */
METER_INLINE void rtp_slide(struct rtp_counts *rtp, __u32 sequence)
{
    __u32 words = (sequence / 64 - rtp->highest / 64U) % (0x10000 / 64);

    for (__u32 i = 0; i < RTP_WINDOW_WORDS && i < words; i++)
        *rtp_word(rtp, sequence - i * 64) = 0;
}

METER_INLINE void rtp_advance(struct rtp_counts *rtp, __u16 sequence, __u16 step)
{
    if (step == 1 && sequence % 64 == 0)
        *rtp_word(rtp, sequence) = 0;
    else if (step > 1)
        rtp_slide(rtp, sequence);
    *rtp_word(rtp, sequence) |= 1ULL << sequence % 64;
    rtp->highest = sequence;
    rtp->span += step;
    rtp->lost += step - 1U;
    if (rtp_is_recognised(rtp))
        return;
    if (step == 1)
        rtp->evidence++;
    else if (rtp->evidence)
        rtp->evidence--;
}

METER_INLINE bool rtp_pause_explains(const struct rtp_counts *rtp, __u16 step, __u64 now)
{
    __u64 expected = (rtp->arrival - rtp->started_at) / rtp->span * step;
    __u64 pause = now - rtp->arrival;

    return rtp_is_recognised(rtp) && pause > expected / 2 && pause < expected * 2;
}

METER_INLINE bool rtp_hold(struct rtp_counts *rtp, const struct rtp_header *header, bool was_seen)
{
    rtp->stray.ssrc = header->ssrc;
    rtp->stray.sequence = header->sequence;
    rtp->stray.is_held = true;
    rtp->stray.was_seen = was_seen;
    return false;
}

/* False if the packet does not belong to the current numbering. */
METER_INLINE bool rtp_count_unexpected(struct rtp_counts *rtp, const struct rtp_header *header,
                                       __u64 now)
{
    __u16 step = (__u16)(header->sequence - rtp->highest), back = (__u16)-step;
    __u32 ticks = header->timestamp - rtp->timestamp;
    __u64 *word = rtp_word(rtp, header->sequence), bit = 1ULL << header->sequence % 64;

    if (header->ssrc != rtp->ssrc ||
        (rtp->span > 1 && ticks + RTP_RESTART_TICKS > 2 * RTP_RESTART_TICKS))
        return rtp_hold(rtp, header, false);
    if (step && (step <= RTP_DROPOUT || ((__s32)ticks > 0 && rtp_pause_explains(rtp, step, now)))) {
        rtp_advance(rtp, header->sequence, step);
        return true;
    }
    if (back > RTP_WINDOW - 64)
        return rtp_hold(rtp, header, false);
    if (back && now - rtp->arrival >= RTP_RESTART_PAUSE && (*word & bit || back >= rtp->span))
        return rtp_hold(rtp, header, (*word & bit) != 0);
    if (*word & bit) {
        /* A field that mostly stands still is no sequence number. */
        if (++rtp->duplicates > 2 * rtp->span)
            rtp_doubt(rtp);
        return true;
    }
    *word |= bit;
    rtp->reordered++;
    if (back < rtp->span && rtp->lost)
        rtp->lost--;
    return true;
}

METER_INLINE void rtp_time(struct rtp_counts *rtp, const struct rtp_header *header, __u64 now)
{
    __u32 tick = rtp_tick(header->type);

    if (tick && tick == rtp->tick) {
        __s64 sent = (__s64)(__s32)(header->timestamp - rtp->timestamp) * tick >> RTP_TICK_BITS;
        __s64 change = (__s64)(now - rtp->arrival) - sent;

        rtp->jitter += (__u64)(change < 0 ? -change : change) - (rtp->jitter + 8) / 16;
        rtp->has_jitter = true;
    }
    rtp->tick = tick;
    rtp->timestamp = header->timestamp;
    rtp->arrival = now;
}

/* Two packets in a row that fit each other, but not the numbering, mean a new start. */
METER_INLINE void rtp_judge_stray(struct rtp_counts *rtp, const struct rtp_header *header,
                                  __u64 now)
{
    rtp->stray.is_held = false;
    if (header->ssrc == rtp->stray.ssrc &&
        (__u16)(header->sequence - rtp->stray.sequence - 1) < RTP_RESTART_STEP &&
        (header->ssrc != rtp->ssrc || header->sequence != (__u16)(rtp->highest + 1)))
        rtp_start(rtp, header->ssrc, rtp->stray.sequence, now);
    else
        rtp->duplicates += rtp->stray.was_seen;
}

METER_INLINE bool rtp_is_next(const struct rtp_counts *rtp, const struct rtp_header *header)
{
    return header->ssrc == rtp->ssrc && header->sequence == (__u16)(rtp->highest + 1);
}

METER_STEP int rtp_count_any(struct rtp_counts *rtp, const struct rtp_header *header, __u64 now)
{
    if (!rtp || !header)
        return false;
    if (rtp->stray.is_held)
        rtp_judge_stray(rtp, header, now);
    if (!rtp->span) {
        rtp_start(rtp, header->ssrc, header->sequence, now);
    } else if (rtp_is_next(rtp, header)) {
        rtp_advance(rtp, header->sequence, 1);
    } else if (!rtp_count_unexpected(rtp, header, now)) {
        if (header->ssrc == rtp->ssrc)
            rtp_doubt(rtp);
        return false;
    }
    return true;
}

/* False if the packet does not belong to the current numbering. The usual one costs no call. */
METER_INLINE bool rtp_count(struct rtp_counts *rtp, const struct rtp_header *header, __u64 now)
{
    if (rtp_is_next(rtp, header) && rtp->span && !rtp->stray.is_held)
        rtp_advance(rtp, header->sequence, 1);
    else if (!rtp_count_any(rtp, header, now))
        return false;
    rtp_time(rtp, header, now);
    return true;
}
