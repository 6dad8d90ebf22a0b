// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Polls the health of the watched streams, and tells of its changes. */
#include <errno.h>

#include "bridge/internal.h"
#include "datapath/watches.h"
#include "kernel/drops.h"

struct scene bridge_scene(const struct bridge_view *view, msec_t now)
{
    return (struct scene){view->policy, view->core, now};
}

static void on_stream_changed(void *context, const struct stream_event *event)
{
    struct bridge *bridge = context;
    const struct stream_figures *figures = event->figures;
    char place[32] = "", text[STREAM_TEXT_SIZE];

    bridge->shared->stream_event(bridge->shared->context, bridge, event);
    if (figures->id.vlan)
        snprintf(place, sizeof(place), "vlan %u: ", figures->id.vlan);
    figures_describe(figures, text, sizeof(text));
    if (event->is_first)
        bridge_log(bridge, LEVEL_DEBUG, "%s%s", place, text);
    else
        bridge_log_limited(bridge, &bridge->stream_logs[figures->state],
                           figures->state == STREAM_FLOWING ? LEVEL_INFO : LEVEL_WARNING, "%s%s",
                           place, text);
}

/* A copy that a qdisc refuses is counted by both, so the two counts are not added. */
static void sample_drops(struct bridge *bridge, msec_t now)
{
    const struct port_set *ports = health_listeners(bridge->health);
    uint64_t totals[PORT_COUNT];

    if (!port_set_is_empty(ports) && links_count_drops(bridge->links, ports, totals) != 0)
        return;
    port_set_for_each (port, ports) {
        struct port_counters counters;

        datapath_port_counters(bridge->datapath, port, &counters);
        if (counters.discards[DISCARD_COPY_FAILED] > totals[port])
            totals[port] = counters.discards[DISCARD_COPY_FAILED];
    }
    health_set_drops(bridge->health, totals, now);
    bridge->drops_sampled_at = now;
}

static void on_watch_timer(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct bridge *bridge = context;
    struct port_set newcomers, before = *health_listeners(bridge->health);

    if (!bridge->live || bridge->gone)
        return;
    /* A leave that is already waiting explains a silence. */
    datapath_read_ring(bridge_wake(bridge)->datapath);

    struct bridge_view view = bridge_view(bridge);
    struct scene scene = bridge_scene(&view, clock_now());

    health_poll(bridge->health, &scene);
    newcomers = *health_listeners(bridge->health);
    port_set_remove_all(&newcomers, &before);
    if (!port_set_is_empty(&newcomers) || scene.now >= bridge->drops_sampled_at + MSEC_PER_SECOND)
        sample_drops(bridge, scene.now);
    if (bridge->policy->watch_count == 0)
        evtimer_del(bridge->watch_timer);
}

int bridge_set_watches(struct bridge *bridge)
{
    static const struct timeval interval = {0, HEALTH_POLL_INTERVAL * 1000L};
    int error = datapath_set_watches(bridge->datapath, bridge->policy);

    if (error || bridge->policy->watch_count == 0)
        return error;
    if (!bridge->health)
        bridge->health =
            health_new(datapath_watched_streams(bridge->datapath), on_stream_changed, bridge);
    if (!bridge->watch_timer)
        bridge->watch_timer =
            event_new(bridge->shared->base, -1, EV_PERSIST, on_watch_timer, bridge);
    if (!bridge->health || !bridge->watch_timer || evtimer_add(bridge->watch_timer, &interval) != 0)
        return -ENOMEM;
    return 0;
}

void bridge_watch_group(struct bridge *bridge, unsigned vlan, const struct addr *group)
{
    if (!bridge->health || !policy_watch(bridge->policy, NULL, group))
        return;
    if (vlan == POLICY_DEFAULT_VLAN)
        vlan = links_port(bridge->links, PORT_LOCAL)->pvid;
    health_note_group(bridge->health, vlan, group, clock_now());
}

void bridge_watch_event(struct bridge *bridge, const struct core_event *event)
{
    if (event->kind == EVENT_JOIN || event->kind == EVENT_CHANGE || event->kind == EVENT_LEAVE)
        bridge_watch_group(bridge, event->vlan, event->group);
}
