// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the files of the datapath layer share. */
#pragma once

#include "datapath/datapath.h"
#include "datapath/hooks.h"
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

struct installed_list {
    const struct rule_list *list;
    uint32_t first_node;
};

struct rule_walk {
    bool more;
    struct rule_key next;
};

struct rule_table {
    struct installed_list *lists; /* of the policy in force */
    size_t list_count;
    uint32_t first_live_node;
    uint32_t next_node;
    bool needs_sweep;
    struct rule_walk sweeping;
    msec_t switched;
};

struct port_status {
    bool attached;
    enum xdp_mode xdp;
    bool foreign_filter;
    bool foreign_tcx;
    unsigned orphans; /* placements in a row that XDP sent no message for */
    char note[160];
    uint64_t discards[DISCARD_COUNT];
};

struct datapath {
    struct pins pins;
    struct hooks hooks;
    struct mcsnoop_bpf *skeleton;
    enum hook_choice hook_choice;
    bool adopted;
    bool restore_snooping;

    struct bridge_state *state;
    struct port_entry *ports;
    struct vlan_entry *vlans;
    const struct traffic_entry *traffic;
    int port_numbers_fd, rules_fd, counters_fd, events_fd, writer_fd;
    int flows_fd[FAMILY_COUNT];
    int saved_flows_fd[FAMILY_COUNT]; /* another map than flows_fd if max-entries has changed */
    struct counter_entry *per_cpu;    /* room for one look-up in `counters` */
    size_t cpu_count;

    struct port_status status[PORT_COUNT];
    int *departed; /* ifindexes that still carry programs */
    size_t departed_count;

    struct rule_table rules;
    struct flow_batch *batch;
    bool flows_in_step;
    int flow_error;
    uint64_t write_failures;
    struct ring_reader *ring;
};

/* bridge.c */
/* Stops the programs from going by what they remember, until datapath_settle. */
void datapath_begin_change(struct datapath *datapath);

/* ports.c */
/* A plain interface is two ports, and its index stands for the wire. */
bool datapath_port_owns_device(const struct datapath *datapath, unsigned port);
bool datapath_has_ifindex(const struct datapath *datapath, int ifindex);

/* attach.c */
void datapath_note_departure(struct datapath *datapath, int ifindex);
void datapath_parse_in_tc(struct datapath *datapath, unsigned port, const char *why);

/* ring.c */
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
