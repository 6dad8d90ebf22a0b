// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the files of the datapath layer share. */
#pragma once

#include <assert.h>
#include <sys/queue.h>

#include "datapath/datapath.h"
#include "datapath/hooks.h"
#include "datapath/ledger.h"
#include "paths.h"
#include "writes.h"

/* For every field that the programs read while we write it. */
#define PUBLISH(datapath, field, value) \
    (datapath_begin_change(datapath), __atomic_store_n(&(field), (value), __ATOMIC_RELEASE))

/* A flow key in the agent's terms. */
struct flow_id {
    unsigned vlan;
    unsigned bank;
    struct addr group;
    struct addr source; /* unspecified: any */
};

/* Those before TABLE_FLOODED are pinned. A bridge has one of the two tables of counters. */
enum table_kind {
    TABLE_STATE,
    TABLE_FLOWS,
    TABLE_FLOWS6,
    TABLE_PORTS,
    TABLE_PORT_NUMBERS,
    TABLE_VLANS,
    TABLE_TRAFFIC,
    TABLE_FEW_COUNTERS,
    TABLE_ALL_COUNTERS,
    TABLE_FLOODED,
    TABLE_WATCHES,
    TABLE_STREAMS,
    TABLE_COUNT
};

struct bridge_table {
    int fd;
    uint32_t entries;
    void *memory; /* of an array that is mapped */
};

/* An earlier agent's maps. The first two are in the order of the families. */
enum saved_kind {
    SAVED_FLOWS,
    SAVED_FLOWS6,
    SAVED_STATE,
    SAVED_PORTS,
    SAVED_VLANS,
    SAVED_TRAFFIC,
    SAVED_COUNTERS,
    SAVED_EVENTS,
    SAVED_COUNT
};

struct saved_map {
    int fd;
    uint32_t value_size, entries;
};

/* When one of these changes, the hook is chosen again. */
struct xdp_grounds {
    enum hook_choice hook;
    unsigned mtu;
};

/* A port's part in XDP's forwarding. */
struct xdp_port {
    const char *obstacle; /* to what arrives by it */
    bool inspected;       /* `shaped` is up to date */
    bool shaped;
    msec_t listens_until; /* the end of the last permit that names it */
    uint32_t dropped;     /* by the device, as last read */
};

struct port_status {
    bool attached;
    enum hook_choice wanted_hook;
    struct xdp_grounds chosen_for;
    enum xdp_mode xdp;
    struct xdp_port streams;
    bool foreign_filter;
    bool foreign_tcx;
    bool has_ingress_qdisc; /* on a kernel without TCX */
    char guard_note[128];
    unsigned orphans; /* placements in a row that XDP sent no message for */
    char note[160];
    uint64_t discards[DISCARD_COUNT];
};

struct datapath_object {
    const char *pin_dir;
    struct mcsnoop_bpf *skeleton;
    const struct bpf_map *patterns[TABLE_COUNT];
    int rules_fd, events_fd, writer_fd, explainer_fd;
    struct counter_entry *per_cpu; /* room for one look-up in `counters` */
    size_t cpu_count;

    LIST_HEAD(, datapath) bridges; /* the newest first */
    struct datapath *by_id[BRIDGE_COUNT];
    unsigned next_id;

    struct flow_batch *batch; /* holds the writes of one bridge at a time */
    struct inquiry *inquiry;
    struct route_table *routes;
    bool for_tunnels;
    struct permit *permits;
    int fanouts_fd;

    struct rule_set *rules; /* the newest in force */
    bool switching_rules;
    uint32_t next_node; /* the installing thread's */

    struct ring_buffer *ring;
    SLIST_HEAD(, ring_reader) woken; /* by the batch that is being read */
    msec_t batch_time;
    size_t batch_bytes;
};

struct datapath {
    struct datapath_object *object;
    LIST_ENTRY(datapath) link;
    uint32_t id;
    struct hooks hooks;
    bool adopted, committed;
    bool has_programs; /* some device may be running on these tables */
    struct ledger ledger;
    bool restore_snooping;

    struct bridge_table tables[TABLE_COUNT];
    struct bridge_state *state; /* these four are the tables' memory */
    struct port_entry *ports;
    struct vlan_entry *vlans;
    const struct traffic_entry *traffic;
    struct saved_map saved[SAVED_COUNT];
    struct bridge_state *former_state; /* an earlier agent's, while its proxy may route to us */
    struct port_set kept;              /* the ports that the earlier agent had too */

    struct port_set unguarded_in, unguarded_out; /* on the way into the bridge, and out of it */
    int *departed;                               /* ifindexes that still carry programs */
    size_t departed_count;

    uint32_t max_flows;
    bool flows_in_step;
    int flow_error;
    uint64_t write_failures;
    struct ring_reader *ring;

    struct pins pins;
    struct port_status status[PORT_COUNT]; /* last: the pages of unused ports cost nothing */
};

static inline enum table_kind flow_table(enum family family)
{
    return family == FAMILY_IPV4 ? TABLE_FLOWS : TABLE_FLOWS6;
}

/* No port has this number or a higher one. */
static inline unsigned datapath_port_room(const struct datapath *datapath)
{
    return datapath->tables[TABLE_PORTS].entries;
}

/* object.c */
/* Runs a program that is attached nowhere. Returns its result, or a negative errno. */
int object_run(int program);
bool object_add_bridge(struct datapath_object *object, struct datapath *datapath);
void object_remove_bridge(struct datapath *datapath);
/* From here on the programs on the device go by this bridge's tables. */
int object_bind_device(const struct datapath *datapath, const struct link_port *port);
/* Does nothing if another bridge has bound it since. */
void object_unbind_device(const struct datapath *datapath, int ifindex);
struct datapath *object_device_owner(const struct datapath_object *object, int ifindex);

/* tables.c */
/* Before the programs are loaded. */
void tables_find_patterns(struct datapath_object *object);
/* Returns a descriptor or a negative errno, and tables_replace takes over either. */
int tables_create(const struct datapath *datapath, enum table_kind kind, uint32_t entries);
int tables_replace(struct datapath *datapath, enum table_kind kind, int fd, uint32_t entries);
int tables_open(struct datapath *datapath, enum table_kind kind, uint32_t entries);
int tables_fill_and_replace(struct datapath *datapath, enum table_kind kind, const void *values,
                            uint32_t entries);
/* Grows `ports` or `vlans` to have the index. What was written past its end comes along. */
int tables_extend(struct datapath *datapath, enum table_kind kind, unsigned index);
void tables_withdraw(struct datapath *datapath, enum table_kind kind);
/* Those before `end`. */
int tables_pin(const struct datapath *datapath, enum table_kind end, struct failure *failure);
/* Of those that are not mapped. The programs keep the tables. */
void tables_release_descriptors(struct datapath *datapath);
void tables_close(struct datapath *datapath, bool withdrawing);

/* growth.c */
int growth_open_tables(struct datapath *datapath);
/* -E2BIG at max-entries. */
int growth_add_flows(struct datapath *datapath, enum family family);
int growth_add_port(struct datapath *datapath, unsigned port);
int growth_counters_fd(const struct datapath *datapath);
/* Adds a port's counts in the map `from` to the live ones. */
void growth_add_counts(const struct datapath *datapath, int from, size_t value_size, unsigned port);
/* Makes a `traffic` of at least `size` slots, with those of `streams` that are live. */
int growth_set_streams(struct datapath *datapath, const struct traffic_entry *streams,
                       uint32_t count, uint32_t size);

/* inherit.c */
/* Sets `adopted` if the pinned tables are this bridge's, whole, and of a known layout. */
int inherit_tables(struct datapath *datapath, struct failure *failure);
/* When the earlier programs have stopped counting. */
void inherit_counts(const struct datapath *datapath);
/* Those before `end`. */
void inherit_close(struct datapath *datapath, enum saved_kind end);
void inherit_release_state(struct datapath *datapath);

/* rule_table.c */
int rules_point_port(struct datapath *datapath, unsigned port, const struct port_policy *policy,
                     bool is_new);

/* bridge.c */
/* Stops the programs from going by what they remember, until datapath_end_change. */
void datapath_begin_change(struct datapath *datapath);

/* ports.c */
/* A plain interface is two ports, and its index stands for the wire. */
bool datapath_port_owns_device(const struct datapath *datapath, unsigned port);
bool datapath_has_ifindex(const struct datapath *datapath, int ifindex);
void datapath_write_fast_path(struct datapath *datapath, const struct link_port *port);

/* guard.c */
int datapath_tc_program(const struct datapath *datapath, unsigned port, enum tc_side side);
/* False if a filter of ours is missing where it could be. */
bool datapath_inspect_filters(struct datapath *datapath, const struct link_port *port,
                              bool just_attached);

/* attach.c */
void datapath_note_departure(struct datapath *datapath, int ifindex);
void datapath_parse_in_tc(struct datapath *datapath, unsigned port, const char *why);

/* xdp_ports.c */
/* After a change to its hook, offloads, qdiscs or filters. */
void xdp_inspect_port(struct datapath *datapath, const struct link_port *port);
enum hindrance xdp_admit_listener(struct datapath *datapath, const struct link_port *port,
                                  msec_t until);
/* Stops XDP from sending to a port that is no longer fit for it. */
void xdp_review_listener(struct datapath *datapath, const struct link_port *port);
void xdp_describe_path(const struct datapath *datapath, const struct traffic_entry *entry,
                       struct traffic_view *view);

/* permits.c */
void permits_answer(struct datapath *datapath, const struct ring_event *event);
/* Of every set that names the port. */
void permits_revoke(struct datapath *datapath, unsigned port);
/* Or the next bridge with this id would renew them, and send to this one's taps. */
void permits_revoke_all(const struct datapath *datapath);

/* ring.c */
int ring_open(struct datapath_object *object);
void datapath_close_ring(struct datapath *datapath);

/* flow_key.c */
size_t flow_key_size(enum family family);
union any_flow_key flow_key_make(const struct flow_id *flow);
struct flow_id flow_key_read(enum family family, const void *key);
/* An address as the programs hold it, in the group's family. */
union packet_address packet_address_make(enum family family, const struct addr *address);

/* flows.c */
void flows_put(struct datapath *datapath, const struct flow_id *flow, const struct port_set *ports,
               bool has_sources);
void flows_delete(struct datapath *datapath, const struct flow_id *flow);
void flows_fail(struct datapath *datapath, int error);
bool bank_is_empty(const struct port_set *ports, unsigned bank);
/* Writes the entry of every source that a port in the flow's bank names. */
void flows_put_sources(struct datapath *datapath, const struct core_group *group,
                       const struct flow_id *any, const struct port_set *excluding);
