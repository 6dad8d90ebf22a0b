// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the agent hands to the program that writes the flow tables. It is not pinned. */
#pragma once

#include "maps.h"

#define FLOW_BATCH 256

struct flow_write {
    union any_flow_key key;
    /* A struct flow_entry. The kernel would take the lock in one for this map's own. */
    struct {
        __u32 lock;
        __u32 has_sources;
        __u64 ports[BANK_WORDS];
    } value;
};

_Static_assert(sizeof(struct flow_write) == sizeof(union any_flow_key) + sizeof(struct flow_entry),
               "a write's value is a flow entry");

/* A run of writes of one kind to one table. */
struct flow_batch {
    __u32 count;
    __u16 family;
    __u16 deleting;
    struct flow_write writes[FLOW_BATCH];
};
