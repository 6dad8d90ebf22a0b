// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Finds a running agent by its control socket. */
#pragma once

#include "base/failure.h"

/* How long an agent may take to accept a connection and greet. */
#define GREETING_SECONDS 10

/* Without an interface, there must be exactly one agent. Returns a connected socket or -1. */
int locate_agent(const char *run_dir, const char *interface, struct failure *failure);
int agent_is_silent(struct failure *failure); /* returns -1 */
