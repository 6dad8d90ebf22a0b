// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The health of streams. BPF counts (include/meter/), and this folder derives.
 *
 *   figures   what is said of one stream, live or in a capture
 *   measure   the same counting for a packet in memory, as `replay` needs it
 *   health    a bridge's watched streams: their states, rates and alarms
 *   wants     for which streams somebody waits in vain */
#pragma once

#include "base/addr.h"
#include "base/sets.h"
#include "base/util.h"
#include "streams.h"

#define RATE_HISTORY 16
#define STREAM_TEXT_SIZE 320

enum stream_state {
    STREAM_FLOWING,
    STREAM_STOPPED,
    STREAM_ABSENT,
};

struct stream_id {
    unsigned vlan;
    struct addr group;
    struct addr source; /* unspecified if any source would do for an absent stream */
    unsigned udp_port;  /* 0 for an absent stream */
};

struct stream_figures {
    struct stream_id id;
    const char *name; /* or NULL */
    enum stream_state state;
    uint64_t bit_rate;
    msec_t silent_for;
    bool is_rtp, is_ts;
    struct stream_counts counts;
};

struct stream_id stream_id_of(const struct stream_key *key);
/* As flowing, at its mean rate. */
void figures_derive(struct stream_figures *figures, const struct stream_id *id,
                    const struct stream_counts *counts, msec_t now);
/* The sum of the counts that mean missing data. */
uint64_t figures_damage(const struct stream_counts *counts);
const char *stream_state_name(enum stream_state state);
/* In words, such as "news (198.51.100.1 -> 239.1.1.1 port 5004)". */
void figures_name(const struct stream_figures *figures, char *text, size_t size);
/* One sentence about its state, without time, port or VLAN. */
void figures_describe(const struct stream_figures *figures, char *text, size_t size);
