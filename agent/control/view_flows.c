// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `show flows` and `top`: the streams that arrive, and the table's entries. */
#include "control/answer.h"
#include "control/streams.h"
#include "output/rows.h"

#define SOURCES_PER_STEP 32

/* The ports whose memberships want the flow. A NULL source is any that no port names. */
static struct port_set listeners(const struct core_group *group, const struct addr *source)
{
    struct port_set naming = {0};
    struct group_ports ports;

    if (!group)
        return naming;
    core_group_ports(group, &ports);
    if (source)
        core_group_source_ports(group, source, &naming);
    for (size_t i = 0; i < PORT_WORDS; i++)
        naming.words[i] ^= ports.excluding.words[i];
    return naming;
}

struct flow {
    struct traffic_view traffic;
    bool any_source;
    struct port_set listeners;
    struct port_set receivers;
};

static struct flow flow_of_stream(const struct answer *answer, const struct traffic_view *traffic)
{
    const struct flow_question question = {traffic->vlan, traffic->source, traffic->group,
                                           traffic->port};
    struct flow flow = {
        .traffic = *traffic,
        .listeners = listeners(core_find_group(answer->view.core, traffic->vlan, &traffic->group),
                               &traffic->source),
    };

    datapath_receivers(answer->view.datapath, &question, &flow.receivers);
    return flow;
}

static bool flow_has_port(const struct answer *answer, const struct flow *flow)
{
    return answer_has_port(answer, flow->traffic.port) ||
           port_set_has(&flow->listeners, answer->port) ||
           port_set_has(&flow->receivers, answer->port);
}

static void list_flow(struct answer *answer, const struct flow *flow)
{
    const struct traffic_view *traffic = &flow->traffic;
    json_auto_t *row = NULL;

    if (!flow_has_port(answer, flow))
        return;
    /* clang-format off */
    row = json_pack("{si so so ss so so so so so so so ss? ss?}",
        "vlan", traffic->vlan,
        "source", flow->any_source ? json_string("*") : value_address(&traffic->source),
        "group", value_address(&traffic->group),
        "family", family_name(addr_family(&traffic->group)),
        "ports", value_ports(&answer->view, &flow->listeners),
        "from", value_name(port_name(&answer->view, traffic->port)),
        "delivered_to", value_ports(&answer->view, &flow->receivers),
        "packets", value_count(traffic->packets),
        "bytes", value_count(traffic->bytes),
        "packet_rate", value_count(traffic->packet_rate),
        "byte_rate", value_count(traffic->byte_rate),
        "path", traffic->path,
        "path_reason", traffic->path_reason);
    /* clang-format on */
    if (answer->request.kind == REQUEST_TOP &&
        json_object_set_new(row, "health",
                            value_flow_health(&answer->view, answer->now, traffic->vlan,
                                              &traffic->source, &traffic->group, PORT_COUNT)) < 0)
        reply_row(&answer->reply, NULL);
    else
        answer_row(answer, json_incref(row));
}

bool next_stream(struct answer *answer, struct traffic_view *traffic)
{
    return stream_next(&answer->view, &answer->at.position, traffic) &&
           request_has_vlan(&answer->request, traffic->vlan) &&
           request_has_group(&answer->request, &traffic->group);
}

static void list_entry(struct answer *answer, const struct core_group *group,
                       const struct addr *source)
{
    struct flow flow = {
        .traffic = {.vlan = core_group_vlan(group),
                    .group = *core_group_address(group),
                    .port = PORT_COUNT},
        .any_source = !source,
        .listeners = listeners(group, source),
    };
    struct traffic_view listed;

    if (source) {
        if (datapath_traffic_find(answer->view.datapath, flow.traffic.vlan, source,
                                  &flow.traffic.group, &listed))
            return;
        flow.traffic.source = *source;
    } else if (port_set_is_empty(&flow.listeners)) {
        return;
    }
    list_flow(answer, &flow);
}

/* The lowest sources above the last one listed, in order and without repeats. */
struct source_batch {
    const struct group_walk *walk;
    size_t count;
    struct addr sources[SOURCES_PER_STEP + 1];
};

static void offer_source(void *context, unsigned port UNUSED, const struct addr *source)
{
    struct source_batch *batch = context;
    size_t at = batch->count;

    if (batch->walk->has_last_source && addr_compare(source, &batch->walk->last_source) <= 0)
        return;
    while (at > 0 && addr_compare(source, &batch->sources[at - 1]) < 0)
        at--;
    if (at > 0 && addr_equal(source, &batch->sources[at - 1]))
        return;
    memmove(&batch->sources[at + 1], &batch->sources[at], (batch->count - at) * sizeof(*source));
    batch->sources[at] = *source;
    if (batch->count < SOURCES_PER_STEP)
        batch->count++;
}

static bool list_entries(struct answer *answer, const struct core_group *group)
{
    struct source_batch batch = {.walk = &answer->at.walk};

    if (!answer->at.walk.has_last_source)
        list_entry(answer, group, NULL);
    core_group_each_source(group, offer_source, &batch);
    for (size_t i = 0; i < batch.count; i++) {
        list_entry(answer, group, &batch.sources[i]);
        answer->at.walk.has_last_source = true;
        answer->at.walk.last_source = batch.sources[i];
    }
    return batch.count < SOURCES_PER_STEP;
}

static void list_stream(struct answer *answer, const struct traffic_view *traffic)
{
    struct flow flow = flow_of_stream(answer, traffic);

    list_flow(answer, &flow);
}

bool step_flows(struct answer *answer)
{
    struct traffic_view traffic;

    if (answer->at.position == TRAFFIC_SLOTS)
        return walk_groups(answer, list_entries);
    if (next_stream(answer, &traffic))
        list_stream(answer, &traffic);
    return true;
}

static bool is_busier(const struct traffic_view *a, const struct traffic_view *b)
{
    bool a_is_link_scope = addr_is_link_scope_group(&a->group);

    if (a->byte_rate != b->byte_rate)
        return a->byte_rate > b->byte_rate;
    if (a_is_link_scope != addr_is_link_scope_group(&b->group))
        return !a_is_link_scope;
    return a->bytes > b->bytes;
}

static void rank_stream(struct answer *answer, const struct traffic_view *traffic)
{
    struct ranking *ranking = &answer->ranking;
    size_t at = ranking->count;

    if (answer->port != PORT_COUNT) {
        struct flow flow = flow_of_stream(answer, traffic);

        if (!flow_has_port(answer, &flow))
            return;
    }
    ranking->streams++;
    ranking->packet_rate += traffic->packet_rate;
    ranking->byte_rate += traffic->byte_rate;
    for (; at > 0 && is_busier(traffic, &ranking->best[at - 1].traffic); at--)
        if (at < TOP_STREAMS)
            ranking->best[at] = ranking->best[at - 1];
    if (at < TOP_STREAMS)
        ranking->best[at] = (struct ranked_stream){answer->bridge, *traffic};
    if (ranking->count < TOP_STREAMS)
        ranking->count++;
}

bool step_top(struct answer *answer)
{
    struct traffic_view traffic;

    if (next_stream(answer, &traffic))
        rank_stream(answer, &traffic);
    return answer->at.position < TRAFFIC_SLOTS;
}

/* The first row holds the totals. */
bool step_ranking(struct answer *answer)
{
    struct ranking *ranking = &answer->ranking;
    const struct ranked_stream *stream;

    if (!ranking->has_totals) {
        ranking->has_totals = true;
        reply_row(&answer->reply, json_pack("{so so so}", "streams", value_count(ranking->streams),
                                            "packet_rate", value_count(ranking->packet_rate),
                                            "byte_rate", value_count(ranking->byte_rate)));
    }
    if (ranking->listed == ranking->count)
        return false;
    stream = &ranking->best[ranking->listed++];
    answer->port = PORT_COUNT; /* the ranking has applied that filter */
    if (roster_view(&answer->roster, stream->bridge, &answer->view) &&
        answer->view.state == BRIDGE_SERVED)
        list_stream(answer, &stream->traffic);
    return true;
}
