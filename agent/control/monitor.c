// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/monitor.h"

#include "base/clock.h"
#include "control/streams.h"
#include "output/rows.h"

#define MAX_MONITORS 16
#define BACKLOG_BYTES (1U << 20)

/* Returns the port's name, or else the last that it had, or NULL. */
static const char *remember_name(struct monitors *monitors, const struct bridge_view *view,
                                 unsigned port)
{
    const char *name = view->links ? port_name(view, port) : NULL;
    json_t *names = json_object_get(monitors->port_names, view->name);
    char number[16];

    snprintf(number, sizeof(number), "%u", port);
    if (!name)
        return json_string_value(json_object_get(names, number));
    if (!names) {
        json_object_set_new_nocheck(monitors->port_names, view->name, json_object());
        names = json_object_get(monitors->port_names, view->name);
    }
    json_object_set_new_nocheck(names, number, json_string_nocheck(name));
    return name;
}

static void remember_all_names(struct monitors *monitors, const struct agent *agent)
{
    monitors->port_names = json_object();
    for (struct bridge *bridge = NULL; (bridge = agent_next_bridge(agent, bridge));) {
        struct bridge_view view = bridge_view(bridge);

        if (view.state == BRIDGE_SERVED)
            port_set_for_each (port, links_ports(view.links))
                remember_name(monitors, &view, port);
    }
}

int monitors_add(struct monitors *monitors, struct monitor *monitor, struct answer *answer)
{
    if (monitors->count == MAX_MONITORS)
        return failure_set(&answer->reply.failure, EX_TEMPFAIL,
                           "the agent already has %d monitors; stop one of them", MAX_MONITORS);
    if (monitors->count++ == 0)
        remember_all_names(monitors, &answer->agent);
    answer->denials.looked_at = clock_now();
    *monitor = (struct monitor){.answer = answer};
    LIST_INSERT_HEAD(&monitors->list, monitor, link);
    return 0;
}

void monitors_remove(struct monitors *monitors, struct monitor *monitor)
{
    LIST_REMOVE(monitor, link);
    if (--monitors->count == 0) {
        json_decref(monitors->port_names);
        monitors->port_names = NULL;
    }
}

void monitors_forget_bridge(struct monitors *monitors, const char *interface)
{
    json_object_del(monitors->port_names, interface);
}

/* Whether the monitor asks for such an event and has room for it. If it has none, that is counted.
 */
static bool takes_event(struct monitor *monitor, const struct bridge_view *view, unsigned vlan,
                        const struct addr *group, const char *port)
{
    const struct request *request = &monitor->answer->request;

    if (!bridge_is_asked_for(request, view) || !request_has_vlan(request, vlan) ||
        !request_has_group(request, group) ||
        (request->port[0] && !(port && name_matches(port, request->port))))
        return false;
    if (monitor->lost_events == 0 && reply_backlog(&monitor->answer->reply) < BACKLOG_BYTES)
        return true;
    monitor->lost_events++;
    return false;
}

void monitors_publish(struct monitors *monitors, const struct bridge *bridge,
                      const struct core_event *event)
{
    struct bridge_view view = bridge_view(bridge);
    const char *port = remember_name(monitors, &view, event->port);
    json_auto_t *row = NULL;
    struct monitor *monitor;

    LIST_FOREACH (monitor, &monitors->list, link) {
        if (!takes_event(monitor, &view, event->vlan, event->group, port))
            continue;
        if (!row)
            row = row_event(event, port, wall_seconds());
        reply_row_about(&monitor->answer->reply, view.name, json_incref(row));
    }
}

void monitors_publish_stream(struct monitors *monitors, const struct bridge *bridge,
                             const struct stream_event *event)
{
    struct bridge_view view = bridge_view(bridge);
    const char *port = remember_name(monitors, &view, event->from);
    const struct stream_id *id = &event->figures->id;
    struct monitor *monitor;

    LIST_FOREACH (monitor, &monitors->list, link)
        if (takes_event(monitor, &view, id->vlan, &id->group, port))
            reply_row_about(&monitor->answer->reply, view.name,
                            row_stream_event(event, port, wall_seconds()));
}

void monitor_report_loss(struct monitor *monitor)
{
    const char *interface = monitor->answer->request.interface;
    char text[96];

    if (monitor->lost_events == 0)
        return;
    snprintf(text, sizeof(text), "%ju events were lost because this monitor fell behind",
             (uintmax_t)monitor->lost_events);
    reply_row(&monitor->answer->reply,
              json_pack("{ss? sf ss so ss}", "interface", *interface ? interface : NULL, "time",
                        wall_seconds(), "event", "lost", "count", value_count(monitor->lost_events),
                        "text", text));
    monitor->lost_events = 0;
}
