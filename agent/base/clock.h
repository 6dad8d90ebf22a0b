// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The kernel's CLOCK_MONOTONIC, as the BPF programs read it: without a time namespace's offset. */
#pragma once

#include <time.h>

#include "base/util.h"

#define NSEC_PER_MSEC UINT64_C(1000000)

msec_t clock_now(void);
