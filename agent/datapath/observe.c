// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include <bpf/bpf.h>

#include "base/clock.h"
#include "datapath/internal.h"

_Static_assert(TRAFFIC_SLOTS == TRAFFIC_ENTRIES, "observe.h repeats the size of the traffic map");

void datapath_port_counters(const struct datapath *datapath, unsigned port,
                            struct port_counters *counters)
{
    *counters = (struct port_counters){0};
    memcpy(counters->discards, datapath->status[port].discards, sizeof(counters->discards));
    if (bpf_map_lookup_elem(growth_counters_fd(datapath), &port, datapath->object->per_cpu) != 0)
        return;
    for (size_t cpu = 0; cpu < datapath->object->cpu_count; cpu++) {
        const struct counter_entry *entry = &datapath->object->per_cpu[cpu];

        counters->messages += entry->messages;
        counters->fast_path += entry->fast_path;
        counters->slow_path += entry->slow_path;
        counters->untracked += entry->untracked;
        for (size_t reason = 0; reason < DISCARD_COUNT; reason++)
            counters->discards[reason] += entry->by_reason[reason];
    }
}

const char *datapath_port_hook(const struct datapath *datapath, unsigned port)
{
    static const char *const names[] = {
        [XDP_MODE_NONE] = "tc", [XDP_MODE_NATIVE] = "xdp", [XDP_MODE_GENERIC] = "xdp-generic"};

    return datapath->status[port].attached ? names[datapath->status[port].xdp] : "none";
}

const char *datapath_port_hook_note(const struct datapath *datapath, unsigned port)
{
    const struct port_status *status = &datapath->status[port];

    return status->attached && *status->guard_note ? status->guard_note : status->note;
}

bool datapath_port_is_unguarded(const struct datapath *datapath, unsigned port)
{
    return !datapath->status[port].attached || datapath_port_has_gap(datapath, port);
}

bool datapath_port_has_ingress_qdisc(const struct datapath *datapath, unsigned port)
{
    return datapath->status[port].has_ingress_qdisc;
}

const char *datapath_tc_kind(const struct datapath *datapath)
{
    return datapath->hooks.tcx ? "tcx" : "clsact";
}

const char *datapath_pin_path(const struct datapath *datapath)
{
    return datapath->pins.path;
}

uint64_t datapath_write_failures(const struct datapath *datapath)
{
    return datapath->write_failures;
}

bool datapath_traffic_at(const struct datapath *datapath, unsigned slot, struct traffic_view *view)
{
    struct traffic_entry entry;
    uint64_t second;

    if (slot >= datapath->tables[TABLE_TRAFFIC].entries || !datapath->traffic[slot].second)
        return false;
    entry = datapath->traffic[slot];
    second = clock_now() / MSEC_PER_SECOND + 1;
    if (entry.second + TRAFFIC_IDLE_SECONDS < second || entry.family >= FAMILY_COUNT ||
        entry.vlan >= VLAN_COUNT || entry.port >= PORT_COUNT)
        return false;
    *view = (struct traffic_view){
        .vlan = entry.vlan,
        .source = addr_from_wire(entry.family, entry.source),
        .group = addr_from_wire(entry.family, entry.group),
        .port = entry.port,
        .packets = entry.packets,
        .bytes = entry.bytes,
        .silent_since = (msec_t)entry.second * MSEC_PER_SECOND,
    };
    xdp_describe_path(datapath, &entry, view);
    /* The programs close a second only when the next packet comes. */
    if (entry.second >= second) {
        view->packet_rate = entry.packet_rate;
        view->byte_rate = entry.byte_rate;
    } else if (entry.second + 1 == second) {
        view->packet_rate = entry.packets - entry.packets_before_second;
        view->byte_rate = entry.bytes - entry.bytes_before_second;
    }
    return true;
}

bool datapath_traffic_find(const struct datapath *datapath, unsigned vlan,
                           const struct addr *source, const struct addr *group,
                           struct traffic_view *view)
{
    union packet_address from = packet_address_make(addr_family(group), source);
    union packet_address to = packet_address_make(addr_family(group), group);
    uint32_t home = traffic_home(&from, &to, (uint16_t)vlan);

    for (unsigned i = 0; i < TRAFFIC_PROBES; i++)
        if (datapath_traffic_at(datapath, (home + i) & datapath->state->traffic_mask, view) &&
            view->vlan == vlan && addr_equal(&view->source, source) &&
            addr_equal(&view->group, group))
            return true;
    return false;
}
