// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The frames that the benchmark sends. Groups and sources go by number. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define FRAME_MAX_BYTES 1514

enum record_type {
    RECORD_TO_INCLUDE = 3,
    RECORD_TO_EXCLUDE = 4,
    RECORD_ALLOW = 5
};

/* Each fills a zeroed buffer of at least the length that it returns. */
size_t frame_data(uint8_t *frame, bool ipv6, unsigned group, unsigned source, size_t length);
size_t frame_query(uint8_t *frame, bool ipv6);
/* One record for each of `groups` groups from `first` on, each with the same sources. */
size_t frame_report(uint8_t *frame, bool ipv6, enum record_type type, unsigned first,
                    unsigned groups, unsigned sources);
unsigned frame_records_per_report(bool ipv6, unsigned sources);
/* Whether it is a frame_data for that group. */
bool frame_is_data(const uint8_t *frame, bool ipv6, unsigned group);
