// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Copies an earlier agent's pinned tables, of layout 1 or 2, and leaves them as they are. Its
 * programs go on with those until each port has ours, so a start that fails or is killed harms
 * nothing, and it does not matter which other bridges that agent served. */

#include <errno.h>
#include <sys/mman.h>

#include <bpf/bpf.h>

#include "base/log.h"
#include "base/sparse.h"
#include "datapath/internal.h"

static const struct {
    const char *name;
    enum bpf_map_type type;
    uint32_t key_size, value_size, most_entries;
} shapes[SAVED_COUNT] = {
    [SAVED_FLOWS] = {"flows", BPF_MAP_TYPE_HASH, sizeof(struct flow_key), sizeof(struct flow_entry),
                     UINT32_MAX},
    [SAVED_FLOWS6] = {"flows6", BPF_MAP_TYPE_HASH, sizeof(struct flow6_key),
                      sizeof(struct flow_entry), UINT32_MAX},
    [SAVED_STATE] = {"state", BPF_MAP_TYPE_ARRAY, 4, sizeof(struct bridge_state), 1},
    [SAVED_PORTS] = {"ports", BPF_MAP_TYPE_ARRAY, 4, sizeof(struct port_entry), PORT_COUNT},
    [SAVED_VLANS] = {"vlans", BPF_MAP_TYPE_ARRAY, 4, sizeof(struct vlan_entry), VLAN_COUNT},
    [SAVED_TRAFFIC] = {"traffic", BPF_MAP_TYPE_ARRAY, 4, sizeof(struct traffic_entry),
                       TRAFFIC_ENTRIES},
    [SAVED_COUNTERS] = {"counters", BPF_MAP_TYPE_PERCPU_ARRAY, 4, sizeof(struct counter_entry),
                        PORT_COUNT},
    [SAVED_EVENTS] = {"events", BPF_MAP_TYPE_RINGBUF, 0, 0, UINT32_MAX},
};

/* -ENOENT if it is missing or of another shape. */
static int open_saved(struct datapath *datapath, enum saved_kind kind)
{
    struct saved_map *saved = &datapath->saved[kind];
    struct bpf_map_info info = {0};
    uint32_t size = sizeof(info);
    int error;

    saved->fd = bpf_obj_get(pins_path(&datapath->pins, shapes[kind].name).text);
    error = saved->fd < 0 ? saved->fd : bpf_obj_get_info_by_fd(saved->fd, &info, &size);
    if (error)
        return error;
    saved->value_size = info.value_size;
    saved->entries = info.max_entries;
    if (info.type != shapes[kind].type || info.key_size != shapes[kind].key_size ||
        info.max_entries > shapes[kind].most_entries || info.value_size % sizeof(uint64_t) ||
        info.value_size > shapes[kind].value_size ||
        (info.type == BPF_MAP_TYPE_HASH && info.value_size != shapes[kind].value_size))
        return -ENOENT;
    return 0;
}

void inherit_close(struct datapath *datapath, enum saved_kind end)
{
    for (enum saved_kind kind = 0; kind < end; kind++) {
        cleanup_close(&datapath->saved[kind].fd);
        datapath->saved[kind].fd = -1;
    }
}

static bool is_zero(const char *value, size_t size)
{
    return !value[0] && memcmp(value, value + 1, size - 1) == 0;
}

/* Into zeroed values of today's size. Returns the last index in use, or a negative errno. */
static int read_array(const struct datapath *datapath, enum saved_kind kind, void *values)
{
    const struct saved_map *saved = &datapath->saved[kind];
    size_t size = (size_t)saved->value_size * saved->entries;
    char *memory = mmap(NULL, size, PROT_READ, MAP_SHARED, saved->fd, 0);
    int last = 0;

    if (memory == MAP_FAILED)
        return -errno;
    for (size_t i = 0; i < saved->entries; i++) {
        const char *value = memory + i * saved->value_size;

        if (is_zero(value, saved->value_size))
            continue;
        memcpy((char *)values + i * shapes[kind].value_size, value, saved->value_size);
        last = (int)i;
    }
    munmap(memory, size);
    return last;
}

static int copy_state(struct datapath *datapath)
{
    struct bridge_state state = {0};
    int result = read_array(datapath, SAVED_STATE, &state);

    state.epoch = state.traffic_full = 0;
    state.ring_backlog = 0;
    *datapath->state = state;
    if (result < 0 || state.route.role == PROXY_NONE)
        return result;

    void *former = mmap(NULL, sizeof(state), PROT_READ | PROT_WRITE, MAP_SHARED,
                        datapath->saved[SAVED_STATE].fd, 0);

    if (former == MAP_FAILED)
        return -errno;
    datapath->former_state = former;
    return 0;
}

void inherit_release_state(struct datapath *datapath)
{
    if (datapath->former_state)
        munmap(datapath->former_state, sizeof(*datapath->former_state));
    datapath->former_state = NULL;
}

static int copy_array(struct datapath *datapath, enum saved_kind from, enum table_kind to)
{
    int last = read_array(datapath, from, datapath->tables[to].memory);

    return last < 0 ? last : tables_extend(datapath, to, (unsigned)last);
}

static int copy_streams(struct datapath *datapath)
{
    const size_t bytes = TRAFFIC_ENTRIES * sizeof(struct traffic_entry);
    struct traffic_entry *streams = sparse_alloc(bytes);
    int result = streams ? read_array(datapath, SAVED_TRAFFIC, streams) : -ENOMEM;

    /* XDP's verdicts name the earlier agent's epochs and devmaps. */
    for (int slot = 0; slot <= result; slot++)
        if (streams[slot].xdp.until)
            streams[slot].xdp = (struct xdp_note){0};
    if (result >= 0)
        result = growth_set_streams(datapath, streams, (uint32_t)result + 1,
                                    datapath->tables[TABLE_TRAFFIC].entries);
    sparse_free(streams, bytes);
    return result;
}

/* -ENOENT if there is no whole set of tables. */
static int copy_tables(struct datapath *datapath)
{
    int error = 0;

    for (enum saved_kind kind = 0; kind < SAVED_COUNT && !error; kind++)
        error = open_saved(datapath, kind);
    return error ?: copy_state(datapath) ?: copy_array(datapath, SAVED_PORTS, TABLE_PORTS)
                 ?: copy_array(datapath, SAVED_VLANS, TABLE_VLANS) ?: copy_streams(datapath);
}

static int cannot_take_over(const char *name, int error, struct failure *failure)
{
    if (error == -EMFILE)
        return failure_set(failure, EX_OSERR,
                           "cannot take over the pinned maps: %s; raise the limit on open files",
                           strerror(-error));
    return failure_set(failure, EX_OSERR,
                       "cannot take over the pinned maps: %s; run 'mcsnoop detach %s' first",
                       strerror(-error), name);
}

int inherit_tables(struct datapath *datapath, struct failure *failure)
{
    const struct link_bridge *bridge = links_bridge(datapath->hooks.links);
    struct state_header header;
    uint64_t netns_cookie = pins_netns_cookie();
    int error = -ENOENT;

    /* What cannot be read just now may be a running datapath, which a fresh start would destroy. */
    if (!netns_cookie || !pins_read_header(&datapath->pins, &header))
        return errno == ENOENT ? 0 : cannot_take_over(bridge->name, -errno, failure);
    if (header.netns_cookie != netns_cookie || header.ifindex != (uint32_t)bridge->ifindex) {
        log_line(LEVEL_INFO, "%s: the pinned datapath was another interface's; starting afresh",
                 bridge->name);
        hooks_detach_recorded(&datapath->hooks, false);
        ledger_discard(&datapath->ledger);
        return 0;
    }
    datapath->restore_snooping |= header.restore_snooping != 0;
    if (header.layout >= OLDEST_LAYOUT && header.layout <= LAYOUT_VERSION && header.complete)
        error = copy_tables(datapath);
    datapath->adopted = !error;
    if (error && error != -ENOENT)
        return cannot_take_over(bridge->name, error, failure);
    if (error) {
        inherit_close(datapath, SAVED_COUNT);
        log_line(LEVEL_WARNING,
                 "%s: the pinned datapath is incomplete or of another layout (%u, ours is %u); "
                 "starting afresh, and flooding until the hosts have answered",
                 bridge->name, header.layout, LAYOUT_VERSION);
    }
    return 0;
}

void inherit_counts(const struct datapath *datapath)
{
    const struct saved_map *saved = &datapath->saved[SAVED_COUNTERS];

    port_set_for_each (port, &datapath->kept)
        growth_add_counts(datapath, saved->fd, saved->value_size, port);
}
