// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `show proxy`, and the route in `explain`. */
#pragma once

#include "cli/client.h"

/* The object that `show proxy --json` prints, or NULL. */
json_t *proxy_collect(const struct invocation *invocation, struct failure *failure);
int show_proxy(const struct invocation *invocation, struct failure *failure);
void print_route(const json_t *explanation);
