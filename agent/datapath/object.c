// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What all bridges of an agent share: the programs, their working memory, and the bridges' ids. */

#include <errno.h>
#include <net/ethernet.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "base/log.h"
#include "datapath/internal.h"
#include "datapath/refusal.h"
#include "mcsnoop.skel.h"

PRINTF_LIKE(2, 0)
static int log_libbpf(enum libbpf_print_level level, const char *format, va_list arguments)
{
    AUTO_FREE char *text = NULL;
    char *rest = NULL;

    if (level == LIBBPF_DEBUG || !log_enabled(LEVEL_DEBUG))
        return 0;
    if (vasprintf(&text, format, arguments) < 0) {
        text = NULL;
        return 0;
    }
    for (const char *line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest))
        log_line(LEVEL_DEBUG, "%s", line);
    return 0;
}

/* Of an array. NULL with errno on failure. */
static void *map_memory(const struct bpf_map *map)
{
    void *memory = mmap(NULL, (size_t)bpf_map__value_size(map) * bpf_map__max_entries(map),
                        PROT_READ | PROT_WRITE, MAP_SHARED, bpf_map__fd(map), 0);

    return memory == MAP_FAILED ? NULL : memory;
}

int object_run(int program)
{
    static const struct ether_header blank; /* a TC program runs only on a frame */
    LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = &blank, .data_size_in = sizeof(blank));

    return bpf_prog_test_run_opts(program, &run) ?: (int)run.retval;
}

static int load(struct datapath_object *object)
{
    struct mcsnoop_bpf *skeleton = mcsnoop_bpf__open();
    int cpus = libbpf_num_possible_cpus(), error;

    object->skeleton = skeleton;
    if (!skeleton || cpus < 0)
        return skeleton ? cpus : -errno;
    object->cpu_count = (size_t)cpus;
    object->per_cpu = calloc(object->cpu_count, sizeof(*object->per_cpu));
    if (!object->per_cpu)
        return -ENOMEM;
    tables_find_patterns(object);
    bpf_program__set_autoload(skeleton->progs.mcsnoop_tun_in, object->for_tunnels);
    bpf_program__set_autoload(skeleton->progs.mcsnoop_tun_out, object->for_tunnels);
    error = mcsnoop_bpf__load(skeleton);
    if (error)
        return error;
    object->writer_fd = bpf_program__fd(skeleton->progs.mcsnoop_write);
    object->rules_fd = bpf_map__fd(skeleton->maps.rules);
    object->events_fd = bpf_map__fd(skeleton->maps.events);
    object->explainer_fd = bpf_program__fd(skeleton->progs.mcsnoop_explain);
    object->routes = map_memory(skeleton->maps.routing);
    if (!object->routes)
        return -errno;
    object->batch = map_memory(skeleton->maps.writes);
    object->inquiry = map_memory(skeleton->maps.inquiries);
    object->permits = map_memory(skeleton->maps.permits);
    object->fanouts_fd = bpf_map__fd(skeleton->maps.fanouts);
    return object->batch && object->inquiry && object->permits ? ring_open(object) : -errno;
}

/* Each bridge takes ten descriptors. */
static void raise_file_limit(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
}

struct datapath_object *datapath_object_open(const char *pin_dir, bool for_tunnels,
                                             struct failure *failure)
{
    struct datapath_object *object = calloc(1, sizeof(*object));
    int error;

    if (!object) {
        failure_set(failure, EX_OSERR, "out of memory");
        return NULL;
    }
    libbpf_set_print(log_libbpf);
    raise_file_limit();
    object->pin_dir = pin_dir;
    object->for_tunnels = for_tunnels;
    object->next_node = 1;
    error = load(object);
    if (!error)
        return object;
    refusal_explain(error, failure);
    datapath_object_close(object);
    return NULL;
}

bool datapath_object_serves_tunnels(const struct datapath_object *object)
{
    return object->for_tunnels;
}

void datapath_object_close(struct datapath_object *object)
{
    if (!object)
        return;
    assert(LIST_EMPTY(&object->bridges));
    ring_buffer__free(object->ring);
    if (object->batch)
        munmap(object->batch, sizeof(*object->batch));
    if (object->inquiry)
        munmap(object->inquiry, sizeof(*object->inquiry));
    if (object->permits)
        munmap(object->permits, PERMIT_COUNT * sizeof(*object->permits));
    if (object->routes)
        munmap(object->routes, sizeof(*object->routes));
    mcsnoop_bpf__destroy(object->skeleton);
    free(object->rules);
    free(object->per_cpu);
    free(object);
}

/* Ids go round, so that no waiting event or cached verdict is taken for a later bridge's. */
bool object_add_bridge(struct datapath_object *object, struct datapath *datapath)
{
    for (unsigned tried = 0; tried < BRIDGE_COUNT; tried++) {
        datapath->id = object->next_id++ % BRIDGE_COUNT;
        if (!object->by_id[datapath->id]) {
            datapath->object = object;
            object->by_id[datapath->id] = datapath;
            LIST_INSERT_HEAD(&object->bridges, datapath, link);
            return true;
        }
    }
    return false;
}

void object_remove_bridge(struct datapath *datapath)
{
    datapath->object->by_id[datapath->id] = NULL;
    LIST_REMOVE(datapath, link);
}

struct datapath *object_device_owner(const struct datapath_object *object, int ifindex)
{
    struct port_slot slot;

    if (bpf_map_lookup_elem(bpf_map__fd(object->skeleton->maps.devices), &ifindex, &slot) != 0)
        return NULL;
    return object->by_id[slot.bridge % BRIDGE_COUNT];
}

int object_bind_device(const struct datapath *datapath, const struct link_port *port)
{
    const struct mcsnoop_bpf *skeleton = datapath->object->skeleton;
    const struct port_slot slot = {(uint16_t)datapath->id, (uint16_t)port->number};
    const uint32_t hint = (uint32_t)port->ifindex % PORT_HINTS;
    int devices = bpf_map__fd(skeleton->maps.devices);
    struct port_slot known;

    /* Replacing an entry could make a look-up miss it. */
    if (bpf_map_lookup_elem(devices, &port->ifindex, &known) == 0 && known.bridge == slot.bridge &&
        known.number == slot.number)
        return 0;
    if (bpf_map_update_elem(devices, &port->ifindex, &slot, BPF_ANY) < 0)
        return -errno;
    return bpf_map_update_elem(bpf_map__fd(skeleton->maps.port_hints), &hint, &slot, BPF_ANY);
}

void object_unbind_device(const struct datapath *datapath, int ifindex)
{
    if (object_device_owner(datapath->object, ifindex) == datapath)
        bpf_map_delete_elem(bpf_map__fd(datapath->object->skeleton->maps.devices), &ifindex);
}
