// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The list of watched streams that somebody has joined. */
#pragma once

#include "protocol/snoop/demand.h"
#include "streams/figures.h"

#define WANTS_MAX 1024

/* What is known of the bridge, for one call. */
struct scene {
    const struct policy *policy;
    const struct core *core;
    msec_t now;
};

struct want {
    struct stream_id id; /* without a UDP port */
    msec_t since;        /* when it was joined, or last had a stream */
    bool is_absent;
};

/* Starts zeroed. */
struct wants {
    size_t count;
    uint64_t refused; /* joins that found no room, in the last whole scan */
    struct demand_cursor cursor;
    uint64_t refused_so_far;
    struct want sorted[WANTS_MAX];
};

struct want *wants_find(struct wants *wants, const struct stream_id *id);
void wants_remove(struct wants *wants, struct want *want);
void wants_note_group(struct wants *wants, const struct scene *scene, unsigned vlan,
                      const struct addr *group);
/* Looks at some more groups, for what no event tells: a reload, or room in a list that was full. */
void wants_scan(struct wants *wants, const struct scene *scene);
const struct watch *watch_of(const struct policy *policy, const struct stream_id *id);
