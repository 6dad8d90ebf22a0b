// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Between race.bpf.c and its test. */
#pragma once

#include "maps.h"

/* The agent gives a source an entry of its own, or takes that away, in the order that it keeps. */
struct race {
    __u32 moments_before; /* there is one just before each look-up, and one just after */
    __u32 adding;
    __u64 source_ports, any_source_ports;
    union any_flow_key source_key, any_source_key;
    __u32 bridge;
};
