// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Packets, bytes and rates of the streams that arrive, wanted or not. */
#pragma once

#include "classify.h"

static __always_inline bool traffic_matches(const struct traffic_entry *entry,
                                            const struct packet *packet)
{
    const __u64 *source = (const __u64 *)entry->source, *group = (const __u64 *)entry->group;

    return !((source[0] ^ packet->source.halves[0]) | (source[1] ^ packet->source.halves[1]) |
             (group[0] ^ packet->group.halves[0]) | (group[1] ^ packet->group.halves[1]) |
             (entry->vlan ^ packet->vlan) | (entry->family ^ packet->family));
}

static __always_inline struct traffic_entry *traffic_slot(const struct packet *packet, __u32 second)
{
    __u32 home = traffic_home(&packet->source, &packet->group, packet->vlan);
    struct traffic_entry *spare = NULL;

    for (__u32 i = 0; i < TRAFFIC_PROBES; i++) {
        struct traffic_entry *entry = entry_at(&traffic, (home + i) % TRAFFIC_ENTRIES);

        if (!entry || traffic_matches(entry, packet))
            return entry;
        if (!spare && (!entry->second || entry->second + TRAFFIC_IDLE_SECONDS < second))
            spare = entry;
    }
    if (spare) {
        *spare = (struct traffic_entry){.vlan = packet->vlan, .family = packet->family};
        *(union packet_address *)spare->source = packet->source;
        *(union packet_address *)spare->group = packet->group;
    }
    return spare;
}

__noinline int count_traffic(const struct packet *packet, __u32 port, __u32 bytes)
{
    struct traffic_entry *entry;
    __u32 second;

    if (!packet)
        return 0;
    second = packet->now / NSEC_PER_SECOND + 1;
    entry = traffic_slot(packet, second);
    if (!entry) {
        COUNT(port, untracked);
        return 0;
    }
    if (entry->second < second) {
        bool follows = entry->second + 1 == second;

        entry->second = second;
        entry->packet_rate = follows ? entry->packets - entry->packets_before_second : 0;
        entry->byte_rate = follows ? entry->bytes - entry->bytes_before_second : 0;
        entry->packets_before_second = entry->packets;
        entry->bytes_before_second = entry->bytes;
    }
    entry->port = port;
    __sync_fetch_and_add(&entry->packets, 1);
    __sync_fetch_and_add(&entry->bytes, bytes);
    return 0;
}
