// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The benchmark's generator. Each command prints one JSON object. */
#pragma once

#include "wire.h"

struct job {
    const char *sender, *listener; /* interfaces */
    bool ipv6;
    unsigned first, groups, sources; /* no sources: any source */
    unsigned size;                   /* of a data frame */
    unsigned count, milliseconds;    /* whichever is reached first */
    unsigned program;                /* a BPF program's id */
    const char *taps;                /* descriptors, with commas between them */
    const char *packet;              /* unicast, data or report */
};

struct frames job_data(const struct job *job);
struct frames job_reports(const struct job *job, enum record_type type);

void command_feeder(const struct job *job);
void command_report(const struct job *job);
void command_feed(const struct job *job);
void command_join(const struct job *job);
void command_latency(const struct job *job);
void command_test_run(const struct job *job);
