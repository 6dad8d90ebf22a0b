// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `stations`, which is not pinned: who listens to a group behind a port with mcast_to_unicast. */
#pragma once

#include "maps.h"

#define STATION_LISTS_MAX 65536
#define STATIONS_MAX 16
#define STATION_SOURCES_MAX 32

/* The map is a trie, which unlike a hash map takes no memory in advance. */
struct station_key {
    __u32 prefix_length; /* always the whole key */
    __u32 ifindex;
    __u16 bridge;
    __u16 vlan;
    __u32 family;
    union packet_address group;
};

#define STATION_KEY_BITS (8 * (sizeof(struct station_key) - sizeof(__u32)))

/* A set of stations has a bit for each slot. */
struct station_list {
    __u64 unsure_until; /* some listener may be missing, so the group goes as multicast */
    __u32 excluding;    /* these want the sources that they do not name */
    __u32 source_count;
    struct {
        __u64 mac;   /* its six bytes as they lie in memory */
        __u64 until; /* the slot is free from then on */
    } stations[STATIONS_MAX];
    struct {
        union packet_address address;
        __u64 naming;
    } sources[STATION_SOURCES_MAX];
};
