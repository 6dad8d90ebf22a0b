// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* CLOCK_MONOTONIC, which the BPF programs read too. */
#pragma once

#include <time.h>

#include "base/util.h"

#define NSEC_PER_MSEC UINT64_C(1000000)

static inline msec_t clock_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (msec_t)now.tv_sec * MSEC_PER_SECOND + (msec_t)now.tv_nsec / NSEC_PER_MSEC;
}
