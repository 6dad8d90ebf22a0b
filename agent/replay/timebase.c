// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "replay/timebase.h"

#include <sys/param.h>

/* Smaller steps back are packets out of order, and smaller steps forward are a quiet network. */
#define JUMP_BACK_MSEC 1000
#define JUMP_FORWARD_MSEC (3600 * 1000)
/* The time waits for stamps that lag by up to this much. One that lags more is of a new clock. */
#define LAG_MAX_MSEC (60 * 1000)
#define STAMP_MAX_SECONDS (INT64_C(1) << 42)

int64_t stamp_from_seconds(int64_t seconds)
{
    return MAX(-STAMP_MAX_SECONDS, MIN(seconds, STAMP_MAX_SECONDS)) * MSEC_PER_SECOND;
}

/* The earliest time that a known clock makes of the stamp, or INT64_MAX if all lag too much. */
static int64_t earliest_reading(const struct timebase *base, int64_t stamp)
{
    int64_t earliest = INT64_MAX;

    for (unsigned i = 0; i < MIN(base->clocks_seen, TIMEBASE_CLOCKS); i++)
        if (stamp + base->offsets[i] >= base->now - LAG_MAX_MSEC)
            earliest = MIN(earliest, stamp + base->offsets[i]);
    return earliest;
}

msec_t timebase_advance(struct timebase *base, int64_t stamp, int64_t *jump)
{
    *jump = 0;
    base->now = MAX(base->now, (int64_t)CAPTURE_EPOCH);
    if (stamp == STAMP_NONE)
        return (msec_t)base->now;

    int64_t time = earliest_reading(base, stamp);

    if (base->clocks_seen > 0 && stamp - base->last_stamp < -JUMP_BACK_MSEC)
        *jump = stamp - base->last_stamp;
    if (time == INT64_MAX) {
        base->offsets[base->clocks_seen++ % TIMEBASE_CLOCKS] = base->now - stamp;
        time = base->now;
    }
    if (time - base->now > JUMP_FORWARD_MSEC)
        *jump = time - base->now;
    base->last_stamp = stamp;
    base->now = MIN(MAX(base->now, time), stamp_from_seconds(STAMP_MAX_SECONDS));
    return (msec_t)base->now;
}
