// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* An entry of `ports`. */
#pragma once

#include "policy/policy.h"

/* In the order of the key table. */
enum port_key {
    PORT_KEY_MATCH,
    PORT_KEY_ROUTER,
    PORT_KEY_LEAVE,
    PORT_KEY_FLOOD_UNREGISTERED,
    PORT_KEY_MAX_GROUPS,
    PORT_KEY_MAX_SOURCES,
    PORT_KEY_IGMP_RATE,
    PORT_KEY_STATIC,
    PORT_KEY_RECEIVE,
    PORT_KEY_SEND,
    PORT_KEY_COUNT
};

struct port_entry {
    size_t pattern_count;
    const char *const *patterns;
    unsigned given; /* bit N: the entry sets key N */
    struct port_policy policy;
};
