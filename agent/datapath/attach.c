// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Chooses each port's hook, and keeps track of what else is attached there. */

#include <errno.h>

#include <bpf/libbpf.h>

#include "base/log.h"
#include "datapath/internal.h"
#include "mcsnoop.skel.h"

void datapath_parse_in_tc(struct datapath *datapath, unsigned port, const char *why)
{
    struct port_status *status = &datapath->status[port];

    PUBLISH(datapath, datapath->ports[port].parse_in_tc, true);
    status->xdp = XDP_MODE_NONE;
    snprintf(status->note, sizeof(status->note), "%s", why);
    log_line(LEVEL_INFO, "%s: parsing at TC ingress, because %s", datapath->ports[port].name, why);
}

static enum xdp_mode choose_xdp_mode(enum hook_choice choice, const struct link_port *port)
{
    if (choice == HOOK_CHOICE_TC)
        return XDP_MODE_NONE;
    /* Native XDP on a bond runs on its members, under their indexes. */
    if (choice == HOOK_CHOICE_XDP && strcmp(port->kind, "bond") != 0)
        return XDP_MODE_NATIVE;
    /* Native XDP on a veth turns off the peer's segmentation offload. */
    if (choice == HOOK_CHOICE_AUTO && port->kind[0] == '\0')
        return XDP_MODE_NATIVE;
    return XDP_MODE_GENERIC;
}

static void attach_xdp(struct datapath *datapath, const struct link_port *port)
{
    enum xdp_mode mode = choose_xdp_mode(datapath->hook_choice, port);
    struct port_status *status = &datapath->status[port->number];
    struct port_entry *entry = &datapath->ports[port->number];
    const struct mcsnoop_bpf *skeleton = datapath->skeleton;
    char why[128];
    int error;

    if (mode == XDP_MODE_NONE)
        PUBLISH(datapath, entry->parse_in_tc, true);
    error = hooks_attach_xdp(&datapath->hooks, port->ifindex, mode,
                             bpf_program__fd(mode == XDP_MODE_NATIVE
                                                 ? skeleton->progs.mcsnoop_xdp
                                                 : skeleton->progs.mcsnoop_generic));
    if (error == -EBUSY || error == -EEXIST) {
        datapath_parse_in_tc(datapath, port->number, "another XDP program is attached");
    } else if (error) {
        snprintf(why, sizeof(why), "XDP cannot attach (%s)", strerror(-error));
        datapath_parse_in_tc(datapath, port->number, why);
    } else {
        status->xdp = mode;
        PUBLISH(datapath, entry->parse_in_tc, mode == XDP_MODE_NONE);
    }
}

static int attach_tc(const struct datapath *datapath, const struct link_port *port)
{
    bool local = port->number == PORT_LOCAL;

    return hooks_attach_tc(&datapath->hooks, port->ifindex, local ? TC_EGRESS : TC_INGRESS,
                           bpf_program__fd(datapath->skeleton->progs.mcsnoop_ingress))
               ?: hooks_attach_tc(&datapath->hooks, port->ifindex, local ? TC_INGRESS : TC_EGRESS,
                                  bpf_program__fd(datapath->skeleton->progs.mcsnoop_egress));
}

int datapath_attach_port(struct datapath *datapath, const struct link_port *port,
                         struct failure *failure)
{
    struct port_status *status = &datapath->status[port->number];
    int error = datapath_port_owns_device(datapath, port->number) ? attach_tc(datapath, port) : 0;

    status->attached = !error;
    status->note[0] = '\0';
    if (error) {
        const char *why = error == -EEXIST
                              ? "its ingress qdisc has no egress hook; replace it with clsact"
                              : strerror(-error);

        hooks_detach(&datapath->hooks, port->ifindex);
        snprintf(status->note, sizeof(status->note), "TC cannot attach: %s", why);
        return failure_set(failure, error == -EPERM ? EX_NOPERM : EX_OSERR,
                           "cannot attach to %s: %s", port->name, why);
    }
    /* Nothing enters the bridge through the bridge device's receive path, where XDP would run. */
    if (port->number != PORT_LOCAL) {
        attach_xdp(datapath, port);
        status->foreign_tcx = hooks_has_foreign_tcx(&datapath->hooks, port->ifindex);
        status->foreign_filter = hooks_has_foreign_filter(&datapath->hooks, port->ifindex);
    }
    return 0;
}

void datapath_note_departure(struct datapath *datapath, int ifindex)
{
    int *grown = reallocarray(datapath->departed, datapath->departed_count + 1, sizeof(*grown));

    if (!grown) {
        hooks_detach(&datapath->hooks, ifindex);
        return;
    }
    datapath->departed = grown;
    grown[datapath->departed_count++] = ifindex;
}

bool datapath_detach_departed(struct datapath *datapath)
{
    int ifindex;

    if (datapath->departed_count == 0)
        return false;
    ifindex = datapath->departed[--datapath->departed_count];
    if (!datapath_has_ifindex(datapath, ifindex)) /* it may have come back */
        hooks_detach(&datapath->hooks, ifindex);
    return true;
}

bool datapath_port_is_attached(const struct datapath *datapath, unsigned port)
{
    return datapath->status[port].attached;
}

bool datapath_check_filters(struct datapath *datapath, const struct link_port *port)
{
    struct port_status *status = &datapath->status[port->number];
    struct tc_census census;

    if (links_tc_census(datapath->hooks.links, port->ifindex, &census) != 0) {
        status->foreign_filter = port->number != PORT_LOCAL; /* in doubt, no fast path */
        return status->attached;
    }
    status->foreign_filter = port->number != PORT_LOCAL && census.foreign_ingress > 0;
    if (!datapath->hooks.tcx && (!census.own_ingress || !census.own_egress))
        status->attached = false;
    return status->attached;
}

void datapath_poll_filters(struct datapath *datapath)
{
    for (unsigned port = PORT_LOCAL + 1; port < PORT_COUNT; port++)
        if (datapath->status[port].attached)
            datapath->status[port].foreign_tcx =
                hooks_has_foreign_tcx(&datapath->hooks, (int)datapath->ports[port].ifindex);
}

unsigned datapath_port_with_foreign_filter(const struct datapath *datapath)
{
    port_set_for_each (port, links_ports(datapath->hooks.links)) {
        if (datapath->status[port].foreign_filter || datapath->status[port].foreign_tcx)
            return port;
    }
    return PORT_COUNT;
}
