// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Tells the datapath who listens behind a port with mcast_to_unicast. The port's membership decides
 * first, so a list needs no part of the policy. */

#include "bridge/internal.h"

static const struct link_port *unicast_port(const struct bridge *bridge, unsigned number)
{
    const struct link_port *port = links_port(bridge->links, number);

    return bridge->live && port && port->multicast_to_unicast ? port : NULL;
}

void stations_change_filter(struct bridge *bridge, const struct filter_change *change)
{
    const struct link_port *port = unicast_port(bridge, change->port);
    const struct station_group group = {port ? port->ifindex : 0, change->vlan, change->address};

    if (port && filter_is_empty(&change->after))
        datapath_end_stations(bridge->datapath, &group);
    else if (port && filter_is_empty(&change->before))
        datapath_begin_stations(bridge->datapath, &group);
}

struct finding {
    unsigned port;
    bool is_member, is_static;
};

static void find_membership(void *context, const struct membership_view *view)
{
    struct finding *finding = context;

    if (view->port == finding->port)
        *finding = (struct finding){view->port, true, view->is_static};
}

void stations_hear(struct bridge *bridge, const struct ring_event *event,
                   const struct message *message)
{
    const struct link_port *port = unicast_port(bridge, event->port);
    struct station_report report = {.mac = event->sender};
    struct domain_state domain;

    if (!port || !core_domain(bridge->core, event->vlan, message->family, &domain))
        return;
    report.now = clock_now();
    report.until =
        report.now + core_membership_interval(bridge->core, event->vlan, message->family);
    for (size_t i = 0; i < message->record_count; i++) {
        const struct record *record = report.record = &message->records[i];
        const struct core_group *group = core_find_group(bridge->core, event->vlan, &record->group);
        struct finding finding = {.port = event->port};

        if (group && record->type >= RECORD_IS_IN && record->type <= RECORD_BLOCK)
            core_group_each_membership(bridge->core, group, find_membership, &finding);
        if (!finding.is_member)
            continue;
        /* An older host keeps quiet when it hears another. Behind a hairpin port the stations hear
         * each other through the bridge alone, which withholds their reports. */
        report.stands_for_others =
            finding.is_static ||
            (message->version < 3 && (!port->hairpin || domain.reports == REPORTS_FLOOD));
        datapath_note_station(bridge->datapath,
                              &(struct station_group){port->ifindex, event->vlan, &record->group},
                              &report);
    }
}
