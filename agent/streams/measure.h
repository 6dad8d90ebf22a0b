// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The BPF programs' counting, for an IP packet in memory. The packet may be cut short. */
#pragma once

#include "streams/figures.h"

/* Fills in all but the VLAN. False unless it is multicast UDP, and no later fragment. */
bool measure_identify(const uint8_t *ip, size_t size, struct stream_id *id);
void measure_packet(struct stream_counts *counts, const uint8_t *ip, size_t size, uint64_t now_ns);
