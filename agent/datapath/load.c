// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Loads the programs, over the maps of an earlier agent where those fit. */

#include <errno.h>
#include <sys/mman.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "base/log.h"
#include "datapath/internal.h"
#include "mcsnoop.skel.h"

/* `state` comes last: its header vouches for the others. */
static const char *const pinned_maps[] = {"flows", "flows6",   "rules",   "ports",  "port_numbers",
                                          "vlans", "counters", "traffic", "events", "state"};
/* The first of them, in the order of the families. */
#define FLOW_MAPS FAMILY_COUNT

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

static struct bpf_map *pinned_map(const struct datapath *datapath, size_t index)
{
    return bpf_object__find_map_by_name(datapath->skeleton->obj, pinned_maps[index]);
}

static bool has_same_shape(const struct bpf_map *map, const struct bpf_map_info *info)
{
    return info->type == bpf_map__type(map) && info->key_size == bpf_map__key_size(map) &&
           info->value_size == bpf_map__value_size(map) &&
           info->map_flags == bpf_map__map_flags(map);
}

/* Takes all of the pinned maps or none. Returns whether it did, or a negative errno. */
static int reuse_maps(struct datapath *datapath)
{
    int fds[ARRAY_SIZE(pinned_maps)];
    bool same_size[ARRAY_SIZE(pinned_maps)] = {false};
    int result = true;

    for (size_t i = 0; i < ARRAY_SIZE(fds); i++) {
        struct bpf_map_info info = {0};
        uint32_t size = sizeof(info);

        fds[i] = bpf_obj_get(pins_path(&datapath->pins, pinned_maps[i]).text);
        if (fds[i] < 0 || bpf_obj_get_info_by_fd(fds[i], &info, &size) != 0 ||
            !has_same_shape(pinned_map(datapath, i), &info))
            result = false;
        same_size[i] = info.max_entries == bpf_map__max_entries(pinned_map(datapath, i));
        if (!same_size[i] && i >= FLOW_MAPS)
            result = false;
    }
    for (size_t i = 0; i < ARRAY_SIZE(fds); i++) {
        if (result > 0 && same_size[i])
            result = bpf_map__reuse_fd(pinned_map(datapath, i), fds[i]) ?: true;
        if (result > 0 && i < FLOW_MAPS)
            datapath->saved_flows_fd[i] = fds[i];
        else
            cleanup_close(&fds[i]);
    }
    return result;
}

static int inherit(struct datapath *datapath, struct failure *failure)
{
    const struct link_bridge *bridge = links_bridge(datapath->hooks.links);
    struct state_header header;
    int reused = false;

    datapath->restore_snooping = bridge->is_bridge && bridge->snooping;
    if (!pins_read_header(&datapath->pins, &header))
        return 0;
    if (header.netns_cookie != pins_netns_cookie() || header.ifindex != (uint32_t)bridge->ifindex) {
        log_line(LEVEL_INFO, "the pinned datapath was another interface's; starting afresh");
        hooks_sweep(&datapath->hooks, false);
        return 0;
    }
    datapath->restore_snooping |= header.restore_snooping != 0;
    if (header.layout == LAYOUT_VERSION && header.complete)
        reused = reuse_maps(datapath);
    if (reused < 0)
        return failure_set(failure, EX_OSERR,
                           "cannot take over the pinned maps: %s; run 'mcsnoop detach %s' first",
                           strerror(-reused), bridge->name);
    datapath->adopted = reused;
    if (!reused)
        log_line(LEVEL_WARNING,
                 "the pinned datapath is incomplete or of another layout (%u, ours is %u); "
                 "starting afresh, and flooding until the hosts have answered",
                 header.layout, LAYOUT_VERSION);
    return 0;
}

static size_t mapped_size(const struct bpf_map *map)
{
    return (size_t)bpf_map__value_size(map) * bpf_map__max_entries(map);
}

static void *map_memory(const struct bpf_map *map)
{
    void *memory =
        mmap(NULL, mapped_size(map), PROT_READ | PROT_WRITE, MAP_SHARED, bpf_map__fd(map), 0);

    return memory == MAP_FAILED ? NULL : memory;
}

static void unmap_memory(const struct bpf_map *map, const void *memory)
{
    if (memory)
        munmap((void *)memory, mapped_size(map));
}

static int open_maps(struct datapath *datapath)
{
    const struct mcsnoop_bpf *skeleton = datapath->skeleton;
    int cpus = libbpf_num_possible_cpus();

    if (cpus < 0)
        return cpus;
    datapath->cpu_count = (size_t)cpus;
    datapath->per_cpu = calloc(datapath->cpu_count, sizeof(*datapath->per_cpu));
    datapath->state = map_memory(skeleton->maps.state);
    datapath->ports = map_memory(skeleton->maps.ports);
    datapath->vlans = map_memory(skeleton->maps.vlans);
    datapath->traffic = map_memory(skeleton->maps.traffic);
    datapath->batch = map_memory(skeleton->maps.writes);
    if (!datapath->per_cpu || !datapath->batch || !datapath->state || !datapath->ports ||
        !datapath->vlans || !datapath->traffic)
        return -errno;
    datapath->port_numbers_fd = bpf_map__fd(skeleton->maps.port_numbers);
    datapath->writer_fd = bpf_program__fd(skeleton->progs.mcsnoop_write);
    datapath->rules_fd = bpf_map__fd(skeleton->maps.rules);
    datapath->counters_fd = bpf_map__fd(skeleton->maps.counters);
    datapath->events_fd = bpf_map__fd(skeleton->maps.events);
    for (size_t i = 0; i < FLOW_MAPS; i++)
        datapath->flows_fd[i] = bpf_map__fd(pinned_map(datapath, i));
    return 0;
}

static int pin_maps(const struct datapath *datapath, size_t from, size_t to,
                    struct failure *failure)
{
    for (size_t i = from; i < to; i++) {
        int error =
            pins_replace(&datapath->pins, pinned_maps[i], bpf_map__fd(pinned_map(datapath, i)));

        if (error)
            return failure_set(failure, EX_OSERR,
                               "cannot pin %s/%s: %s; remove what is in the way, or give another "
                               "--pin-dir",
                               datapath->pins.path, pinned_maps[i], strerror(-error));
    }
    return 0;
}

static int load(struct datapath *datapath, unsigned max_entries, struct failure *failure)
{
    const struct link_bridge *bridge = links_bridge(datapath->hooks.links);
    int error;

    datapath->skeleton = mcsnoop_bpf__open();
    if (!datapath->skeleton)
        return failure_set(failure, EX_OSERR, "cannot open the BPF programs: %s", strerror(errno));
    for (size_t i = 0; i < FLOW_MAPS; i++)
        bpf_map__set_max_entries(pinned_map(datapath, i), max_entries);
    if (inherit(datapath, failure))
        return -1;

    error = mcsnoop_bpf__load(datapath->skeleton) ?: open_maps(datapath);
    if (error == -ENOMEM || error == -E2BIG)
        return failure_set(failure, EX_OSERR,
                           "no memory for the BPF maps; lower datapath.max-entries");
    if (error == -EMFILE || error == -ENFILE)
        return failure_set(failure, EX_OSERR,
                           "cannot load the BPF programs: %s; raise the limit on open files",
                           strerror(-error));
    if (error)
        return failure_set(failure, error == -EPERM ? EX_NOPERM : EX_UNAVAILABLE,
                           "the kernel refuses the BPF programs: %s; it needs BPF, XDP and TC "
                           "support, and --log-level debug shows its reasons",
                           strerror(-error));

    datapath->state->header = (struct state_header){
        .layout = LAYOUT_VERSION,
        .ifindex = (uint32_t)bridge->ifindex,
        .netns_cookie = pins_netns_cookie(),
        .restore_snooping = datapath->restore_snooping,
        .complete = datapath->adopted,
    };
    if (datapath->adopted)
        return 0;
    /* Until datapath_commit, the new header says that the rest is not to be adopted. */
    return pin_maps(datapath, ARRAY_SIZE(pinned_maps) - 1, ARRAY_SIZE(pinned_maps), failure);
}

struct datapath *datapath_open(struct links *links, const char *pin_dir,
                               const struct datapath_policy *policy, struct failure *failure)
{
    const struct link_bridge *bridge = links_bridge(links);
    struct datapath *datapath = calloc(1, sizeof(*datapath));

    if (!datapath) {
        failure_set(failure, EX_OSERR, "out of memory");
        return NULL;
    }
    libbpf_set_print(log_libbpf);
    datapath->hook_choice = policy->hook;
    datapath->hooks = (struct hooks){&datapath->pins, links, hooks_kernel_has_tcx(bridge->ifindex)};
    for (size_t i = 0; i < FLOW_MAPS; i++)
        datapath->saved_flows_fd[i] = -1;

    if (pins_follow_rename(pin_dir, bridge->name, bridge->ifindex, failure) == 0 &&
        pins_create(&datapath->pins, pin_dir, bridge->name, failure) == 0) {
        if (hooks_has_strays(&datapath->hooks, bridge->ifindex))
            failure_set(failure, EX_TEMPFAIL,
                        "%s carries the programs of an agent with another --pin-dir; stop that "
                        "agent, or run 'mcsnoop detach %s' with its --pin-dir",
                        bridge->name, bridge->name);
        else if (load(datapath, policy->max_entries, failure) == 0)
            return datapath;
        if (!datapath->adopted)
            datapath_remove(datapath);
    }
    datapath_close(datapath);
    return NULL;
}

bool datapath_was_adopted(const struct datapath *datapath)
{
    return datapath->adopted;
}

static void close_saved_flows(struct datapath *datapath)
{
    for (size_t i = 0; i < FLOW_MAPS; i++) {
        cleanup_close(&datapath->saved_flows_fd[i]);
        datapath->saved_flows_fd[i] = -1;
    }
}

int datapath_commit(struct datapath *datapath, struct failure *failure)
{
    if (pin_maps(datapath, 0, datapath->adopted ? FLOW_MAPS : ARRAY_SIZE(pinned_maps) - 1, failure))
        return -1;
    close_saved_flows(datapath);
    PUBLISH(datapath, datapath->state->header.complete, true);
    return 0;
}

void datapath_remove(struct datapath *datapath)
{
    int error = 0;

    if (datapath->state) {
        /* Ports lose their programs one by one, and the rest must not filter on what they miss. */
        PUBLISH(datapath, datapath->state->header.complete, false);
        PUBLISH(datapath, datapath->state->hold, false);
        PUBLISH(datapath, datapath->state->agent_until, 0);
    }
    hooks_sweep(&datapath->hooks, false);
    if (datapath->restore_snooping)
        error = links_set_snooping(datapath->hooks.links, true);
    if (error && error != -ENODEV)
        log_line(LEVEL_WARNING, "cannot turn the bridge's own snooping back on: %s",
                 strerror(-error));
    pins_remove(&datapath->pins);
}

void datapath_close(struct datapath *datapath)
{
    if (!datapath)
        return;
    datapath_close_ring(datapath);
    close_saved_flows(datapath);
    if (datapath->skeleton) {
        unmap_memory(datapath->skeleton->maps.state, datapath->state);
        unmap_memory(datapath->skeleton->maps.ports, datapath->ports);
        unmap_memory(datapath->skeleton->maps.vlans, datapath->vlans);
        unmap_memory(datapath->skeleton->maps.traffic, datapath->traffic);
        unmap_memory(datapath->skeleton->maps.writes, datapath->batch);
        mcsnoop_bpf__destroy(datapath->skeleton);
    }
    pins_close(&datapath->pins);
    free(datapath->rules.lists);
    free(datapath->departed);
    free(datapath->per_cpu);
    free(datapath);
}
