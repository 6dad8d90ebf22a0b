// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The maps, and the look-ups that every program needs. */
#pragma once

#include <stdbool.h>

#include <linux/bpf.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "events.h"
#include "maps.h"

#define READ_ONCE(value) (*(const volatile typeof(value) *)&(value))

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types and names */
#define DEFINE_MAP(name, kind, key_type, value_type, entries, flags) \
    struct {                                                         \
        __uint(type, kind);                                          \
        __type(key, key_type);                                       \
        __type(value, value_type);                                   \
        __uint(max_entries, entries);                                \
        __uint(map_flags, flags);                                    \
    } name SEC(".maps")
/* NOLINTEND(bugprone-macro-parentheses) */

/* Checksums are summed in pieces of at most this size, so the buffer has that much slack. */
#define CHECKSUM_PIECE 512

/* On the stack, the verifier would follow the offset through every turn of the loop. */
struct record_walk {
    __u32 offset;
    __u32 end;
    __u32 address_size;
} __attribute__((aligned(8)));

struct scratch {
    struct record_walk walk;
    struct ring_event event;
    __u8 packet[MESSAGE_MAX_BYTES + CHECKSUM_PIECE];
};

#define SENDER_BITS 13

/* When the bridge last saw a sender's MAC. Two to a bucket. */
struct sender_bucket {
    struct {
        __u64 mac_and_vlan;
        __u64 until;
        __u32 ifindex;
    } ways[2];
};

DEFINE_MAP(state, BPF_MAP_TYPE_ARRAY, __u32, struct bridge_state, 1, BPF_F_MMAPABLE);
DEFINE_MAP(ports, BPF_MAP_TYPE_ARRAY, __u32, struct port_entry, PORT_COUNT, BPF_F_MMAPABLE);
DEFINE_MAP(port_numbers, BPF_MAP_TYPE_HASH, __u32, __u32, PORT_COUNT, 0);
DEFINE_MAP(vlans, BPF_MAP_TYPE_ARRAY, __u32, struct vlan_entry, VLAN_COUNT, BPF_F_MMAPABLE);
/* The agent sizes these two by datapath.max-entries. */
DEFINE_MAP(flows, BPF_MAP_TYPE_HASH, struct flow_key, struct flow_entry, 1024, BPF_F_NO_PREALLOC);
DEFINE_MAP(flows6, BPF_MAP_TYPE_HASH, struct flow6_key, struct flow_entry, 1024, BPF_F_NO_PREALLOC);
DEFINE_MAP(rules, BPF_MAP_TYPE_LPM_TRIE, struct rule_key, struct rule_entry, RULES_MAX_ENTRIES,
           BPF_F_NO_PREALLOC);
DEFINE_MAP(counters, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct counter_entry, PORT_COUNT, 0);
DEFINE_MAP(traffic, BPF_MAP_TYPE_ARRAY, __u32, struct traffic_entry, TRAFFIC_ENTRIES,
           BPF_F_MMAPABLE);

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, RING_BYTES);
} events SEC(".maps");

/* Working memory: not pinned, and empty after a restart. */
#define PORT_HINTS 4096
DEFINE_MAP(port_hints, BPF_MAP_TYPE_ARRAY, __u32, __u32, PORT_HINTS, 0);
DEFINE_MAP(senders, BPF_MAP_TYPE_ARRAY, __u32, struct sender_bucket, 1U << SENDER_BITS, 0);
DEFINE_MAP(scratch, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct scratch, 1, 0);

static __always_inline void *entry_at(void *map, __u32 index)
{
    return bpf_map_lookup_elem(map, &index);
}

/* Array look-ups are inlined, so a remembered number spares the hash look-up. It is kept plus one:
 * on a plain interface port 0 has the same ifindex as the wire, and must not be found. */
static __always_inline struct port_entry *port_by_ifindex(__u32 ifindex)
{
    __u32 *hint = entry_at(&port_hints, ifindex % PORT_HINTS);
    struct port_entry *port;
    const __u32 *number;

    if (!hint)
        return NULL;
    port = entry_at(&ports, *hint - 1);
    if (port && port->ifindex == ifindex)
        return port;
    number = entry_at(&port_numbers, ifindex);
    if (!number)
        return NULL;
    *hint = *number + 1;
    port = entry_at(&ports, *number);
    return port && port->ifindex == ifindex ? port : NULL;
}

static __always_inline bool set_has(const __u64 set[PORT_WORDS], __u32 port)
{
    return (set[(port / 64) % PORT_WORDS] >> (port % 64)) & 1;
}

static __always_inline void count_discard(__u32 port, enum discard reason)
{
    struct counter_entry *counter = entry_at(&counters, port);
    __u64 index = reason;

    barrier_var(index);
    if (counter && index < DISCARD_COUNT)
        counter->by_reason[index]++;
}

#define COUNT(port, field)                                         \
    do {                                                           \
        struct counter_entry *counted = entry_at(&counters, port); \
        if (counted)                                               \
            counted->field++;                                      \
    } while (0)
