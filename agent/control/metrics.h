// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The agent's state in the Prometheus text format. No series is per group. */
#pragma once

#include "daemon/daemon.h"

struct evbuffer;

/* Returns 0 or -ENOMEM. */
int metrics_write(const struct daemon_view *view, struct evbuffer *page);
