// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Watches for netfilter hooks that bridged frames pass, and that the fast path would skip. */
#pragma once

#include <stdbool.h>

#include "base/failure.h"

struct event_base;
struct firewall;

/* Where a frame meets a hook, as bits. */
enum firewall_stage {
    STAGE_ENTRY = 1,   /* before the bridge learns and snoops */
    STAGE_INPUT = 2,   /* on the way to the bridge device */
    STAGE_FORWARD = 4, /* on the way to another port */
    STAGE_ANY = STAGE_ENTRY | STAGE_INPUT | STAGE_FORWARD,
};

/* `changed` runs whenever firewall_obstacle has a new answer. */
struct firewall *firewall_open(struct event_base *base, void (*changed)(void *context),
                               void *context, struct failure *failure);
void firewall_close(struct firewall *firewall);
/* Call once a second: sysctls and the legacy tables send no notifications. */
void firewall_poll(struct firewall *firewall);
/* Plain words that name one obstacle, or NULL. Not being able to tell is an obstacle too. */
const char *firewall_obstacle(const struct firewall *firewall, bool bridge_calls_iptables);
/* The stages at which a frame may be dropped. */
unsigned firewall_stages(const struct firewall *firewall, bool bridge_calls_iptables);
