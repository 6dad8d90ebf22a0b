// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Turns a file's time stamps, which may step back or come from several clocks in turn, into one
 * time that never goes back and does not run faster than they do. */
#pragma once

#include "base/util.h"

/* Where the time starts, so that none is 0. */
#define CAPTURE_EPOCH ((msec_t)MSEC_PER_SECOND)
#define STAMP_NONE INT64_MIN
#define TIMEBASE_CLOCKS 8

struct timebase {
    int64_t now;
    int64_t last_stamp;
    unsigned clocks_seen;
    int64_t offsets[TIMEBASE_CLOCKS]; /* what each of the latest clocks lacks to `now` */
};

/* In milliseconds, cut off far beyond any date and far from overflow. */
int64_t stamp_from_seconds(int64_t seconds);
/* `jump` gets how far the stamps jumped, in milliseconds, or 0 for a step of no note. */
msec_t timebase_advance(struct timebase *base, int64_t stamp, int64_t *jump);
