// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The agent's state in the Prometheus text format, made in short steps. Only watched streams
 * have series of their own. */
#pragma once

#include "control/roster.h"

struct evbuffer;

/* The format wants a metric's samples together, so the page goes through the bridges once for each
 * metric. Starts zeroed, but for the roster. */
struct metrics_page {
    struct roster roster;
    size_t metric;
    bool has_heading;
    size_t bridge;
    unsigned position; /* the next port, domain or stream */
};

/* Appends a few lines. Returns 1 while there are more, 0 at the end, or -ENOMEM. */
int metrics_step(struct metrics_page *page, const struct agent *agent, struct evbuffer *output);
