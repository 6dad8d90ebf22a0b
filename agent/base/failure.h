// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Why something could not be done: one line with the cause and the remedy, and an exit code. */
#pragma once

#include <sysexits.h>

#include "base/util.h"

struct failure {
    int exit_code;
    char text[512];
};

/* Returns -1, so that a caller can `return failure_set(...)`. */
int failure_set(struct failure *failure, int exit_code, const char *format, ...) PRINTF_LIKE(3, 4);
