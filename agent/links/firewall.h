// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Watches for netfilter hooks that bridged frames pass, and that the fast path would skip. */
#pragma once

#include <stdbool.h>

#include "base/failure.h"

struct event_base;
struct firewall;

/* `changed` runs whenever firewall_obstacle has a new answer. */
struct firewall *firewall_open(struct event_base *base, void (*changed)(void *context),
                               void *context, struct failure *failure);
void firewall_close(struct firewall *firewall);
/* Call at start and once a second: sysctls and the legacy tables send no notifications. */
void firewall_poll(struct firewall *firewall, bool bridge_calls_iptables);
/* Plain words that name one obstacle, or NULL. Not being able to tell is an obstacle too. */
const char *firewall_obstacle(const struct firewall *firewall);
