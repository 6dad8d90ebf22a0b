// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Watches the TC filters around ours. A port is unguarded while a packet can cross it without
 * meeting our programs. Its joins may then go unheard, or its hosts fall silent on hearing the
 * reports of others, so it gets every stream and report, as a router port does. */

#include <bpf/libbpf.h>

#include "base/log.h"
#include "datapath/internal.h"
#include "datapath/tc_filters.h"
#include "mcsnoop.skel.h"

/* Into the bridge is out of the bridge device. */
static bool leads_into_bridge(unsigned port, enum tc_side side)
{
    return (side == TC_INGRESS) != (port == PORT_LOCAL);
}

int datapath_tc_program(const struct datapath *datapath, unsigned port, enum tc_side side)
{
    const struct mcsnoop_bpf *skeleton = datapath->object->skeleton;

    if (links_bridge(datapath->hooks.links)->is_tunnel)
        return bpf_program__fd(side == TC_INGRESS ? skeleton->progs.mcsnoop_tun_in
                                                  : skeleton->progs.mcsnoop_tun_out);
    return bpf_program__fd(leads_into_bridge(port, side) ? skeleton->progs.mcsnoop_ingress
                                                         : skeleton->progs.mcsnoop_egress);
}

static const char *find_gap(const struct tc_chain *chain, enum tc_side side, bool just_attached)
{
    if (!chain->parent)
        return "its ingress qdisc leaves no egress hook; replace it with clsact";
    if (chain->shared)
        return "its TC filters are in a shared block; give it a plain clsact qdisc";
    /* A filter that is merely missing comes back in the next turn. */
    if (chain->own ? !chain->ahead_priority : !just_attached)
        return NULL;
    return side == TC_INGRESS
               ? "another TC ingress filter runs before ours; give that one a priority above 16"
               : "another TC egress filter runs before ours; give that one a priority above 16";
}

static void note_gaps(struct datapath *datapath, unsigned port, const struct filter_counts *counts,
                      bool just_attached)
{
    struct port_status *status = &datapath->status[port];
    char note[sizeof(status->guard_note)] = "";

    if (counts->has_ingress_qdisc)
        snprintf(note, sizeof(note), "its ingress qdisc keeps what it sends off the fast path");
    for (enum tc_side side = TC_INGRESS; side < TC_SIDE_COUNT; side++) {
        const char *gap = find_gap(&counts->chains[side], side, just_attached);

        port_set_put(leads_into_bridge(port, side) ? &datapath->unguarded_in
                                                   : &datapath->unguarded_out,
                     port, gap != NULL);
        if (gap)
            snprintf(note, sizeof(note), "unguarded: %s", gap);
    }
    status->has_ingress_qdisc = counts->has_ingress_qdisc;
    if (strcmp(note, status->guard_note) == 0)
        return;
    memcpy(status->guard_note, note, sizeof(note));
    log_line(datapath_port_has_gap(datapath, port) ? LEVEL_WARNING : LEVEL_INFO, "%s: %s: %s",
             links_bridge(datapath->hooks.links)->name, datapath->ports[port].name,
             *note ? note : "nothing is in the way of our filters now");
}

/* Returns whether the counts are out of date. */
static bool get_in_front(const struct datapath *datapath, const struct link_port *port,
                         const struct filter_counts *counts)
{
    bool moved = false;

    for (enum tc_side side = TC_INGRESS; side < TC_SIDE_COUNT; side++)
        moved |= tc_filter_advance(port->ifindex, &counts->chains[side],
                                   datapath_tc_program(datapath, port->number, side));
    return moved;
}

static bool lacks_a_filter(const struct filter_counts *counts)
{
    for (enum tc_side side = TC_INGRESS; side < TC_SIDE_COUNT; side++)
        if (tc_chain_takes_filters(&counts->chains[side]) && !counts->chains[side].own)
            return true;
    return false;
}

bool datapath_inspect_filters(struct datapath *datapath, const struct link_port *port,
                              bool just_attached)
{
    struct port_status *status = &datapath->status[port->number];
    bool classic = !datapath->hooks.tcx && datapath_port_owns_device(datapath, port->number);
    struct filter_counts counts;
    int error = links_count_filters(datapath->hooks.links, port->ifindex, &counts);

    if (!error && classic && status->attached && get_in_front(datapath, port, &counts))
        error = links_count_filters(datapath->hooks.links, port->ifindex, &counts);
    xdp_inspect_port(datapath, port);
    if (error) {
        status->foreign_filter = port->number != PORT_LOCAL; /* in doubt, no fast path */
        return true;
    }
    if (classic)
        note_gaps(datapath, port->number, &counts, just_attached);
    status->foreign_filter = port->number != PORT_LOCAL && counts.chains[TC_INGRESS].foreign > 0;
    datapath_write_fast_path(datapath, port);
    return !classic || !lacks_a_filter(&counts);
}

bool datapath_check_filters(struct datapath *datapath, const struct link_port *port)
{
    struct port_status *status = &datapath->status[port->number];

    if (!datapath_inspect_filters(datapath, port, false))
        status->attached = false;
    return status->attached;
}

struct port_set datapath_ports_with_gaps(const struct datapath *datapath)
{
    struct port_set ports = datapath->unguarded_in;

    port_set_add_all(&ports, &datapath->unguarded_out);
    return ports;
}

bool datapath_port_has_gap(const struct datapath *datapath, unsigned port)
{
    return port_set_has(&datapath->unguarded_in, port) ||
           port_set_has(&datapath->unguarded_out, port);
}
