// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `show streams`, and what `top`, `explain`, `monitor` and `show status` say of health. */
#include "control/answer.h"
#include "control/streams.h"
#include "datapath/watches.h"
#include "output/rows.h"
#include "output/stream_rows.h"

/* Keeps a step short when a flow uses very many UDP ports. */
#define STREAMS_PER_FLOW 16

/* `dropping` gets the names of those that are. */
static json_t *value_listeners(const struct bridge_view *view, const struct port_set *ports,
                               msec_t now, char *dropping, size_t size)
{
    json_auto_t *list = json_array();

    port_set_for_each (port, ports) {
        struct port_health health = health_of_port(view->health, port, now);
        const char *name = port_name(view, port);

        if (!name)
            continue;
        if (health.is_dropping)
            append_name(dropping, size, name);
        if (json_array_append_new(list, json_pack("{so so sb}", "port", value_name(name), "drops",
                                                  value_count(health.drops), "dropping",
                                                  health.is_dropping)) < 0)
            return NULL;
    }
    return json_incref(list);
}

static json_t *value_history(const struct stream_report *report)
{
    json_auto_t *list = json_array();

    for (size_t i = 0; i < report->history_count; i++)
        if (json_array_append_new(list, value_count(report->history[i])) < 0)
            return NULL;
    return json_incref(list);
}

static json_t *value_diagnosis(const struct stream_report *report, const char *from,
                               const char *dropping)
{
    char subject[STREAM_TEXT_SIZE], upstream[96] = "", text[2 * STREAM_TEXT_SIZE];

    if (report->figures.state != STREAM_FLOWING) {
        figures_describe(&report->figures, subject, sizeof(subject));
        snprintf(text, sizeof(text), "%s; look upstream, at the sender and the routers", subject);
        return value_text(text);
    }
    if (!report->lost_upstream && !*dropping)
        return json_null();
    figures_name(&report->figures, subject, sizeof(subject));
    if (report->lost_upstream)
        snprintf(upstream, sizeof(upstream), "loses packets upstream, before it arrives by %s",
                 from ?: "its port");
    snprintf(text, sizeof(text), "%s %s%s%s", subject,
             *upstream ? upstream : "shows no loss on arrival",
             !*dropping  ? ""
             : *upstream ? ", and packets are dropped on the way out of "
                         : ", but packets are dropped on the way out of ",
             dropping);
    return value_text(text);
}

static json_t *row_report(const struct bridge_view *view, const struct stream_report *report,
                          msec_t now)
{
    static const char *const places[2][2] = {{NULL, "port"}, {"upstream", "both"}};
    const char *from = port_name(view, report->from);
    json_auto_t *row = row_stream(&report->figures);
    char dropping[128] = "";
    json_t *listeners = value_listeners(view, &report->listeners, now, dropping, sizeof(dropping));

    /* clang-format off */
    if (json_object_update_new(row, json_pack("{so so ss? so so}",
            "from", value_name(from),
            "listeners", listeners,
            "loss", places[report->lost_upstream][*dropping != '\0'],
            "diagnosis", value_diagnosis(report, from, dropping),
            "history", value_history(report))) < 0)
        return NULL;
    /* clang-format on */
    return json_incref(row);
}

bool step_streams(struct answer *answer)
{
    const struct request *request = &answer->request;
    struct scene scene = bridge_scene(&answer->view, answer->now);
    struct stream_report report;

    if (!health_next(answer->view.health, &scene, request->has_group ? &request->group : NULL,
                     &answer->at.position, &report))
        return false;
    if (request_has_vlan(request, report.figures.id.vlan) &&
        (answer_has_port(answer, report.from) || port_set_has(&report.listeners, answer->port)))
        answer_row(answer, row_report(&answer->view, &report, answer->now));
    return true;
}

json_t *value_flow_health(const struct bridge_view *view, msec_t now, unsigned vlan,
                          const struct addr *source, const struct addr *group, unsigned port)
{
    struct scene scene = bridge_scene(view, now);
    json_auto_t *list = json_array();
    struct stream_report report;
    const struct stream_id *id = &report.figures.id;

    for (unsigned position = 0; json_array_size(list) < STREAMS_PER_FLOW &&
                                health_next(view->health, &scene, group, &position, &report);) {
        if (id->vlan != vlan ||
            (source && !addr_equal(&id->source, source) && !addr_is_unspecified(&id->source)))
            continue;
        if (port < PORT_COUNT)
            report.listeners =
                port_set_has(&report.listeners, port) ? port_set_of(port) : (struct port_set){0};
        if (json_array_append_new(list, row_report(view, &report, now)) < 0)
            return NULL;
    }
    return json_incref(list);
}

json_t *value_stream_totals(const struct bridge_view *view)
{
    struct health_totals totals = health_totals(view->health);

    /* clang-format off */
    return json_pack("{so so so so so}",
        "flowing", value_count(totals.by_state[STREAM_FLOWING]),
        "stopped", value_count(totals.by_state[STREAM_STOPPED]),
        "absent", value_count(totals.by_state[STREAM_ABSENT]),
        "unwatched_packets", value_count(datapath_unwatched_packets(view->datapath)),
        "unwatched_joins", value_count(totals.unwatched_joins));
    /* clang-format on */
}

/* It has every key that the protocol's events have. */
json_t *row_stream_event(const struct stream_event *event, const char *port, double time)
{
    const struct stream_figures *figures = event->figures;
    json_auto_t *stream = row_stream(figures);
    char text[STREAM_TEXT_SIZE];

    figures_describe(figures, text, sizeof(text));
    /* clang-format off */
    return json_pack("{sf ss+ si ss so so sO sn s[] sn sn sn so sO sO sO sO}",
        "time", time,
        "event", "stream_", stream_state_name(figures->state),
        "vlan", figures->id.vlan,
        "family", family_name(addr_family(&figures->id.group)),
        "port", value_name(port),
        "group", value_address(&figures->id.group),
        "address", json_object_get(stream, "source"),
        "mode", "sources", "reason", "rule_line", "version",
        "text", value_text(text),
        "source", json_object_get(stream, "source"),
        "udp_port", json_object_get(stream, "udp_port"),
        "name", json_object_get(stream, "name"),
        "state", json_object_get(stream, "state"));
    /* clang-format on */
}
