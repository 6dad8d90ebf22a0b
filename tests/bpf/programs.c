// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "programs.h"

#include <sched.h>
#include <sys/mman.h>

#include <bpf/bpf.h>

#define LOOPBACK_IFINDEX 1
/* Tests keep to the ports and VLANs below these, which makes a reset quick. */
#define PORTS_IN_USE 8
#define VLANS_IN_USE 64

void must(bool ok, const char *what)
{
    if (ok)
        return;
    perror(what);
    abort();
}

static void *map_memory(const struct bpf_map *map)
{
    void *memory = mmap(NULL, (size_t)bpf_map__value_size(map) * bpf_map__max_entries(map),
                        PROT_READ | PROT_WRITE, MAP_SHARED, bpf_map__fd(map), 0);

    must(memory != MAP_FAILED, bpf_map__name(map));
    return memory;
}

/* The patterns serve as the test bridge's tables, at their largest. */
static struct mcsnoop_bpf *load_with_tables(void)
{
    static const struct {
        const char *name, *directory;
        unsigned entries;
    } tables[] = {
        {"state", "state_of", 1},
        {"ports", "ports_of", PORT_COUNT},
        {"vlans", "vlans_of", VLAN_COUNT},
        {"traffic", "traffic_of", TRAFFIC_ENTRIES},
        {"flows", "flows_of", 1024},
        {"flows6", "flows6_of", 1024},
        {"flooded", "flooded_of", FLOODED_MAX_ENTRIES},
        {"all_counters", "all_counters_of", PORT_COUNT},
    };
    struct mcsnoop_bpf *skeleton = mcsnoop_bpf__open();

    must(skeleton != NULL, "opening the programs");
    for (size_t i = 0; i < ARRAY_SIZE(tables); i++)
        bpf_map__set_max_entries(bpf_object__find_map_by_name(skeleton->obj, tables[i].name),
                                 tables[i].entries);
    must(mcsnoop_bpf__load(skeleton) == 0, "loading the programs");
    for (size_t i = 0; i < ARRAY_SIZE(tables); i++) {
        int table = bpf_object__find_map_fd_by_name(skeleton->obj, tables[i].name);

        must(
            bpf_map_update_elem(bpf_object__find_map_fd_by_name(skeleton->obj, tables[i].directory),
                                &(__u32){TEST_BRIDGE}, &table, BPF_ANY) == 0,
            tables[i].directory);
    }
    return skeleton;
}

static int keep_event(void *context, void *data, size_t size)
{
    struct programs *programs = context;

    programs->state->ring_backlog -= ring_footprint(size);
    programs->event_packet_size = size - sizeof(programs->event);
    must(programs->event_packet_size <= sizeof(programs->event_packet), "the size of an event");
    memcpy(&programs->event, data, sizeof(programs->event));
    memcpy(programs->event_packet, (struct ring_event *)data + 1, programs->event_packet_size);
    return 0;
}

void programs_load(struct programs *programs)
{
    must(unshare(CLONE_NEWNET) == 0, "making a network namespace (this needs root)");
    programs->skeleton = load_with_tables();
    programs->ring =
        ring_buffer__new(bpf_map__fd(programs->skeleton->maps.events), keep_event, programs, NULL);
    must(programs->ring != NULL, "mapping the ring buffer");
    programs->state = map_memory(programs->skeleton->maps.state);
    programs->ports = map_memory(programs->skeleton->maps.ports);
    programs->vlans = map_memory(programs->skeleton->maps.vlans);
    programs->traffic = map_memory(programs->skeleton->maps.traffic);
    programs->batch = map_memory(programs->skeleton->maps.writes);
    programs_reset(programs);
}

static void empty_map(const struct bpf_map *map)
{
    struct flow6_key largest_key;

    must(bpf_map__key_size(map) <= sizeof(largest_key), "the size of a key");
    while (bpf_map_get_next_key(bpf_map__fd(map), NULL, &largest_key) == 0)
        must(bpf_map_delete_elem(bpf_map__fd(map), &largest_key) == 0, bpf_map__name(map));
}

void programs_reset(struct programs *programs)
{
    empty_map(programs->skeleton->maps.flows);
    empty_map(programs->skeleton->maps.flows6);
    empty_map(programs->skeleton->maps.rules);
    empty_map(programs->skeleton->maps.devices);
    programs_read_events(programs);
    for (unsigned port = 0; port < PORTS_IN_USE; port++)
        programs_take_counters(programs, port);
    memset(programs->ports, 0, PORT_COUNT * sizeof(*programs->ports));
    memset(programs->traffic, 0, TRAFFIC_ENTRIES * sizeof(*programs->traffic));
    for (unsigned vlan = 0; vlan < VLANS_IN_USE; vlan++)
        programs->vlans[vlan] = (struct vlan_entry){
            .families = {{.filtering = true, .reports = REPORTS_TO_ROUTERS},
                         {.filtering = true, .reports = REPORTS_TO_ROUTERS}},
        };
    *programs->state = (struct bridge_state){
        .id = TEST_BRIDGE,
        .traffic_mask = TRAFFIC_ENTRIES - 1,
        .vlan_protocol = htobe16(ETH_P_8021Q),
        .banks = 1,
        .fast_max_length = ETH_FRAME_LEN,
        .agent_until = UINT64_MAX,
        .fast_path_until = UINT64_MAX,
        .drop_until = UINT64_MAX,
        .learning_period = 3600 * NSEC_PER_SECOND,
    };
    programs_add_port(programs, TEST_PORT, LOOPBACK_IFINDEX);
}

void programs_begin_epoch(struct programs *programs)
{
    /* Never one that an earlier test had, whatever the programs have added to that. */
    programs->epochs++;
    programs->state->epoch = programs->epochs << 8 | 1;
}

void programs_end_epoch(struct programs *programs)
{
    programs->state->epoch++;
}

void programs_add_port(struct programs *programs, unsigned port, unsigned ifindex)
{
    programs->ports[port] =
        (struct port_entry){.ifindex = ifindex,
                            .number = (__u16)port,
                            .bridge = TEST_BRIDGE,
                            .kind = port == PORT_LOCAL ? PORT_KIND_LOCAL : PORT_KIND_DEVICE};
    programs->state->reachable[port / 64] |= 1ULL << (port % 64);
    must(bpf_map_update_elem(bpf_map__fd(programs->skeleton->maps.devices), &ifindex,
                             &(struct port_slot){TEST_BRIDGE, (__u16)port}, BPF_ANY) == 0,
         "adding a port");
}

int programs_run(struct programs *programs, enum program program, const struct frame *frame)
{
    const struct bpf_program *const all[] = {
        [PROGRAM_XDP] = programs->skeleton->progs.mcsnoop_xdp,
        [PROGRAM_INGRESS] = programs->skeleton->progs.mcsnoop_ingress,
        [PROGRAM_EGRESS] = programs->skeleton->progs.mcsnoop_egress,
        [PROGRAM_WRITE] = programs->skeleton->progs.mcsnoop_write,
    };
    struct bpf_test_run_opts options = {
        .sz = sizeof(options), .data_in = frame->bytes, .data_size_in = (__u32)frame->size};
    /* It has arrived by some port, which sets it apart from what a program sends on this one. */
    struct __sk_buff bridged = {.ingress_ifindex = INT32_MAX};

    if (program == PROGRAM_EGRESS) {
        options.ctx_in = &bridged;
        options.ctx_size_in = sizeof(bridged);
    }
    must(bpf_prog_test_run_opts(bpf_program__fd(all[program]), &options) == 0, "BPF_PROG_TEST_RUN");
    return (int)options.retval;
}

unsigned programs_read_events(struct programs *programs)
{
    int count = ring_buffer__consume(programs->ring);

    must(count >= 0, "reading the ring buffer");
    return (unsigned)count;
}

struct counter_entry programs_take_counters(struct programs *programs, unsigned port)
{
    int map = bpf_map__fd(programs->skeleton->maps.all_counters);
    size_t cpus = (size_t)libbpf_num_possible_cpus();
    AUTO_FREE struct counter_entry *each = calloc(cpus, sizeof(*each));
    struct counter_entry sum = {0};

    must(each && bpf_map_lookup_elem(map, &port, each) == 0, "reading the counters");
    for (size_t cpu = 0; cpu < cpus; cpu++) {
        sum.messages += each[cpu].messages;
        sum.fast_path += each[cpu].fast_path;
        sum.slow_path += each[cpu].slow_path;
        sum.untracked += each[cpu].untracked;
        for (size_t reason = 0; reason < DISCARD_COUNT; reason++)
            sum.by_reason[reason] += each[cpu].by_reason[reason];
        each[cpu] = (struct counter_entry){0};
    }
    must(bpf_map_update_elem(map, &port, each, BPF_ANY) == 0, "zeroing the counters");
    return sum;
}

enum discard programs_take_discard(struct programs *programs, unsigned port)
{
    struct counter_entry counters = programs_take_counters(programs, port);
    enum discard found = DISCARD_NONE;

    for (enum discard reason = DISCARD_NONE; reason < DISCARD_COUNT; reason++)
        if (counters.by_reason[reason] > 0)
            found =
                found == DISCARD_NONE && counters.by_reason[reason] == 1 ? reason : DISCARD_COUNT;
    return found;
}
