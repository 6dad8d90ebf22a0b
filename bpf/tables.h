// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The maps, and the look-ups that every program needs. A bridge's tables are found by its id in
 * directories, at the cost of one more array look-up however many bridges there are.
 *
 *   parse/     what a frame is, and whether a message is sound (RFC 9776, RFC 9777)
 *   decide/    which ports want a packet (RFC 4541 section 2), and what the rules allow
 *   forward/   the ring, XDP's and TC's fast paths, VLAN marks, stream counts, table writes */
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

/* `name` is the pattern of each bridge's table, and `name`_of is their directory. */
#define DEFINE_TABLE(name, kind, key_type, value_type, entries, flags) \
    DEFINE_MAP(name, kind, key_type, value_type, entries, flags);      \
    struct {                                                           \
        __uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);                      \
        __type(key, __u32);                                            \
        __uint(max_entries, BRIDGE_COUNT);                             \
        __array(values, typeof(name));                                 \
    } name##_of SEC(".maps")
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
    __u32 padding; /* aligns the packet */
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
        __u32 bridge;
    } ways[2];
};

/* Read and written as one word. */
union port_hint {
    struct port_slot slot;
    __u32 word;
};

/* The agent chooses the size of a table that has these flags, and of a hash table. */
#define RESIZABLE (BPF_F_MMAPABLE | BPF_F_INNER_MAP)

DEFINE_TABLE(state, BPF_MAP_TYPE_ARRAY, __u32, struct bridge_state, 1, BPF_F_MMAPABLE);
DEFINE_TABLE(ports, BPF_MAP_TYPE_ARRAY, __u32, struct port_entry, 1, RESIZABLE);
DEFINE_TABLE(vlans, BPF_MAP_TYPE_ARRAY, __u32, struct vlan_entry, 1, RESIZABLE);
DEFINE_TABLE(traffic, BPF_MAP_TYPE_ARRAY, __u32, struct traffic_entry, 1, RESIZABLE);
DEFINE_TABLE(flows, BPF_MAP_TYPE_HASH, struct flow_key, struct flow_entry, 1, BPF_F_NO_PREALLOC);
DEFINE_TABLE(flows6, BPF_MAP_TYPE_HASH, struct flow6_key, struct flow_entry, 1, BPF_F_NO_PREALLOC);
DEFINE_TABLE(flooded, BPF_MAP_TYPE_LPM_TRIE, struct flooded_key, __u32, FLOODED_MAX_ENTRIES,
             BPF_F_NO_PREALLOC);
DEFINE_TABLE(counters, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct counter_entry, FEW_PORTS, 0);
DEFINE_TABLE(all_counters, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct counter_entry, PORT_COUNT, 0);
/* A pattern too, but the programs go by `devices`. */
DEFINE_MAP(port_numbers, BPF_MAP_TYPE_HASH, __u32, __u32, PORT_COUNT, BPF_F_NO_PREALLOC);

/* Nothing uses this map. Without it, clang may describe a type that it first meets through a
 * directory by its name alone. Linux 6.1 needs a directory to have its tables' types in full. */
union table_types {
    struct bridge_state state;
    struct port_entry port;
    struct vlan_entry vlan;
    struct traffic_entry traffic;
    struct flow_key flow_key;
    struct flow6_key flow6_key;
    struct flow_entry flow;
    struct flooded_key flooded_key;
    struct counter_entry counter;
};

DEFINE_MAP(table_types, BPF_MAP_TYPE_ARRAY, __u32, union table_types, 1, 0);

/* All that follows is shared by the bridges. */
DEFINE_MAP(rules, BPF_MAP_TYPE_LPM_TRIE, struct rule_key, struct rule_entry, RULES_MAX_ENTRIES,
           BPF_F_NO_PREALLOC);

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, RING_BYTES);
} events SEC(".maps");

/* Working memory, which is not pinned. */
DEFINE_MAP(devices, BPF_MAP_TYPE_HASH, __u32, struct port_slot, DEVICES_MAX_ENTRIES,
           BPF_F_NO_PREALLOC);
DEFINE_MAP(port_hints, BPF_MAP_TYPE_ARRAY, __u32, union port_hint, PORT_HINTS, 0);
DEFINE_MAP(senders, BPF_MAP_TYPE_ARRAY, __u32, struct sender_bucket, 1U << SENDER_BITS, 0);
DEFINE_MAP(scratch, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct scratch, 1, 0);

static __always_inline void *entry_at(void *map, __u32 index)
{
    return bpf_map_lookup_elem(map, &index);
}

static __always_inline void *find_in(void *directory, __u32 bridge, const void *key)
{
    void *table = entry_at(directory, bridge);
    void *entry = table ? bpf_map_lookup_elem(table, key) : NULL;

    /* Keeps two such calls apart: the kernel inlines a look-up only if it sees one map. */
    barrier();
    return entry;
}

static __always_inline struct bridge_state *bridge_at(__u32 id)
{
    return find_in(&state_of, id, &(__u32){0});
}

static __always_inline struct port_entry *port_at(__u32 bridge, __u32 number)
{
    return find_in(&ports_of, bridge, &number);
}

/* NULL past the table's end, which means the same as an entry of zeros. */
static __always_inline const struct vlan_entry *vlan_at(__u32 bridge, __u32 id)
{
    return find_in(&vlans_of, bridge, &id);
}

static __always_inline struct counter_entry *counters_at(__u32 bridge, __u32 port)
{
    return find_in(&counters_of, bridge, &port) ?: find_in(&all_counters_of, bridge, &port);
}

/* On a plain interface the stack's port has the same ifindex as the wire, and must not be found. */
static __always_inline struct port_entry *port_in_slot(union port_hint hint, __u32 ifindex)
{
    struct port_entry *port = port_at(hint.slot.bridge, hint.slot.number);

    return port && port->ifindex == ifindex && port->kind != PORT_KIND_STACK ? port : NULL;
}

/* A remembered slot spares the hash look-up. */
static __always_inline struct port_entry *port_by_ifindex(__u32 ifindex)
{
    union port_hint *hint = entry_at(&port_hints, ifindex % PORT_HINTS), slot;
    const union port_hint *known;
    struct port_entry *port;

    if (!hint)
        return NULL;
    slot.word = READ_ONCE(hint->word);
    port = port_in_slot(slot, ifindex);
    if (port)
        return port;
    known = entry_at(&devices, ifindex);
    if (!known)
        return NULL;
    hint->word = slot.word = READ_ONCE(known->word);
    return port_in_slot(slot, ifindex);
}

/* Asking for the time would be a fifth of what a cached verdict costs. The verifier turns a look at
 * the jiffies into a load. */
static __always_inline __u64 time_by_tick(struct tick *tick)
{
    if (tick->jiffies != bpf_jiffies64()) {
        tick->time = bpf_ktime_get_coarse_ns();
        tick->jiffies = bpf_jiffies64();
    }
    return tick->time;
}

static __always_inline bool set_has(const __u64 set[PORT_WORDS], __u32 port)
{
    return (set[(port / 64) % PORT_WORDS] >> (port % 64)) & 1;
}

__noinline int count_discards(__u32 bridge, __u32 port, __u32 reason, __u32 packets)
{
    struct counter_entry *counter = counters_at(bridge, port);
    __u64 index = reason;

    barrier_var(index);
    if (counter && index < DISCARD_COUNT)
        counter->by_reason[index] += packets;
    return 0;
}

static __always_inline void count_discard(const struct port_entry *port, enum discard reason)
{
    count_discards(port->bridge, port->number, reason, 1);
}
