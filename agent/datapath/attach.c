// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Chooses each port's hook, and keeps track of what else is attached there. */

#include <errno.h>

#include <bpf/libbpf.h>

#include "base/log.h"
#include "datapath/internal.h"
#include "datapath/xdp_choice.h"
#include "mcsnoop.skel.h"

void datapath_parse_in_tc(struct datapath *datapath, unsigned port, const char *why)
{
    struct port_status *status = &datapath->status[port];

    PUBLISH(datapath, datapath->ports[port].parse_in_tc, true);
    PUBLISH(datapath, datapath->ports[port].xdp_role, XDP_ROLE_NONE);
    status->xdp = XDP_MODE_NONE;
    snprintf(status->note, sizeof(status->note), "%s", why);
    log_line(LEVEL_INFO, "%s: %s: parsing at TC ingress, because %s",
             links_bridge(datapath->hooks.links)->name, datapath->ports[port].name, why);
}

static struct xdp_choice choose_xdp(enum hook_choice hook, const struct link_port *port)
{
    const struct nic nic = xdp_may_be_native(hook, port) ? nic_inspect(port) : (struct nic){0};

    return xdp_choose(hook, port, &nic);
}

static int hook_xdp(const struct datapath *datapath, int ifindex, enum xdp_mode mode)
{
    const struct mcsnoop_bpf *skeleton = datapath->object->skeleton;

    return hooks_attach_xdp(&datapath->hooks, ifindex, mode,
                            bpf_program__fd(mode == XDP_MODE_NATIVE
                                                ? skeleton->progs.mcsnoop_xdp
                                                : skeleton->progs.mcsnoop_generic));
}

static void attach_xdp(struct datapath *datapath, const struct link_port *port)
{
    struct port_status *status = &datapath->status[port->number];
    struct port_entry *entry = &datapath->ports[port->number];
    struct xdp_choice choice = choose_xdp(status->wanted_hook, port);
    enum xdp_mode mode = choice.mode;
    char why[128];
    int error;

    status->chosen_for = (struct xdp_grounds){status->wanted_hook, port->mtu};
    status->orphans = 0;
    /* TC parses while there is no XDP program, if only between two of them. */
    if (mode == XDP_MODE_NONE || (status->xdp != XDP_MODE_NONE && status->xdp != mode))
        PUBLISH(datapath, entry->parse_in_tc, true);
    error = hook_xdp(datapath, port->ifindex, mode);
    if (choice.obstacle) {
        datapath_parse_in_tc(datapath, port->number, choice.obstacle);
    } else if (error == -EBUSY || error == -EEXIST) {
        datapath_parse_in_tc(datapath, port->number, "another XDP program is attached");
    } else if (error == -EOPNOTSUPP) {
        datapath_parse_in_tc(datapath, port->number, "its driver does not offer native XDP");
    } else if (error) {
        snprintf(why, sizeof(why), "XDP cannot attach (%s)", strerror(-error));
        datapath_parse_in_tc(datapath, port->number, why);
    } else {
        status->xdp = mode;
        PUBLISH(datapath, entry->parse_in_tc, mode == XDP_MODE_NONE);
    }
}

bool datapath_hook_is_outdated(const struct datapath *datapath, const struct link_port *port)
{
    const struct port_status *status = &datapath->status[port->number];

    if (!status->attached || port->number == PORT_LOCAL)
        return false;
    return status->chosen_for.hook != status->wanted_hook ||
           (status->chosen_for.mtu != port->mtu && xdp_may_be_native(status->wanted_hook, port));
}

static bool has_departed(const struct datapath *datapath, int ifindex)
{
    for (size_t i = 0; i < datapath->departed_count; i++)
        if (datapath->departed[i] == ifindex)
            return true;
    return false;
}

/* A port that comes from another of our bridges may still carry that one's links and filters.
 * One that is being started or stopped keeps no account of its ports. */
static void detach_from_other_bridges(const struct datapath *datapath, int ifindex)
{
    const struct datapath *owner = object_device_owner(datapath->object, ifindex), *other;

    LIST_FOREACH (other, &datapath->object->bridges, link)
        if (other != datapath &&
            (other == owner || other->hooks.pause || has_departed(other, ifindex)))
            hooks_detach(&other->hooks, ifindex);
}

static int hook_tc(const struct datapath *datapath, const struct link_port *port)
{
    int error = 0;

    for (enum tc_side side = TC_INGRESS; side < TC_SIDE_COUNT && !error; side++)
        error = hooks_attach_tc(&datapath->hooks, port->ifindex, side,
                                datapath_tc_program(datapath, port->number, side));
    return error;
}

static int attach_tc(struct datapath *datapath, const struct link_port *port)
{
    detach_from_other_bridges(datapath, port->ifindex);
    datapath->has_programs = true;
    return object_bind_device(datapath, port) ?: hook_tc(datapath, port);
}

void datapath_set_pause(struct datapath *datapath, void (*pause)(void *context), void *context)
{
    datapath->hooks.pause = pause;
    datapath->hooks.pause_context = context;
}

void datapath_attach_ahead(struct datapath *datapath, unsigned port, enum hook_choice hook)
{
    const struct link_port *device = links_port(datapath->hooks.links, port);

    if (!datapath_port_owns_device(datapath, port) ||
        hooks_are_recorded(&datapath->hooks, device->ifindex))
        return;
    detach_from_other_bridges(datapath, device->ifindex);
    if (hook_tc(datapath, device) == 0 && port != PORT_LOCAL)
        hook_xdp(datapath, device->ifindex, choose_xdp(hook, device).mode);
    hooks_pause(&datapath->hooks);
}

int datapath_attach_port(struct datapath *datapath, const struct link_port *port,
                         struct failure *failure)
{
    struct port_status *status = &datapath->status[port->number];
    int error = datapath_port_owns_device(datapath, port->number) ? attach_tc(datapath, port) : 0;

    status->attached = !error;
    status->note[0] = '\0';
    if (error) {
        const char *why = strerror(-error);

        /* A takeover that fails leaves the earlier agent's programs at work. */
        if (datapath->committed || !port_set_has(&datapath->kept, port->number))
            hooks_detach(&datapath->hooks, port->ifindex);
        snprintf(status->note, sizeof(status->note), "TC cannot attach: %s", why);
        return failure_set(failure, error == -EPERM ? EX_NOPERM : EX_OSERR,
                           "cannot attach to %s: %s", port->name, why);
    }
    /* Nothing enters the bridge through the bridge device's receive path, where XDP would run. */
    if (port->number != PORT_LOCAL) {
        attach_xdp(datapath, port);
        status->foreign_tcx = hooks_has_foreign_tcx(&datapath->hooks, port->ifindex, TC_INGRESS);
    }
    datapath_inspect_filters(datapath, port, true);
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

void datapath_poll_filters(struct datapath *datapath)
{
    for (unsigned port = PORT_LOCAL + 1; port < datapath_port_room(datapath); port++)
        if (datapath->status[port].attached)
            datapath->status[port].foreign_tcx = hooks_has_foreign_tcx(
                &datapath->hooks, (int)datapath->ports[port].ifindex, TC_INGRESS);
}

bool datapath_has_foreign_filter(const struct datapath *datapath, unsigned port)
{
    return datapath->status[port].foreign_filter || datapath->status[port].foreign_tcx;
}

unsigned datapath_port_with_foreign_filter(const struct datapath *datapath)
{
    port_set_for_each (port, links_ports(datapath->hooks.links)) {
        /* A guest's rate limit costs that guest alone: see datapath_write_fast_path. */
        if (datapath_has_foreign_filter(datapath, port) &&
            !datapath->status[port].has_ingress_qdisc)
            return port;
    }
    return PORT_COUNT;
}
