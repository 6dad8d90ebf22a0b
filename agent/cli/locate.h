// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Finds running agents by their control sockets. */
#pragma once

#include <stdbool.h>

#include "cli/command.h"

/* How long an agent may take to accept a connection and greet. */
#define GREETING_SECONDS 10

/* Gets a connected socket. Returns 0 or -1. */
typedef int agent_fn(void *context, int fd, struct failure *failure);

/* Visits the agent that --pid or -i names. Without them it visits every agent if `all` is set, and
 * otherwise the only one, not counting those without a bridge beside one with. Returns 0 or -1. */
int locate_agents(const struct invocation *invocation, bool all, agent_fn *visit, void *context,
                  struct failure *failure);
/* Whether locate_agents would find none, as opposed to one that it cannot reach. */
bool agents_are_absent(const struct invocation *invocation);
bool agent_is_absent(const char *run_dir, const char *interface);
int agent_is_silent(struct failure *failure); /* returns -1 */
