// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The real programs, loaded in a network namespace of the process's own and run on single frames.
 * A failure of the rig itself ends the process. */
#pragma once

#include "events.h"
#include "frame.h"
#include "maps.h"
#include "mcsnoop.skel.h"
#include "writes.h"

/* Not 0, which a forgotten id would be. */
#define TEST_BRIDGE 7
/* The port that frames are run on. It is the loopback device, the default of a test run. */
#define TEST_PORT 1
/* The kernel refuses to test-run TC programs on much more. */
#define TC_RUN_MAX_BYTES 3000

enum program {
    PROGRAM_XDP,
    PROGRAM_INGRESS,
    PROGRAM_EGRESS,
    PROGRAM_WRITE
};

struct programs {
    struct mcsnoop_bpf *skeleton;
    struct ring_buffer *ring;
    struct bridge_state *state; /* these are the live maps */
    struct port_entry *ports;
    struct vlan_entry *vlans;
    struct traffic_entry *traffic;
    struct flow_batch *batch;
    unsigned epochs;
    struct ring_event event; /* the latest one read, and its packet */
    size_t event_packet_size;
    uint8_t event_packet[MESSAGE_MAX_BYTES];
};

/* Ends the process with errno's message unless `ok`. */
void must(bool ok, const char *what);

void programs_load(struct programs *programs);
/* A filtering bridge with a live agent, the test port, no flows, no rules and no counts. */
void programs_reset(struct programs *programs);
/* Between these two, the programs may cache verdicts. */
void programs_begin_epoch(struct programs *programs);
void programs_end_epoch(struct programs *programs);
void programs_add_port(struct programs *programs, unsigned port, unsigned ifindex);
/* The program's return value. */
int programs_run(struct programs *programs, enum program program, const struct frame *frame);
unsigned programs_read_events(struct programs *programs);
/* Summed over the CPUs, and zeroed. */
struct counter_entry programs_take_counters(struct programs *programs, unsigned port);
/* DISCARD_NONE if nothing was discarded, and DISCARD_COUNT if more than one packet was. */
enum discard programs_take_discard(struct programs *programs, unsigned port);
