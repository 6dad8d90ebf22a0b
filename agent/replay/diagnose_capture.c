// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Findings about the capture itself, and about how much of it could be used. */
#include <inttypes.h>

#include "base/discard_text.h"
#include "replay/state.h"

/* A reason is a finding once it has cost one message in this many. */
#define DISCARD_SHARE 10

void diagnose_clock_jump(struct replay *replay, int64_t jump)
{
    struct finding finding = {.kind = jump < 0 ? "clock_back" : "clock_forward",
                              .time = replay->now};

    /* A packet from within a silence shows that it was only the lead of another clock. */
    if (jump < 0 && replay->timeouts_after &&
        (int64_t)(replay->now - replay->timeouts_after) + jump >= 0 &&
        -jump > (int64_t)(replay->now - replay->timeouts_after) / 2) {
        findings_retract(replay->findings, "querier_lost", replay->timeouts_after);
        findings_retract(replay->findings, "host_stopped_answering", replay->timeouts_after);
    }
    replay->clock_jumped_at = replay->now;
    NOTE(replay, &finding,
         "The capture's clock jumps %s by %" PRId64 " s before packet %" PRIu64 ". %s",
         jump < 0 ? "back" : "forward", imaxabs(jump) / MSEC_PER_SECOND, replay->counters.packets,
         jump < 0 ? "The replay goes on as if no time had passed."
                  : "Timers ran on through the gap, and what ran out in it is no finding.");
}

static void check_skipped(struct replay *replay)
{
    const struct replay_counters *counters = &replay->counters;
    struct finding finding = {.time = replay->now};

    finding.kind = "short_snap_length";
    if (counters->skipped_snap_length > 0)
        NOTE(replay, &finding,
             "Packets skipped because the snap length cut them short: %" PRIu64
             ". Capture whole packets (tcpdump -s 0).",
             counters->skipped_snap_length);
    finding.kind = "too_many_senders";
    if (counters->skipped_senders > 0)
        NOTE(replay, &finding,
             "Messages skipped because replay follows %d senders at a time: %" PRIu64
             ". Filter the capture by VLAN or by sender.",
             SENDER_MAX_HOSTS, counters->skipped_senders);
    finding.kind = "too_many_networks";
    if (counters->skipped_networks > 0)
        NOTE(replay, &finding,
             "Messages skipped because replay follows %d interfaces, tunnels and inner VLANs: "
             "%" PRIu64 ". Filter the capture.",
             NETWORKS_MAX, counters->skipped_networks);
    finding.kind = "unknown_link_type";
    if (counters->skipped_link_type > 0)
        NOTE(replay, &finding,
             "Packets skipped because replay cannot read their link type, such as %s: %" PRIu64 ".",
             capture_link_name(replay->skipped_link_type), counters->skipped_link_type);
}

static void check_understood(struct replay *replay)
{
    const struct replay_counters *counters = &replay->counters;
    uint64_t messages = counters->messages + replay->undecoded;
    struct finding finding = {.kind = "nothing_understood", .time = replay->now};

    if (counters->packets == 0)
        NOTE(replay, &finding, "The capture holds no packet. Check its interface and its filter.");
    else if (counters->other_packets == counters->packets)
        NOTE(replay, &finding,
             "No packet is a query, a report or a PIM hello, so there is nothing to judge. "
             "Check the interface and the filter, and whether the traffic is encrypted or in a "
             "tunnel that replay does not unwrap.");
    finding.kind = "much_discarded";
    for (finding.reason = 0; finding.reason < DISCARD_COUNT; finding.reason++) {
        uint64_t count = replay->unexplained[finding.reason];

        /* Routers speak other protocols inside IGMP, such as PIM version 1. That is no fault. */
        if (count > 0 &&
            (finding.reason == DISCARD_UNKNOWN_TYPE ? count == messages
                                                    : count * DISCARD_SHARE >= messages))
            NOTE(replay, &finding,
                 "Messages or records discarded because %s: %" PRIu64
                 ". The timeline names their senders.",
                 discard_meaning(finding.reason), count);
    }
}

void diagnose_end(struct replay *replay, const char *damage)
{
    struct finding finding = {.kind = "damaged_file", .time = replay->now};

    for (size_t i = 0; i < replay->network_count; i++)
        for (unsigned vlan = 0; vlan < VLAN_COUNT; vlan++)
            for (enum family family = 0; family < FAMILY_COUNT; family++)
                if (replay->networks[i]->histories[vlan][family])
                    diagnose_querier_seen(replay->networks[i], vlan, family);
    check_skipped(replay);
    check_understood(replay);
    if (damage)
        NOTE(replay, &finding,
             "The file is cut off or damaged after packet %" PRIu64
             ", and the rest was skipped: %s.",
             replay->counters.packets, damage);
}
