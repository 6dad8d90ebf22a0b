// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* How large each of a bridge's tables starts, and how it grows. */

#include <errno.h>

#include <bpf/bpf.h>

#include "base/clock.h"
#include "base/sparse.h"
#include "datapath/internal.h"

/* An agent's first bridge is often its only one, and starts with the middle sizes. */
#define FEW_FLOWS 256U
#define SOME_FLOWS 4096U /* copying more would stall the loop, so the next size is max-entries */
#define FEW_STREAMS 256U
#define SOME_STREAMS 8192U
#define STREAM_GROWTH 4
#define FEW_VLANS 2

int growth_open_tables(struct datapath *datapath)
{
    bool only = !LIST_NEXT(datapath, link);
    uint32_t flows = only ? SOME_FLOWS : FEW_FLOWS;
    uint32_t sizes[TABLE_COUNT] = {
        [TABLE_STATE] = 1,
        [TABLE_PORTS] = FEW_PORTS,
        [TABLE_PORT_NUMBERS] = PORT_COUNT,
        [TABLE_VLANS] = FEW_VLANS,
        [TABLE_TRAFFIC] = only ? SOME_STREAMS : FEW_STREAMS,
        [TABLE_FEW_COUNTERS] = FEW_PORTS,
        [TABLE_FLOODED] = FLOODED_MAX_ENTRIES,
    };
    int error = 0;

    sizes[TABLE_FLOWS] = sizes[TABLE_FLOWS6] =
        datapath->max_flows <= SOME_FLOWS ? datapath->max_flows : flows;
    for (enum table_kind kind = 0; kind < TABLE_COUNT && !error; kind++)
        error = sizes[kind] ? tables_open(datapath, kind, sizes[kind]) : 0;
    if (error)
        return error;
    datapath->state = datapath->tables[TABLE_STATE].memory;
    datapath->ports = datapath->tables[TABLE_PORTS].memory;
    datapath->vlans = datapath->tables[TABLE_VLANS].memory;
    datapath->traffic = datapath->tables[TABLE_TRAFFIC].memory;
    return 0;
}

static int copy_flows(int from, int to, uint32_t count)
{
    union any_flow_key *keys = calloc(count, sizeof(*keys));
    struct flow_entry *values = calloc(count, sizeof(*values));
    uint64_t position;
    int error = -ENOMEM;

    if (keys && values)
        error = bpf_map_lookup_batch(from, NULL, &position, keys, values, &count, NULL);
    if (!error || error == -ENOENT) /* the table's end */
        error = bpf_map_update_batch(to, keys, values, &count, NULL);
    free(keys);
    free(values);
    return error;
}

int growth_add_flows(struct datapath *datapath, enum family family)
{
    enum table_kind kind = flow_table(family);
    const struct bridge_table *table = &datapath->tables[kind];
    uint32_t entries = table->entries < SOME_FLOWS ? SOME_FLOWS : datapath->max_flows;
    int fd, error;

    if (table->entries >= datapath->max_flows)
        return -E2BIG;
    fd = tables_create(datapath, kind, entries);
    error = fd < 0 ? fd : copy_flows(table->fd, fd, table->entries);
    if (!error)
        return tables_replace(datapath, kind, fd, entries);
    cleanup_close(&fd);
    return error;
}

int growth_counters_fd(const struct datapath *datapath)
{
    int all = datapath->tables[TABLE_ALL_COUNTERS].fd;

    return all >= 0 ? all : datapath->tables[TABLE_FEW_COUNTERS].fd;
}

void growth_add_counts(const struct datapath *datapath, int from, size_t value_size, unsigned port)
{
    const struct datapath_object *object = datapath->object;
    AUTO_FREE uint64_t *earlier = calloc(object->cpu_count, value_size);
    size_t words = value_size / sizeof(*earlier);

    assert(value_size <= sizeof(*object->per_cpu));
    if (!earlier || bpf_map_lookup_elem(from, &port, earlier) != 0 ||
        bpf_map_lookup_elem(growth_counters_fd(datapath), &port, object->per_cpu) != 0)
        return;
    for (size_t cpu = 0; cpu < object->cpu_count; cpu++)
        for (size_t word = 0; word < words; word++)
            ((__u64 *)&object->per_cpu[cpu])[word] += earlier[cpu * words + word];
    bpf_map_update_elem(growth_counters_fd(datapath), &port, object->per_cpu, BPF_ANY);
}

/* The programs turn to the large table when the small one is gone. */
static int add_counters(struct datapath *datapath)
{
    AUTO_CLOSE int few = dup(datapath->tables[TABLE_FEW_COUNTERS].fd);
    int error = few < 0 ? -errno : tables_open(datapath, TABLE_ALL_COUNTERS, PORT_COUNT);

    if (error)
        return error;
    tables_withdraw(datapath, TABLE_FEW_COUNTERS);
    for (unsigned port = 0; port < FEW_PORTS; port++)
        growth_add_counts(datapath, few, sizeof(struct counter_entry), port);
    return 0;
}

int growth_add_port(struct datapath *datapath, unsigned port)
{
    int error = tables_extend(datapath, TABLE_PORTS, port);

    if (error || port < FEW_PORTS || datapath->tables[TABLE_ALL_COUNTERS].fd >= 0)
        return error;
    return add_counters(datapath);
}

static bool is_live(const struct traffic_entry *stream, uint64_t second)
{
    return stream->second && stream->second + TRAFFIC_IDLE_SECONDS >= second;
}

static bool place_stream(struct traffic_entry *slots, uint32_t size,
                         const struct traffic_entry *stream)
{
    union packet_address source, group;
    uint32_t home;

    memcpy(&source, stream->source, sizeof(source));
    memcpy(&group, stream->group, sizeof(group));
    home = traffic_home(&source, &group, stream->vlan);
    for (uint32_t i = 0; i < TRAFFIC_PROBES; i++) {
        if (!slots[(home + i) % size].second) {
            slots[(home + i) % size] = *stream;
            return true;
        }
    }
    return false;
}

static uint32_t next_stream_count(uint32_t size)
{
    return size < TRAFFIC_ENTRIES / STREAM_GROWTH ? size * STREAM_GROWTH : TRAFFIC_ENTRIES;
}

int growth_set_streams(struct datapath *datapath, const struct traffic_entry *streams,
                       uint32_t count, uint32_t size)
{
    const size_t bytes = TRAFFIC_ENTRIES * sizeof(*streams);
    uint64_t second = clock_now() / MSEC_PER_SECOND + 1;
    struct traffic_entry *slots = sparse_alloc(bytes);
    int error;

    if (!slots)
        return -ENOMEM;
    for (uint32_t next = 0; next < count;) {
        const struct traffic_entry *stream = &streams[next++];

        if (is_live(stream, second) && !place_stream(slots, size, stream) &&
            size < TRAFFIC_ENTRIES) {
            memset(slots, 0, size * sizeof(*slots));
            size = next_stream_count(size);
            next = 0;
        }
    }
    /* The mask comes first. With the old one, a stream would get a second slot in the new table. */
    PUBLISH(datapath, datapath->state->traffic_mask, size - 1);
    error = tables_fill_and_replace(datapath, TABLE_TRAFFIC, slots, size);
    PUBLISH(datapath, datapath->state->traffic_mask, datapath->tables[TABLE_TRAFFIC].entries - 1);
    sparse_free(slots, bytes);
    return error;
}

void datapath_poll_streams(struct datapath *datapath)
{
    uint32_t size = datapath->tables[TABLE_TRAFFIC].entries;

    if (!datapath->state->traffic_full || size == TRAFFIC_ENTRIES)
        return;
    growth_set_streams(datapath, datapath->traffic, size,
                       size < SOME_STREAMS ? SOME_STREAMS : TRAFFIC_ENTRIES);
    PUBLISH(datapath, datapath->state->traffic_full, false);
}
