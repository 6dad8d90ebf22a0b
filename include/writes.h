// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the agent hands to the program that writes the flow tables. It is not pinned. */
#pragma once

#include "maps.h"

#define FLOW_BATCH 256

struct flow_write {
    union any_flow_key key;
    struct flow_entry value;
};

/* A run of writes of one kind to one table. */
struct flow_batch {
    __u32 bridge;
    __u32 count;
    __u32 done; /* the program begins here, and stops here if a write fails */
    __u16 family;
    __u16 deleting;
    struct flow_write writes[FLOW_BATCH];
};
