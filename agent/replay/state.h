// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* One run of `replay`: replay.c feeds the core, diagnose.c judges, and output.c prints. */
#pragma once

#include "control/table.h"
#include "replay/findings.h"
#include "replay/senders.h"

#define QUERIERS_REMEMBERED 8

struct heard_querier {
    struct addr address;
    msec_t last_query;
};

/* What one VLAN and family has shown so far. */
struct history {
    bool has_general_query;
    msec_t first_report; /* 0 if none */
    unsigned newest_host_version;
    msec_t elected_last_query;
    struct addr elected;
    struct heard_querier queriers[QUERIERS_REMEMBERED];
};

struct replay_counters {
    uint64_t packets;
    uint64_t messages; /* handed to the core */
    uint64_t other_packets;
    uint64_t skipped_snap_length;
    uint64_t skipped_senders;
    uint64_t clock_jumps;
    uint64_t discards[DISCARD_COUNT];
};

struct replay {
    struct policy policy; /* the user's, made passive */
    struct core *core;
    msec_t now;
    bool in_clock_jump;
    bool out_of_memory;
    bool json;
    struct table *timeline; /* for JSON */
    json_t *findings;
    struct replay_counters counters;
    struct senders senders;
    struct history *histories[VLAN_COUNT][FAMILY_COUNT]; /* NULL until the first message */
    msec_t clock_jumped_at;                              /* 0 if it never did */
    struct message_storage storage;
};

/* After the core has had the message. */
void diagnose_message(struct replay *replay, unsigned vlan, unsigned port,
                      const struct message *message);
void diagnose_event(struct replay *replay, const struct core_event *event, const char *sender);
void diagnose_clock_jump(struct replay *replay, int64_t jump);
void diagnose_end(struct replay *replay, const char *damage);

void output_begin(struct replay *replay);
void output_event(struct replay *replay, const struct core_event *event, const char *sender);
void output_end(struct replay *replay);
