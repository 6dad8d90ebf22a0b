// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Makes a survey the model, and reports the differences: first the ports that left, then the
 * changes to the bridge and the ports that stay, then the new ports. */
#include "links/model.h"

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

    links->ports[number] = port;
    links->ifindexes[number] = port ? port->port.ifindex : 0;
    port_set_put(&links->numbers, number, port != NULL);
    return before;
}

static bool has_left(const struct links *links, const struct survey *survey, unsigned number)
{
    const struct known_port *known = links->ports[number], *found = survey->found[number];

    if (known->port.ifindex == links->bridge.ifindex)
        return false;
    if (!found)
        return port_set_has(&survey->marks.ports, number);
    if (port_set_has(&survey->marks.left, number) || found->port.ifindex != known->port.ifindex ||
        strcmp(found->port.kind, known->port.kind) != 0)
        return true;
    /* With notifications lost, only its address betrays a new device under the old index. */
    return survey->marks.overrun && memcmp(found->mac, known->mac, sizeof(found->mac)) != 0;
}

static void commit_departures(struct links *links, const struct survey *survey)
{
    port_set_for_each (number, &links->numbers) {
        if (has_left(links, survey, number)) {
            AUTO_FREE struct known_port *before = put_port(links, number, NULL);

            report_port(links, &before->port, NULL);
        }
    }
}

/* A link that went down and came back may lead somewhere else now, so both steps are reported. */
static void commit_interruptions(struct links *links, const struct survey *survey)
{
    port_set_for_each (number, &survey->marks.stopped) {
        struct known_port *known = links->ports[number];
        const struct known_port *found = survey->found[number];

        if (known && found && known->port.forwarding && found->port.forwarding) {
            struct link_port before = known->port;

            known->port.forwarding = false;
            known->port.state = "disabled";
            report_port(links, &before, &known->port);
        }
    }
}

static bool topology_has_changed(const struct links *links, const struct survey *survey)
{
    if (survey->tree.in_kernel)
        return survey->tree.changing &&
               (!links->tree.changing || survey->tree.change_timer > links->tree.change_timer);
    /* A daemon that runs STP shows the kernel nothing but the states of the ports. */
    if (survey->tree.in_user_space)
        port_set_for_each (number, &links->numbers)
            if (number != PORT_LOCAL && survey->found[number] &&
                survey->found[number]->port.forwarding && !links->ports[number]->port.forwarding)
                return true;
    return false;
}

/* All at once, so that no callback sees a VLAN-aware bridge whose ports have no VLANs yet. */
static void commit_changes(struct links *links, struct survey *survey)
{
    struct link_bridge before = links->bridge;
    bool bridge_changed = !link_bridge_equal(&before, &survey->bridge);

    links->bridge = survey->bridge;
    links->tree = survey->tree;
    if (survey->marks.addresses && !addresses_equal(&links->addresses, &survey->addresses)) {
        struct address_list old = links->addresses;

        links->addresses = survey->addresses;
        survey->addresses = old;
        bridge_changed = true;
    }
    port_set_for_each (number, &links->numbers)
        if (survey->found[number])
            survey->found[number] = put_port(links, number, survey->found[number]);

    if (bridge_changed && links->callbacks.bridge_changed)
        links->callbacks.bridge_changed(links->context, &before);
    port_set_for_each (number, &links->numbers) {
        const struct known_port *old = survey->found[number];

        if (old && !link_port_equal(&old->port, &links->ports[number]->port))
            report_port(links, &old->port, &links->ports[number]->port);
    }
}

static void commit_arrivals(struct links *links, struct survey *survey)
{
    for (unsigned number = 0; number < PORT_COUNT; number++) {
        if (survey->found[number] && !links->ports[number]) {
            survey->found[number] = put_port(links, number, survey->found[number]);
            report_port(links, NULL, &links->ports[number]->port);
        }
    }
}

void commit_survey(struct links *links, struct survey *survey)
{
    const struct links_callbacks *callbacks = &links->callbacks;
    bool topology_changed;

    if (survey->bridge_gone) {
        links->gone = true;
        if (callbacks->bridge_gone)
            callbacks->bridge_gone(links->context);
        return;
    }
    commit_departures(links, survey);
    commit_interruptions(links, survey);
    topology_changed = topology_has_changed(links, survey);
    commit_changes(links, survey);
    commit_arrivals(links, survey);
    if (topology_changed && callbacks->topology_changed)
        callbacks->topology_changed(links->context);
    port_set_for_each (number, &survey->marks.filters)
        if (links->ports[number] && callbacks->filters_changed)
            callbacks->filters_changed(links->context, number);
}
