// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Packets, bytes and rates of the streams that arrive, wanted or not. */
#pragma once

#include "parse/classify.h"

static __always_inline struct traffic_entry *traffic_at(__u32 bridge, __u32 slot)
{
    return find_in(&traffic_of, bridge, &slot);
}

static __always_inline bool traffic_matches(const struct traffic_entry *entry,
                                            const struct packet *packet, __u16 vlan)
{
    const __u64 *source = (const __u64 *)entry->source, *group = (const __u64 *)entry->group;

    return !((source[0] ^ packet->source.halves[0]) | (source[1] ^ packet->source.halves[1]) |
             (group[0] ^ packet->group.halves[0]) | (group[1] ^ packet->group.halves[1]) |
             (entry->vlan ^ vlan) | (entry->family ^ packet->family));
}

__noinline int has_arrived_in_vlan(const struct packet *packet, __u32 vlan, __u32 mask)
{
    __u32 home = packet ? traffic_home(&packet->source, &packet->group, vlan) : 0;

    for (__u32 i = 0; packet && i < TRAFFIC_PROBES; i++) {
        const struct traffic_entry *entry = traffic_at(packet->bridge, (home + i) & mask);

        if (entry && traffic_matches(entry, packet, vlan))
            return true;
    }
    return false;
}

/* TRAFFIC_ENTRIES if there is no room. */
static __always_inline __u32 find_traffic_slot(const struct packet *packet, __u32 second,
                                               __u32 mask)
{
    __u32 home = traffic_home(&packet->source, &packet->group, packet->vlan);
    __u32 spare = TRAFFIC_ENTRIES;
    struct traffic_entry *entry;

    for (__u32 i = 0; i < TRAFFIC_PROBES; i++) {
        __u32 slot = (home + i) & mask;

        entry = traffic_at(packet->bridge, slot);
        if (!entry || traffic_matches(entry, packet, packet->vlan))
            return slot;
        if (spare == TRAFFIC_ENTRIES &&
            (!entry->second || entry->second + TRAFFIC_IDLE_SECONDS < second))
            spare = slot;
    }
    entry = traffic_at(packet->bridge, spare);
    if (entry) {
        *entry = (struct traffic_entry){.vlan = packet->vlan, .family = packet->family};
        *(union packet_address *)entry->source = packet->source;
        *(union packet_address *)entry->group = packet->group;
    }
    return spare;
}

static __always_inline void count_packets(struct traffic_entry *entry,
                                          struct counter_entry *counter, __u32 packets, __u32 bytes)
{
    if (!entry) {
        counter->untracked += packets;
        return;
    }
    __sync_fetch_and_add(&entry->packets, packets);
    __sync_fetch_and_add(&entry->bytes, bytes);
}

/* Returns the stream's slot. Until the second is over, count_packets() does for its packets. */
__noinline __u32 count_traffic(struct bridge_state *bridge, const struct packet *packet, __u32 port,
                               __u32 bytes)
{
    struct counter_entry *counter = packet ? counters_at(packet->bridge, port) : NULL;
    struct traffic_entry *entry;
    __u32 second, slot;

    if (!bridge || !counter)
        return TRAFFIC_ENTRIES;
    second = packet->now / NSEC_PER_SECOND + 1;
    slot = find_traffic_slot(packet, second, bridge->traffic_mask);
    entry = traffic_at(packet->bridge, slot);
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
    else if (!bridge->traffic_full)
        bridge->traffic_full = true;
    count_packets(entry, counter, packet->segments,
                  bytes + (packet->segments - 1) * segment_header_length(packet));
    return slot;
}

static __always_inline void note_path(__u32 bridge, __u32 slot, bool past_bridge)
{
    struct traffic_entry *entry = traffic_at(bridge, slot);

    if (entry && entry->past_bridge != past_bridge)
        entry->past_bridge = past_bridge;
}
