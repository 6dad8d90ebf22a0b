// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Makes a resync the model, and reports the differences: first the ports that left, then the
 * changes to the bridge and the ports that stay, then the new ports. */
#include <assert.h>

#include "kernel/model.h"

static void report_port(const struct links *links, const struct link_port *before,
                        const struct link_port *after)
{
    if (links->callbacks.port_changed)
        links->callbacks.port_changed(links->context, before, after);
}

/* Returns what was there. */
static struct known_port *put_port(struct links *links, unsigned number, struct known_port *port)
{
    struct known_port *before = links->ports[number];

    assert(number < links->port_capacity && !links->gone);
    if (before)
        LIST_REMOVE(before, in_bucket);
    if (port)
        LIST_INSERT_HEAD(&links->kernel->buckets[(unsigned)port->port.ifindex % PORT_BUCKETS], port,
                         in_bucket);
    links->ports[number] = port;
    port_set_put(&links->numbers, number, port != NULL);
    return before;
}

static void remove_port(struct links *links, unsigned number)
{
    AUTO_FREE struct known_port *before = put_port(links, number, NULL);

    report_port(links, &before->port, NULL);
}

void commit_gone(struct links *links)
{
    if (!links->gone)
        port_set_for_each (number, &links->numbers)
            LIST_REMOVE(links->ports[number], in_bucket);
    links->gone = true;
}

static void report_gone(struct links *links)
{
    commit_gone(links);
    if (links->callbacks.bridge_gone)
        links->callbacks.bridge_gone(links->context);
}

static bool has_left(const struct links *links, const struct resync *resync, unsigned number)
{
    const struct known_port *known = links->ports[number], *found = resync->found[number];

    if (known->port.kind != PORT_KIND_DEVICE)
        return false;
    if (!found)
        return port_set_has(&resync->marks.ports[MARK_CHANGED], number);
    if (port_set_has(&resync->marks.ports[MARK_LEFT], number) ||
        found->port.ifindex != known->port.ifindex ||
        strcmp(found->port.link_type, known->port.link_type) != 0)
        return true;
    /* With notifications lost, only its address betrays a new device under the old index. */
    return resync->marks.overrun && memcmp(found->mac, known->mac, sizeof(found->mac)) != 0;
}

static void commit_departures(struct links *links, const struct resync *resync)
{
    port_set_for_each (number, &links->numbers)
        if (has_left(links, resync, number))
            remove_port(links, number);
}

/* A link that went down and came back may lead somewhere else now, so both steps are reported. */
static void commit_interruptions(struct links *links, const struct resync *resync)
{
    port_set_for_each (number, &resync->marks.ports[MARK_STOPPED]) {
        struct known_port *known = links_known_port(links, number);
        const struct known_port *found = resync->found[number];

        if (known && found && known->port.forwarding && found->port.forwarding) {
            struct link_port before = known->port;

            known->port.forwarding = false;
            known->port.state = "disabled";
            report_port(links, &before, &known->port);
        }
    }
}

static bool topology_has_changed(const struct links *links, const struct resync *resync)
{
    if (resync->tree.in_kernel)
        return resync->tree.changing &&
               (!links->tree.changing || resync->tree.change_timer > links->tree.change_timer);
    /* A daemon that runs STP or MRP shows the kernel nothing but the states of the ports. */
    if (resync->tree.in_user_space || resync->bridge.runs_mrp)
        port_set_for_each (number, &links->numbers)
            if (number != PORT_LOCAL && resync->found[number] &&
                resync->found[number]->port.forwarding && !links->ports[number]->port.forwarding)
                return true;
    return false;
}

/* Returns whether they changed. */
static bool commit_vlan_settings(struct links *links, struct resync *resync)
{
    struct vlan_settings_list old = links->vlan_settings, fresh = resync->vlan_settings;

    if (!resync->has_vlan_settings)
        return false;
    links->vlan_settings = fresh;
    resync->vlan_settings = old;
    return old.count != fresh.count ||
           (old.count > 0 && memcmp(old.items, fresh.items, old.count * sizeof(*old.items)) != 0);
}

/* All at once, so that no callback sees a VLAN-aware bridge whose ports have no VLANs yet. */
static void commit_changes(struct links *links, struct resync *resync)
{
    struct link_bridge before = links->bridge;
    bool bridge_changed = !link_bridge_equal(&before, &resync->bridge);

    links->bridge = resync->bridge;
    links->tree = resync->tree;
    bridge_changed |= commit_vlan_settings(links, resync);
    if (resync->marks.addresses && !addresses_equal(&links->addresses, &resync->addresses)) {
        struct address_list old = links->addresses;

        links->addresses = resync->addresses;
        resync->addresses = old;
        bridge_changed = true;
    }
    port_set_for_each (number, &links->numbers)
        if (resync->found[number])
            resync->found[number] = put_port(links, number, resync->found[number]);

    if (bridge_changed && links->callbacks.bridge_changed)
        links->callbacks.bridge_changed(links->context, &before);
    port_set_for_each (number, &links->numbers) {
        const struct known_port *old = resync->found[number];

        if (old && !link_port_equal(&old->port, &links->ports[number]->port))
            report_port(links, &old->port, &links->ports[number]->port);
    }
}

static bool is_outdated_by(const struct known_port *other, const struct known_port *arrival)
{
    return other->port.kind != arrival->port.kind
               ? other->port.kind == PORT_KIND_DEVICE || arrival->port.kind == PORT_KIND_DEVICE
               : other->links->bridge.ifindex != arrival->links->bridge.ifindex;
}

/* The model of the bridge that a device came from may be behind. It has to let go first, or it
 * would later take away what the new bridge has attached. */
static void take_from_former_bridge(const struct known_port *arrival)
{
    const struct kernel *kernel = arrival->links->kernel;
    const struct known_port *other = NULL;

    while ((other = kernel_find_port(kernel, arrival->port.ifindex, other))) {
        if (!is_outdated_by(other, arrival))
            continue;
        if (other->port.kind == PORT_KIND_DEVICE)
            remove_port(other->links, other->port.number);
        else
            report_gone(other->links);
        other = NULL;
    }
}

static void commit_arrivals(struct links *links, struct resync *resync)
{
    for (unsigned number = 0; number < links->port_capacity; number++) {
        if (resync->found[number] && !links->ports[number]) {
            take_from_former_bridge(resync->found[number]);
            resync->found[number] = put_port(links, number, resync->found[number]);
            report_port(links, NULL, &links->ports[number]->port);
        }
    }
}

void commit_resync(struct links *links, struct resync *resync)
{
    const struct links_callbacks *callbacks = &links->callbacks;
    bool topology_changed;

    if (resync->bridge_gone) {
        report_gone(links);
        return;
    }
    commit_departures(links, resync);
    commit_interruptions(links, resync);
    topology_changed = topology_has_changed(links, resync);
    commit_changes(links, resync);
    commit_arrivals(links, resync);
    if (topology_changed && callbacks->topology_changed)
        callbacks->topology_changed(links->context);
    port_set_for_each (number, &resync->marks.ports[MARK_REROUTED])
        if (number != PORT_LOCAL && links_port(links, number) && callbacks->port_rerouted)
            callbacks->port_rerouted(links->context, number);
    port_set_for_each (number, &resync->marks.ports[MARK_FILTERS])
        if (links_port(links, number) && callbacks->filters_changed)
            callbacks->filters_changed(links->context, number);
    if (resync->marks.firewall && callbacks->firewall_changed)
        callbacks->firewall_changed(links->context);
}
