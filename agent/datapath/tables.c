// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A bridge's own maps. They start small, and a larger copy takes the place of one that is full. */

#include <errno.h>
#include <sys/mman.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "base/sparse.h"
#include "datapath/directory.h"
#include "datapath/internal.h"
#include "mcsnoop.skel.h"
#include "streams.h"

/* An array is mapped at the start of a region of zeros that has its largest size. So the agent may
 * index it without looking at its size, and its address outlasts its growth. */
static const struct {
    const char *name;
    const char *pattern, *directory; /* in bpf/tables.h */
    size_t region;
} kinds[TABLE_COUNT] = {
    [TABLE_STATE] = {"state", "state", "state_of", sizeof(struct bridge_state)},
    [TABLE_FLOWS] = {"flows", "flows", "flows_of", 0},
    [TABLE_FLOWS6] = {"flows6", "flows6", "flows6_of", 0},
    [TABLE_PORTS] = {"ports", "ports", "ports_of", PORT_COUNT * sizeof(struct port_entry)},
    [TABLE_PORT_NUMBERS] = {"port_numbers", "port_numbers", NULL, 0},
    [TABLE_VLANS] = {"vlans", "vlans", "vlans_of", VLAN_COUNT * sizeof(struct vlan_entry)},
    [TABLE_TRAFFIC] = {"traffic", "traffic", "traffic_of",
                       TRAFFIC_ENTRIES * sizeof(struct traffic_entry)},
    [TABLE_FEW_COUNTERS] = {"counters", "counters", "counters_of", 0},
    [TABLE_ALL_COUNTERS] = {"counters", "all_counters", "all_counters_of", 0},
    [TABLE_FLOODED] = {"flooded", "flooded", "flooded_of", 0},
    [TABLE_WATCHES] = {"watches", "watches", "watches_of",
                       WATCHES_MAX * sizeof(struct watch_entry)},
    [TABLE_STREAMS] = {"streams", "streams", "streams_of",
                       STREAM_SLOTS * sizeof(struct stream_entry)},
};

void tables_find_patterns(struct datapath_object *object)
{
    for (enum table_kind kind = 0; kind < TABLE_COUNT; kind++) {
        struct bpf_map *pattern =
            bpf_object__find_map_by_name(object->skeleton->obj, kinds[kind].pattern);

        bpf_map__set_autocreate(pattern, false);
        object->patterns[kind] = pattern;
    }
}

int tables_create(const struct datapath *datapath, enum table_kind kind, uint32_t entries)
{
    const struct bpf_map *pattern = datapath->object->patterns[kind];
    LIBBPF_OPTS(bpf_map_create_opts, options, .map_flags = bpf_map__map_flags(pattern),
                .btf_fd = (__u32)bpf_object__btf_fd(datapath->object->skeleton->obj),
                .btf_key_type_id = bpf_map__btf_key_type_id(pattern),
                .btf_value_type_id = bpf_map__btf_value_type_id(pattern));

    return bpf_map_create(bpf_map__type(pattern), kinds[kind].name, bpf_map__key_size(pattern),
                          bpf_map__value_size(pattern), entries, &options);
}

static size_t bytes_of(const struct datapath *datapath, enum table_kind kind, uint32_t entries)
{
    return (size_t)bpf_map__value_size(datapath->object->patterns[kind]) * entries;
}

static int map_into_region(struct datapath *datapath, enum table_kind kind, int fd,
                           uint32_t entries)
{
    struct bridge_table *table = &datapath->tables[kind];

    if (!kinds[kind].region || fd < 0)
        return 0;
    table->memory = table->memory ?: sparse_alloc(kinds[kind].region);
    if (!table->memory || mmap(table->memory, bytes_of(datapath, kind, entries),
                               PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd, 0) == MAP_FAILED)
        return -errno;
    return 0;
}

/* Closes the table that it replaces. */
static int show_to_programs(const struct datapath *datapath, enum table_kind kind, int fd)
{
    int former = datapath->tables[kind].fd;

    if (kinds[kind].directory)
        return directory_put(
            bpf_object__find_map_fd_by_name(datapath->object->skeleton->obj, kinds[kind].directory),
            datapath->id, fd, former);
    cleanup_close(&former);
    return 0;
}

int tables_replace(struct datapath *datapath, enum table_kind kind, int fd, uint32_t entries)
{
    struct bridge_table *table = &datapath->tables[kind];
    int error;

    if (fd < 0)
        return fd;
    error = map_into_region(datapath, kind, fd, entries) ?: show_to_programs(datapath, kind, fd);
    if (error) {
        map_into_region(datapath, kind, table->fd, table->entries);
        close(fd);
        return error;
    }
    table->fd = fd;
    table->entries = entries;
    /* The next agent had better find no table than an outdated one. */
    if (datapath->committed && pins_replace(&datapath->pins, kinds[kind].name, fd) != 0)
        unlink(pins_path(&datapath->pins, kinds[kind].name).text);
    return 0;
}

int tables_open(struct datapath *datapath, enum table_kind kind, uint32_t entries)
{
    return tables_replace(datapath, kind, tables_create(datapath, kind, entries), entries);
}

int tables_fill_and_replace(struct datapath *datapath, enum table_kind kind, const void *values,
                            uint32_t entries)
{
    size_t size = bytes_of(datapath, kind, entries);
    int fd = tables_create(datapath, kind, entries);
    void *memory;

    if (fd < 0)
        return fd;
    memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (memory == MAP_FAILED) {
        close(fd);
        return -ENOMEM;
    }
    memcpy(memory, values, size);
    munmap(memory, size);
    return tables_replace(datapath, kind, fd, entries);
}

int tables_extend(struct datapath *datapath, enum table_kind kind, unsigned index)
{
    const struct bridge_table *table = &datapath->tables[kind];
    uint32_t entries = table->entries;

    if (index < entries)
        return 0;
    while (entries <= index)
        entries *= 2;
    assert(bytes_of(datapath, kind, entries) <= kinds[kind].region);
    datapath_begin_change(datapath);
    return tables_fill_and_replace(datapath, kind, table->memory, entries);
}

void tables_withdraw(struct datapath *datapath, enum table_kind kind)
{
    struct bridge_table *table = &datapath->tables[kind];

    if (show_to_programs(datapath, kind, -1) == 0)
        table->fd = -1;
}

int tables_pin(const struct datapath *datapath, enum table_kind end, struct failure *failure)
{
    for (enum table_kind kind = 0; kind < end; kind++) {
        int fd = datapath->tables[kind].fd;

        if (fd >= 0 && pins_add(&datapath->pins, kinds[kind].name, fd, failure))
            return -1;
    }
    return 0;
}

void tables_release_descriptors(struct datapath *datapath)
{
    for (enum table_kind kind = 0; kind < TABLE_COUNT; kind++) {
        if (kinds[kind].region)
            continue;
        cleanup_close(&datapath->tables[kind].fd);
        datapath->tables[kind].fd = -1;
    }
}

void tables_close(struct datapath *datapath, bool withdrawing)
{
    for (enum table_kind kind = 0; kind < TABLE_COUNT; kind++) {
        if (withdrawing)
            tables_withdraw(datapath, kind);
        cleanup_close(&datapath->tables[kind].fd);
        sparse_free(datapath->tables[kind].memory, kinds[kind].region);
    }
}
