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

/* TRAFFIC_ENTRIES if there is no room. */
static __always_inline __u32 find_traffic_slot(const struct packet *packet, __u32 second)
{
    __u32 home = traffic_home(&packet->source, &packet->group, packet->vlan);
    __u32 spare = TRAFFIC_ENTRIES;
    struct traffic_entry *entry;

    for (__u32 i = 0; i < TRAFFIC_PROBES; i++) {
        __u32 slot = (home + i) % TRAFFIC_ENTRIES;

        entry = entry_at(&traffic, slot);
        if (!entry || traffic_matches(entry, packet))
            return slot;
        if (spare == TRAFFIC_ENTRIES &&
            (!entry->second || entry->second + TRAFFIC_IDLE_SECONDS < second))
            spare = slot;
    }
    entry = entry_at(&traffic, spare);
    if (entry) {
        *entry = (struct traffic_entry){.vlan = packet->vlan, .family = packet->family};
        *(union packet_address *)entry->source = packet->source;
        *(union packet_address *)entry->group = packet->group;
    }
    return spare;
}

static __always_inline void count_packet(__u32 slot, struct counter_entry *counter, __u32 bytes)
{
    struct traffic_entry *entry = entry_at(&traffic, slot);

    if (!entry) {
        counter->untracked++;
        return;
    }
    __sync_fetch_and_add(&entry->packets, 1);
    __sync_fetch_and_add(&entry->bytes, bytes);
}

/* Returns the stream's slot. Until the second is over, count_packet() does for its packets. */
__noinline __u32 count_traffic(const struct packet *packet, __u32 port, __u32 bytes)
{
    struct counter_entry *counter = entry_at(&counters, port);
    struct traffic_entry *entry;
    __u32 second, slot;

    if (!packet || !counter)
        return TRAFFIC_ENTRIES;
    second = packet->now / NSEC_PER_SECOND + 1;
    slot = find_traffic_slot(packet, second);
    entry = entry_at(&traffic, slot);
    if (entry && entry->second < second) {
        bool follows = entry->second + 1 == second;

        entry->second = second;
        entry->packet_rate = follows ? entry->packets - entry->packets_before_second : 0;
        entry->byte_rate = follows ? entry->bytes - entry->bytes_before_second : 0;
        entry->packets_before_second = entry->packets;
        entry->bytes_before_second = entry->bytes;
    }
    if (entry)
        entry->port = port;
    count_packet(slot, counter, bytes);
    return slot;
}
