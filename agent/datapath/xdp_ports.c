// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What XDP may do with the streams that arrive by a port, and whether it may send to one. */

#include "base/clock.h"
#include "datapath/internal.h"
#include "datapath/xdp_choice.h"
#include "kernel/traits.h"

static struct xdp_reach inspect_entry(struct datapath *datapath, const struct link_port *port)
{
    struct nic nic, peer = {.offloads_tags = true};
    struct link_port far_end = {0};

    if (port->kind != PORT_KIND_DEVICE || datapath->status[port->number].xdp != XDP_MODE_NATIVE)
        return (struct xdp_reach){XDP_ROLE_NONE, NULL};
    nic = nic_inspect(port);
    if (strcmp(port->link_type, "veth") == 0)
        far_end.ifindex = links_veth_peer(datapath->hooks.links, port->ifindex);
    if (far_end.ifindex && if_indextoname((unsigned)far_end.ifindex, far_end.name))
        peer = nic_inspect(&far_end);
    return xdp_reach(port, &nic, &peer);
}

void xdp_inspect_port(struct datapath *datapath, const struct link_port *port)
{
    struct xdp_port *xdp = &datapath->status[port->number].streams;
    struct xdp_reach reach = inspect_entry(datapath, port);

    xdp->obstacle = reach.obstacle;
    if (datapath->ports[port->number].xdp_role != reach.role)
        PUBLISH(datapath, datapath->ports[port->number].xdp_role, (uint8_t)reach.role);
    xdp->inspected = false;
    xdp_review_listener(datapath, port);
}

static bool has_egress_in_the_way(struct datapath *datapath, const struct link_port *port)
{
    struct filter_counts counts;

    return links_count_filters(datapath->hooks.links, port->ifindex, &counts) != 0 ||
           counts.chains[TC_EGRESS].foreign > 0 || counts.chains[TC_EGRESS].shared ||
           links_is_shaped(datapath->hooks.links, port->ifindex);
}

/* Any other device may stop taking frames from XDP without notice, and then loses them silently. */
static enum hindrance judge_listener(struct datapath *datapath, const struct link_port *port)
{
    struct xdp_port *xdp = &datapath->status[port->number].streams;

    if (strcmp(port->link_type, "tun") != 0)
        return HINDRANCE_NOT_A_TAP;
    /* The driver puts no such header before a frame from XDP. */
    if (port->packet_info)
        return HINDRANCE_PACKET_INFO;
    if (!xdp->inspected)
        xdp->shaped = has_egress_in_the_way(datapath, port);
    xdp->inspected = true;
    if (xdp->shaped || hooks_has_foreign_tcx(&datapath->hooks, port->ifindex, TC_EGRESS))
        return HINDRANCE_SHAPED;
    return HINDRANCE_NONE;
}

void xdp_review_listener(struct datapath *datapath, const struct link_port *port)
{
    if (clock_now() < datapath->status[port->number].streams.listens_until &&
        judge_listener(datapath, port) != HINDRANCE_NONE)
        permits_revoke(datapath, port->number);
}

enum hindrance xdp_admit_listener(struct datapath *datapath, const struct link_port *port,
                                  msec_t until)
{
    struct xdp_port *xdp = &datapath->status[port->number].streams;
    enum hindrance hindrance = judge_listener(datapath, port);

    if (hindrance != HINDRANCE_NONE)
        return hindrance;
    if (clock_now() >= xdp->listens_until &&
        !links_dropped_on_transmit(datapath->hooks.links, port->ifindex, &xdp->dropped))
        return HINDRANCE_WAITING;
    xdp->listens_until = until;
    return HINDRANCE_NONE;
}

/* The program has ended by the time a copy fails, so only the tap knows of it. */
void datapath_poll_xdp(struct datapath *datapath)
{
    msec_t now = clock_now();
    uint32_t dropped;

    port_set_for_each (number, links_ports(datapath->hooks.links)) {
        struct port_status *status = &datapath->status[number];

        if (now >= status->streams.listens_until ||
            !links_dropped_on_transmit(datapath->hooks.links, (int)datapath->ports[number].ifindex,
                                       &dropped))
            continue;
        status->discards[DISCARD_COPY_FAILED] += dropped - status->streams.dropped;
        status->streams.dropped = dropped;
    }
}

const char *datapath_port_xdp_obstacle(const struct datapath *datapath, unsigned port)
{
    return datapath->status[port].streams.obstacle;
}

void xdp_describe_path(const struct datapath *datapath, const struct traffic_entry *entry,
                       struct traffic_view *view)
{
    static const char *const reasons[HINDRANCE_COUNT] = {
#define X(constant, reason) [HINDRANCE_##constant] = (reason),
        HINDRANCES(X)
#undef X
    };
    const struct port_status *status = &datapath->status[entry->port];
    const struct xdp_note *note = &entry->xdp;
    const union xdp_verdict verdict = {.word = note->verdict};
    uint64_t latest_second = (entry->second - 1ULL) * NSEC_PER_SECOND;
    enum hindrance hindrance = note->hindrance;

    if (note->held_until > latest_second && verdict.action != STREAM_DROP_UNWANTED &&
        verdict.action != STREAM_DROP_DENIED && (!hindrance || note->until < latest_second))
        hindrance = note->held_for;
    else if (note->until < latest_second || !note->until || verdict.port != entry->port)
        hindrance = HINDRANCE_QUIET;
    view->path = entry->past_bridge ? "tc" : "bridge";
    if (status->xdp != XDP_MODE_NATIVE)
        view->path_reason = "the port that it arrives by has no native XDP";
    else if (datapath->ports[entry->port].kind != PORT_KIND_DEVICE)
        view->path_reason = "XDP handles the streams of bridge ports only";
    else if (datapath->ports[entry->port].xdp_role == XDP_ROLE_NONE ||
             hindrance == HINDRANCE_DROPS_ONLY)
        view->path_reason = status->streams.obstacle;
    else if (hindrance != HINDRANCE_NONE)
        view->path_reason = reasons[hindrance % HINDRANCE_COUNT];
    else
        view->path = "xdp";
}
