// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Whole-table work: reading an earlier agent's flows, and making the tables equal to the core. */

#include <errno.h>

#include <bpf/bpf.h>

#include "datapath/internal.h"

#define READ_BATCH 1024

struct saved_flow {
    struct flow_id id;
    uint64_t ports[BANK_WORDS];
};

struct flow_list {
    size_t count;
    struct saved_flow *flows;
};

static void free_table(struct flow_list *table)
{
    free(table->flows);
}

static int read_table(int fd, enum family family, struct flow_list *table)
{
    unsigned char keys[READ_BATCH * sizeof(union any_flow_key)];
    struct flow_entry values[READ_BATCH];
    uint64_t position = 0;
    int error = 0;

    for (void *from = NULL; !error; from = &position) {
        struct saved_flow *grown =
            reallocarray(table->flows, table->count + READ_BATCH, sizeof(*grown));
        uint32_t count = READ_BATCH;

        if (!grown)
            return -ENOMEM;
        table->flows = grown;
        error = bpf_map_lookup_batch(fd, from, &position, keys, values, &count, NULL);
        for (uint32_t i = 0; i < count && (!error || error == -ENOENT); i++) {
            struct saved_flow *flow = &table->flows[table->count++];

            flow->id = flow_key_read(family, keys + i * flow_key_size(family));
            memcpy(flow->ports, values[i].ports, sizeof(flow->ports));
        }
    }
    return error == -ENOENT ? 0 : error;
}

/* Whether the agent could have written the key. People can write to pinned maps too. */
static bool is_plausible(enum family family, const struct flow_id *flow)
{
    return flow->vlan < VLAN_COUNT && flow->bank < BANK_COUNT &&
           addr_family(&flow->group) == family && addr_is_multicast(&flow->group);
}

static bool is_any_source(const struct flow_id *flow)
{
    struct addr any = addr_unspecified(addr_family(&flow->group));

    return addr_equal(&flow->source, &any);
}

static int compare_groups(const struct flow_id *a, const struct flow_id *b)
{
    if (a->vlan != b->vlan)
        return a->vlan < b->vlan ? -1 : 1;
    if (a->bank != b->bank)
        return a->bank < b->bank ? -1 : 1;
    return addr_compare(&a->group, &b->group);
}

static int compare_flows(const void *left, const void *right)
{
    const struct flow_id *a = &((const struct saved_flow *)left)->id;
    const struct flow_id *b = &((const struct saved_flow *)right)->id;

    return compare_groups(a, b) ?: addr_compare(&a->source, &b->source);
}

/* `flows` holds one group and bank, the any-source entry first. A port's filter lists the sources
 * for which its bit differs from that entry's. */
static int visit_saved_group(const struct saved_flow *flows, size_t count,
                             saved_membership_fn *visit, void *context)
{
    struct addr *sources = calloc(count, sizeof(*sources));
    const struct flow_id *any = &flows[0].id;
    struct port_set members = {0};

    if (!sources)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++)
        for (size_t word = 0; word < BANK_WORDS; word++)
            members.words[word] |= flows[i].ports[word];

    port_set_for_each (bit, &members) {
        bool excluding = bitmap_has(flows[0].ports, bit);
        struct filter filter = {excluding ? FILTER_EXCLUDE : FILTER_INCLUDE, 0, sources};

        for (size_t i = 1; i < count; i++)
            if (bitmap_has(flows[i].ports, bit) != excluding)
                sources[filter.count++] = flows[i].id.source;
        visit(context, any->vlan, any->bank * BANK_PORTS + bit, &any->group, &filter);
    }
    free(sources);
    return 0;
}

static int visit_saved_family(int fd, enum family family, saved_membership_fn *visit, void *context)
{
    struct flow_list table __attribute__((cleanup(free_table))) = {0};
    int error = read_table(fd, family, &table);

    if (error || table.count == 0)
        return error;
    qsort(table.flows, table.count, sizeof(*table.flows), compare_flows);
    for (size_t first = 0, end = 0; first < table.count && !error; first = end) {
        const struct flow_id *any = &table.flows[first].id;

        end = first + 1;
        while (end < table.count && compare_groups(any, &table.flows[end].id) == 0)
            end++;
        if (is_plausible(family, any) && is_any_source(any))
            error = visit_saved_group(&table.flows[first], end - first, visit, context);
    }
    return error;
}

int datapath_saved_memberships(const struct datapath *datapath, saved_membership_fn *visit,
                               void *context)
{
    return visit_saved_family(datapath->saved[SAVED_FLOWS].fd, FAMILY_IPV4, visit, context)
               ?: visit_saved_family(datapath->saved[SAVED_FLOWS6].fd, FAMILY_IPV6, visit, context);
}

static bool is_wanted(const struct core *core, enum family family, const struct flow_id *flow)
{
    const struct core_group *group =
        is_plausible(family, flow) ? core_find_group(core, flow->vlan, &flow->group) : NULL;
    struct group_ports ports;

    if (!group)
        return false;
    if (is_any_source(flow))
        core_group_ports(group, &ports);
    else
        core_group_source_ports(group, &flow->source, &ports.members);
    return !bank_is_empty(&ports.members, flow->bank);
}

static void delete_unwanted(struct datapath *datapath, const struct core *core, enum family family)
{
    struct flow_list table __attribute__((cleanup(free_table))) = {0};
    int error = read_table(datapath->tables[flow_table(family)].fd, family, &table);

    if (error)
        flows_fail(datapath, error);
    for (size_t i = 0; i < table.count; i++)
        if (!is_wanted(core, family, &table.flows[i].id))
            flows_delete(datapath, &table.flows[i].id);
}

static void write_group(void *context, const struct core_group *group)
{
    const struct addr *address = core_group_address(group);
    struct flow_id any = {core_group_vlan(group), 0, *address,
                          addr_unspecified(addr_family(address))};
    struct group_ports ports;

    core_group_ports(group, &ports);
    for (; any.bank < BANK_COUNT; any.bank++) {
        bool named = !bank_is_empty(&ports.naming, any.bank);

        if (named)
            flows_put_sources(context, group, &any, &ports.excluding);
        if (!bank_is_empty(&ports.members, any.bank))
            flows_put(context, &any, &ports.excluding, named);
    }
}

int datapath_sync_flows(struct datapath *datapath, const struct core *core)
{
    uint64_t cursor = 0;

    datapath->flows_in_step = true;
    datapath->flow_error = 0;
    /* Deleting comes first, in case the tables are full. */
    delete_unwanted(datapath, core, FAMILY_IPV4);
    delete_unwanted(datapath, core, FAMILY_IPV6);
    do {
        cursor = core_scan_groups(core, cursor, write_group, datapath);
    } while (cursor && datapath->flows_in_step);
    datapath_flush(datapath);
    if (datapath->flows_in_step)
        PUBLISH(datapath, datapath->state->flood_all, false);
    return datapath->flow_error;
}
