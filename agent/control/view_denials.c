// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Denied packets for `monitor`. The programs only count them, so that denying stays cheap and
 * cannot fill the ring. A look finds the ports whose counts rose, and then asks for the verdict on
 * each stream that has arrived since the last look. */
#include "base/discard_text.h"
#include "control/answer.h"
#include "output/rows.h"

#define STREAMS_PER_PORT 4
#define REST_MSEC 5000

static const struct {
    const char *name;
    enum discard reason;
    enum verdict_cause cause;
} rule_lists[DENIAL_KINDS] = {
    [DENIAL_SEND] = {"send", DISCARD_SEND_DENIED, CAUSE_SEND_RULE},
    [DENIAL_RECEIVE] = {"receive", DISCARD_RECEIVE_DENIED, CAUSE_RECEIVE_RULE},
};

bool denials_begin_look(struct denials *denials, msec_t now)
{
    if (now < denials->rests_until)
        return false;
    json_decref(denials->counts_before);
    denials->counts_before = denials->counts;
    denials->counts = json_object();
    denials->since = denials->looked_at;
    denials->looked_at = now;
    return true;
}

void denials_release(struct denials *denials)
{
    json_decref(denials->counts_before);
    json_decref(denials->counts);
}

static void compare_count(struct answer *answer, enum denial_kind kind, unsigned port,
                          uint64_t count)
{
    struct denials *denials = &answer->denials;
    char key[IF_NAMESIZE + 32];

    if (count == 0)
        return;
    snprintf(key, sizeof(key), "%s %u %s", rule_lists[kind].name, port, answer->view.name);
    if (json_object_set_new_nocheck(denials->counts, key, value_count(count)) < 0)
        reply_row(&answer->reply, NULL);
    if (count != (uint64_t)json_integer_value(json_object_get(denials->counts_before, key)))
        port_set_put(&answer->at.denying[kind], port, true);
}

/* `traffic` is NULL if the stream is not known. */
static void list_denial(struct answer *answer, enum denial_kind kind, unsigned port,
                        const struct traffic_view *traffic, unsigned rule_line)
{
    char text[256];

    if (traffic)
        snprintf(text, sizeof(text), "the %s rule at line %u denies packets from %s to %s",
                 rule_lists[kind].name, rule_line, addr_text(&traffic->source).text,
                 addr_text(&traffic->group).text);
    else
        snprintf(text, sizeof(text), "a %s rule denied packets that are of no counted stream",
                 rule_lists[kind].name);
    /* clang-format off */
    answer_row(answer, json_pack("{sf ss so ss? so so so sn s[] ss so sn ss}",
        "time", wall_seconds(),
        "event", "denied",
        "vlan", traffic ? value_count(traffic->vlan) : json_null(),
        "family", traffic ? family_name(addr_family(&traffic->group)) : NULL,
        "port", value_name(port_name(&answer->view, port)),
        "group", value_address(traffic ? &traffic->group : NULL),
        "address", value_address(traffic ? &traffic->source : NULL),
        "mode",
        "sources",
        "reason", discard_name(rule_lists[kind].reason),
        "rule_line", rule_line ? value_count(rule_line) : json_null(),
        "version",
        "text", text));
    /* clang-format on */
    answer->denials.rests_until = answer->now + REST_MSEC;
}

static void list_if_denied(struct answer *answer, enum denial_kind kind, unsigned port,
                           const struct traffic_view *traffic)
{
    const struct flow_question question = {traffic->vlan, traffic->source, traffic->group,
                                           traffic->port};
    struct verdict verdict;

    if (!port_name(&answer->view, port) || (kind == DENIAL_SEND && port != traffic->port))
        return;
    verdict = datapath_explain(answer->view.datapath, &question, port);
    if (verdict.cause != rule_lists[kind].cause)
        return;
    list_denial(answer, kind, port, traffic, verdict.rule_line);
    if (++answer->at.denials_listed[kind][port] == STREAMS_PER_PORT)
        port_set_put(&answer->at.denying[kind], port, false);
}

/* The first look finds counts of any age, and such an event has no group or VLAN to filter by. */
static void list_unexplained(struct answer *answer)
{
    if (!answer->denials.counts_before || answer->request.has_group ||
        answer->request.vlan != REQUEST_NO_VLAN)
        return;
    for (enum denial_kind kind = 0; kind < DENIAL_KINDS; kind++)
        port_set_for_each (port, &answer->at.denying[kind])
            if (answer->at.denials_listed[kind][port] == 0)
                list_denial(answer, kind, port, NULL, 0);
}

static bool compare_next_port(struct answer *answer)
{
    const struct link_port *port = port_next(&answer->view, &answer->at.position);
    struct port_counters counters;

    if (!port || !answer_has_port(answer, port->number))
        return port != NULL;
    datapath_port_counters(answer->view.datapath, port->number, &counters);
    for (enum denial_kind kind = 0; kind < DENIAL_KINDS; kind++)
        compare_count(answer, kind, port->number, counters.discards[rule_lists[kind].reason]);
    return true;
}

bool step_denials(struct answer *answer)
{
    const struct port_set *denying = answer->at.denying;
    struct traffic_view traffic;

    if (answer->at.phase == 0)
        return compare_next_port(answer) || answer_next_phase(answer);
    if (answer->at.position == TRAFFIC_SLOTS ||
        (port_set_is_empty(&denying[DENIAL_SEND]) && port_set_is_empty(&denying[DENIAL_RECEIVE]))) {
        list_unexplained(answer);
        return false;
    }
    if (!next_stream(answer, &traffic) || traffic.silent_since < answer->denials.since)
        return true;
    for (enum denial_kind kind = 0; kind < DENIAL_KINDS; kind++)
        port_set_for_each (port, &denying[kind])
            list_if_denied(answer, kind, port, &traffic);
    return true;
}
