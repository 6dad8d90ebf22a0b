// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Keys that are each in range, and yet do not go together. */
#pragma once

#include "policy/policy.h"

#define V2_MAX_RESPONSE 25500U /* RFC 2236 section 2.2: one byte of tenths of a second */

struct conflict {
    bool is_error;
    const char *key, *other_key; /* as paths: timers.query-interval */
    char text[200];
};

struct conflicts {
    size_t count;
    struct conflict items[8];
};

void conflicts_find(struct conflicts *found, const struct policy *policy,
                    const struct vlan_policy *vlan);

struct duration_text {
    char text[32];
};
struct duration_text duration_text(msec_t duration);
