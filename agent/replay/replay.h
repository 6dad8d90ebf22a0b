// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `mcsnoop replay`: a capture, run through the protocol core on the capture's own clock. */
#pragma once

#include <stdbool.h>

#include "policy/policy.h"

/* Prints to standard output and returns the exit code. The path "-" is standard input. */
int replay_run(const char *capture_path, const struct policy *policy, bool json);
