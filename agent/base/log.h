// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Lines on standard error, with journal priorities when the journal reads it. Control characters
 * and broken UTF-8 are escaped, so that a name cannot forge a line. */
#pragma once

#include <stdbool.h>

#include "base/util.h"

enum log_level {
    LEVEL_ERROR,
    LEVEL_WARNING,
    LEVEL_INFO,
    LEVEL_DEBUG
};

/* One per kind of line that packets can cause. Starts zeroed. */
struct log_limit {
    msec_t quiet_until;
    unsigned long suppressed;
};

void log_set_level(enum log_level level);
bool log_enabled(enum log_level level);
void log_line(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);
/* At most one line in 10 s for each limit; the next one says how many were left out. */
void log_limited(struct log_limit *limit, enum log_level level, const char *format, ...)
    PRINTF_LIKE(3, 4);
