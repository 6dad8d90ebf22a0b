// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the files of one run of `replay` share. */
#pragma once

#include <sys/queue.h>

#include "output/table.h"
#include "replay/findings.h"
#include "replay/senders.h"
#include "streams/figures.h"

#define QUERIERS_REMEMBERED 8
#define NETWORKS_MAX 1024
#define CAPTURED_STREAMS_MAX 16384

struct heard_querier {
    struct addr address;
    msec_t last_query;
};

/* What one VLAN and family of a network has shown so far. A time is 0 until it has happened. */
struct history {
    TAILQ_ENTRY(history) link;
    bool has_general_query;
    bool may_be_mixed; /* a cooked capture shows several queriers, who may be on separate links */
    msec_t first_report;
    unsigned newest_host_version;
    msec_t last_query_in[4]; /* by version */
    msec_t elected_last_query;
    struct addr elected;
    struct heard_querier queriers[QUERIERS_REMEMBERED];
};

/* One interface, tunnel or inner VLAN of the capture. Each has a core of its own. */
struct capture_network {
    struct replay *replay;
    char name[NETWORK_NAME_SIZE];
    struct core *core;
    /* By membership: true after a leave, or the time of a report that was set aside. */
    json_t *last_words;
    struct senders senders;
    struct history *histories[VLAN_COUNT][FAMILY_COUNT]; /* NULL until the first message */
};

struct captured_stream {
    struct stream_id id;
    const char *network;
    struct stream_counts counts;
};

struct replay_counters {
    uint64_t packets;
    uint64_t messages; /* handed to a core */
    uint64_t other_packets;
    uint64_t skipped_snap_length;
    uint64_t skipped_senders;
    uint64_t skipped_networks;
    uint64_t skipped_streams; /* packets of streams past the limit */
    uint64_t skipped_link_type;
    uint64_t clock_jumps;
    uint64_t discards[DISCARD_COUNT];
};

/* The message in hand, and what has become of it. */
struct delivery {
    const struct captured *packet;
    const struct message *message; /* NULL if it did not decode */
    bool set_aside;                /* wholly or in part */
    bool rejected;                 /* as a whole */
};

struct replay {
    struct policy policy; /* the user's, made passive */
    msec_t now;
    msec_t next_deadline; /* no core has an earlier one */
    bool in_clock_jump;
    bool out_of_memory;
    bool json;
    struct table *timeline; /* for JSON */
    json_t *findings;
    struct replay_counters counters;
    uint64_t undecoded;                  /* messages that were discarded before a core had them */
    uint64_t unexplained[DISCARD_COUNT]; /* discards that have no finding of their own */
    int skipped_link_type;
    msec_t clock_jumped_at; /* 0 if it never did */
    msec_t last_packet_at;
    msec_t timeouts_after; /* the start of the latest silence in which something ran out */
    struct delivery delivery;
    json_t *networks_by_name; /* each value is an index, plus one */
    size_t network_count;
    struct capture_network *networks[NETWORKS_MAX];
    TAILQ_HEAD(history_list, history) histories;
    void *stream_tree;
    size_t stream_count;
    struct captured_stream *streams[CAPTURED_STREAMS_MAX];
    struct message_storage storage;
};

#define NOTE(replay, finding, ...) \
    ((replay)->out_of_memory |= !findings_add((replay)->findings, finding, __VA_ARGS__))

/* diagnose.c */
const char *protocol_name(enum family family, unsigned version); /* version 0 for any */
struct finding finding_in(const struct capture_network *network, unsigned vlan, enum family family,
                          const char *sender);
/* After the core has had the message. */
void diagnose_message(struct capture_network *network, unsigned port);
void diagnose_querier_seen(struct capture_network *network, unsigned vlan, enum family family);

/* diagnose_events.c */
void diagnose_event(struct capture_network *network, const struct core_event *event,
                    const char *sender);
/* After the core has had a report or a leave. */
void diagnose_answer(struct capture_network *network, unsigned port);

/* diagnose_capture.c */
void diagnose_clock_jump(struct replay *replay, int64_t jump);
void diagnose_end(struct replay *replay, const char *damage);

/* streams.c */
void streams_take(struct replay *replay, const struct captured *packet);
/* As the stream stands at the end of the capture. */
void streams_derive(const struct replay *replay, const struct captured_stream *stream,
                    struct stream_figures *figures);
void streams_free(struct replay *replay);

/* output.c */
void output_begin(struct replay *replay);
void output_event(const struct capture_network *network, const struct core_event *event,
                  const char *sender);
void output_end(struct replay *replay);
