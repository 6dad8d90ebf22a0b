// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The HTTP server behind metrics.listen. */
#pragma once

#include "base/failure.h"
#include "control/agent.h"

struct endpoint;
struct event_base;

/* Makes *endpoint serve `listen`, or NULL for "". On failure the old one stays. 0 or -1. */
int endpoint_move(struct endpoint **endpoint, struct event_base *base, struct agent agent,
                  const char *listen, struct failure *failure);
void endpoint_close(struct endpoint *endpoint);
