// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Which of the core's events reach the log, and at what level. Packets cause nearly all of them,
 * so only the debug level is unlimited. */

#include "bridge/internal.h"

static enum log_level level_of(const struct core_event *event)
{
    switch (event->kind) {
    case EVENT_JOIN:
    case EVENT_CHANGE:
    case EVENT_LEAVE:
    case EVENT_EXPIRE:
        return LEVEL_DEBUG;
    case EVENT_DISCARD:
        if (event->reason >= DISCARD_GROUP_LIMIT && event->reason <= DISCARD_NO_MEMORY)
            return LEVEL_WARNING;
        return event->reason == DISCARD_SSM_ANY_SOURCE ? LEVEL_INFO : LEVEL_DEBUG;
    case EVENT_OLDER_QUERIER:
    case EVENT_NEWER_QUERIER:
    case EVENT_NO_ADDRESS:
        return LEVEL_WARNING;
    default:
        return LEVEL_INFO;
    }
}

void bridge_log_event(struct bridge *bridge, const struct core_event *event)
{
    enum log_level level = level_of(event);
    const struct link_port *port;
    char place[64], text[256];
    struct log_limit *limit;

    /* Every adopted membership would read as a join. */
    if (!log_enabled(level) || (!bridge->live && event->kind == EVENT_JOIN))
        return;
    port = event->port < PORT_COUNT ? links_port(bridge->links, event->port) : NULL;
    if (event->vlan)
        snprintf(place, sizeof(place), "%s vlan %u", family_name(event->family), event->vlan);
    else
        snprintf(place, sizeof(place), "%s", family_name(event->family));
    core_event_describe(event, text, sizeof(text));

    limit = event->kind == EVENT_DISCARD ? &bridge->discard_logs[event->reason]
                                         : &bridge->event_logs[event->kind][event->family];
    if (level == LEVEL_DEBUG)
        bridge_log(bridge, level, "%s%s%s: %s", place, port ? " " : "", port ? port->name : "",
                   text);
    else
        bridge_log_limited(bridge, limit, level, "%s%s%s: %s", place, port ? " " : "",
                           port ? port->name : "", text);
}
