// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `explain`: which flows the question is about, and which others of its group arrive. */
#include "control/answer.h"
#include "control/explain.h"
#include "control/route.h"
#include "control/streams.h"
#include "control/view_remotes.h"
#include "output/rows.h"

#define MAX_SENDERS 16

static int complete_question(struct answer *answer, const struct link_port *port,
                             struct flow_question *question)
{
    const struct request *request = &answer->request;
    const struct bridge_view *view = &answer->view;
    struct failure *failure = &answer->reply.failure;

    *question = (struct flow_question){
        .vlan = request->vlan, .source = request->source, .group = request->group};
    if (!port)
        return no_such_port(view->name, request->port, failure);
    if (!port_find(view, request->from, &question->from))
        return no_such_port(view->name, request->from, failure);
    if (question->vlan != REQUEST_NO_VLAN)
        return 0;
    question->vlan = port->pvid;
    if (question->vlan == 0 && question->from != PORT_COUNT)
        question->vlan = links_port(view->links, question->from)->pvid;
    if (question->vlan == 0 && links_bridge(view->links)->vlan_aware)
        return failure_set(failure, EX_USAGE, "%s has no PVID; say which VLAN with --vlan",
                           port->name);
    return 0;
}

/* `traffic` is NULL for a stream that has not been seen. */
static void list_explanation(struct answer *answer, const struct link_port *port,
                             struct flow_question question, const struct traffic_view *traffic)
{
    const struct bridge_view *view = &answer->view;
    bool has_source = traffic || !answer->request.any_source;
    json_auto_t *row = NULL;

    if (traffic)
        question.source = traffic->source;
    if (traffic && question.from == PORT_COUNT && port_name(view, traffic->port))
        question.from = traffic->port;
    /* clang-format off */
    row = json_pack("{so so so si so sb so ss? ss? so so}",
        "source", value_address(has_source ? &question.source : NULL),
        "group", value_address(&question.group),
        "port", value_name(port->name),
        "vlan", question.vlan,
        "from", value_name(port_name(view, question.from)),
        "seen", traffic != NULL,
        "packet_rate", value_count(traffic ? traffic->packet_rate : 0),
        "path", traffic ? traffic->path : NULL,
        "path_reason", traffic ? traffic->path_reason : NULL,
        "health", value_flow_health(view, answer->now, question.vlan,
                                    has_source ? &question.source : NULL, &question.group,
                                    port->number),
        "senders", !traffic && answer->at.senders ? json_incref(answer->at.senders) : json_array());
    /* clang-format on */
    if (explain_flow(row, view, agent_view(&answer->agent).policy_path, answer->now, &question,
                     port) &&
        explain_remotes(row, answer, &question) &&
        route_explain(row, view, answer->now, &question, !has_source))
        answer_row(answer, json_incref(row));
    else
        reply_row(&answer->reply, NULL);
}

/* Keeps the busiest, in order. */
static void note_sender(struct answer *answer, const struct traffic_view *traffic)
{
    json_t *senders = answer->at.senders ?: json_array();
    size_t at = json_array_size(senders);

    answer->at.senders = senders;
    while (at > 0 &&
           json_integer_value(json_object_get(json_array_get(senders, at - 1), "packet_rate")) <
               (json_int_t)traffic->packet_rate)
        at--;
    if (json_array_insert_new(senders, at,
                              json_pack("{so si so so}", "source", value_address(&traffic->source),
                                        "vlan", traffic->vlan, "from",
                                        value_name(port_name(&answer->view, traffic->port)),
                                        "packet_rate", value_count(traffic->packet_rate))) < 0)
        reply_row(&answer->reply, NULL);
    json_array_remove(senders, MAX_SENDERS);
}

/* For `any`, a row for each stream that arrives, or else one row without a source. */
bool step_explain(struct answer *answer)
{
    const struct link_port *port = links_port(answer->view.links, answer->port);
    bool any_source = answer->request.any_source;
    struct flow_question question;
    struct traffic_view traffic;

    if (complete_question(answer, port, &question) < 0)
        return false;
    if (!any_source && datapath_traffic_find(answer->view.datapath, question.vlan, &question.source,
                                             &question.group, &traffic)) {
        list_explanation(answer, port, question, &traffic);
        return false;
    }
    if (stream_next(&answer->view, &answer->at.position, &traffic) &&
        addr_equal(&traffic.group, &question.group)) {
        if (any_source && traffic.vlan == question.vlan) {
            list_explanation(answer, port, question, &traffic);
            answer->at.has_stream = true;
        } else {
            note_sender(answer, &traffic);
        }
    }
    if (answer->at.position < TRAFFIC_SLOTS)
        return true;
    if (!answer->at.has_stream)
        list_explanation(answer, port, question, NULL);
    return false;
}
