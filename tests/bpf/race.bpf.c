// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The programs' search for listeners, with the agent's writes put at a chosen moment in it. */
#include "race.h"

#include "../../bpf/parse/classify.h"

DEFINE_MAP(races, BPF_MAP_TYPE_ARRAY, __u32, struct race, 1, 0);

static __always_inline void write_ports(void *table, const void *key, __u64 word, bool has_sources)
{
    struct flow_entry entry = {.has_sources = has_sources, .ports = {word}};
    struct flow_entry *present = bpf_map_lookup_elem(table, key);

    if (present)
        *present = entry;
    else
        bpf_map_update_elem(table, key, &entry, BPF_NOEXIST);
}

static __always_inline void pass_moment(void *table)
{
    struct race *race = entry_at(&races, 0);

    if (!race || race->moments_before-- != 0)
        return;
    if (race->adding)
        write_ports(table, &race->source_key, race->source_ports, false);
    write_ports(table, &race->any_source_key, race->any_source_ports, race->adding);
    if (!race->adding)
        bpf_map_delete_elem(table, &race->source_key);
}

static __always_inline void *find_in_racing(void *directory, __u32 bridge, const void *key)
{
    void *table = entry_at(directory, bridge), *entry;

    if (!table)
        return NULL;
    pass_moment(table);
    entry = bpf_map_lookup_elem(table, key);
    pass_moment(table);
    return entry;
}

#define find_in find_in_racing
#include "../../bpf/decide/verdict.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* Returns the first 32 ports of the listeners. */
SEC("tc")
int find_in_race(struct __sk_buff *skb)
{
    struct frame frame = frame_from_skb(skb);
    struct packet packet = {};
    struct bank listeners = {};
    const struct race *race = entry_at(&races, 0);

    if (!race || classify(&frame, &packet) != PACKET_DATA)
        return 0;
    packet.bridge = race->bridge;
    find_listeners(&packet, 0, &listeners);
    return (int)listeners.ports[0];
}
