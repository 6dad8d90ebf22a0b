// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Watched streams in trouble, and joins that get no stream with the likeliest reason. */
#include "cli/doctor.h"
#include "datapath/observe.h"

/* Further joins without a stream are only counted. */
#define JOINS_NAMED 8U

struct evidence {
    struct doctor *doctor;
    json_t *sources; /* by VLAN and group: a list of the sources that arrive */
    json_t *routers; /* by VLAN and family: true, or false once its lack has been told */
    json_t *silent;  /* by VLAN and group: the watched ones that have been told of already */
    size_t starved;
};

struct evidence_key {
    char text[64];
};

static struct evidence_key key_of(const json_t *row, const char *field)
{
    struct evidence_key key;

    snprintf(key.text, sizeof(key.text), "%lld %s", number_of(row, "vlan"), text_of(row, field));
    return key;
}

static void note_router(void *context, const json_t *router)
{
    struct evidence *evidence = context;

    evidence->doctor->out_of_memory |=
        json_object_set_new(evidence->routers, key_of(router, "family").text, json_true()) < 0;
}

static void note_flow(void *context, const json_t *flow)
{
    struct evidence *evidence = context;
    struct evidence_key key = key_of(flow, "group");

    if (!*text_of(flow, "from"))
        return;
    if (!json_object_get(evidence->sources, key.text))
        json_object_set_new(evidence->sources, key.text, json_array());
    evidence->doctor->out_of_memory |=
        json_array_append(json_object_get(evidence->sources, key.text),
                          json_object_get(flow, "source")) < 0;
}

static bool wants(const json_t *membership, const json_t *source)
{
    bool excludes = has_text(membership, "mode", "exclude");
    const json_t *listed = json_object_get(membership, excludes ? "block" : "forward");

    for (size_t i = 0; i < json_array_size(listed); i++)
        if (json_equal(json_array_get(listed, i), source))
            return !excludes;
    return excludes;
}

/* Hosts join discovery groups whether or not anybody speaks there. */
static bool expects_stream(const json_t *membership)
{
    struct addr group;

    return addr_parse(text_of(membership, "group"), &group) == 0 &&
           !datapath_is_discovery_group(group);
}

static void find_no_router(struct evidence *evidence, const json_t *membership)
{
    struct evidence_key key = key_of(membership, "family");

    if (json_object_get(evidence->routers, key.text))
        return;
    json_object_set_new(evidence->routers, key.text, json_false());
    doctor_find(evidence->doctor, SEVERITY_PROBLEM, "no_router",
                "If the streams come from another network, check that its router runs IGMP or MLD, "
                "or give the uplink 'router: always'.",
                "No %s multicast router is known in VLAN %lld.", family_of(membership),
                number_of(membership, "vlan"));
}

static void check_membership(void *context, const json_t *membership)
{
    struct evidence *evidence = context;
    struct evidence_key key = key_of(membership, "group");
    const json_t *sources = json_object_get(evidence->sources, key.text);

    for (size_t i = 0; i < json_array_size(sources); i++)
        if (wants(membership, json_array_get(sources, i)))
            return;
    if (!expects_stream(membership))
        return;
    if (!sources)
        find_no_router(evidence, membership);
    if ((!sources && json_object_get(evidence->silent, key.text)) ||
        evidence->starved++ >= JOINS_NAMED)
        return;
    if (sources)
        doctor_find(evidence->doctor, SEVERITY_PROBLEM, "wrong_source",
                    "Correct the source that the host asks for, or ssm.map.",
                    "%s has joined %s in VLAN %lld, but not for %s, which sends it.",
                    text_of(membership, "port"), text_of(membership, "group"),
                    number_of(membership, "vlan"), json_string_value(json_array_get(sources, 0)));
    else
        doctor_find(evidence->doctor, SEVERITY_PROBLEM, "no_stream",
                    "The fault is upstream: check that the sender runs, and its TTL and VLAN.",
                    "%s has joined %s in VLAN %lld, but no packet for it has arrived lately.",
                    text_of(membership, "port"), text_of(membership, "group"),
                    number_of(membership, "vlan"));
}

static void check_watched(void *context, const json_t *stream)
{
    struct evidence *evidence = context;

    if (!*text_of(stream, "diagnosis"))
        return;
    doctor_find(evidence->doctor, SEVERITY_PROBLEM, "stream_health",
                "'mcsnoop show streams' has the counts.", "%s.", text_of(stream, "diagnosis"));
    if (!has_text(stream, "state", "flowing"))
        evidence->doctor->out_of_memory |=
            json_object_set_new(evidence->silent, key_of(stream, "group").text, json_true()) < 0;
}

int doctor_check_streams(struct doctor *doctor, struct failure *failure)
{
    json_auto_t *sources = json_object();
    json_auto_t *routers = json_object();
    json_auto_t *silent = json_object();
    struct evidence evidence = {doctor, sources, routers, silent, 0};

    if (doctor_ask(doctor, REQUEST_STREAMS, check_watched, &evidence, failure) < 0 ||
        doctor_ask(doctor, REQUEST_ROUTERS, note_router, &evidence, failure) < 0 ||
        doctor_ask(doctor, REQUEST_FLOWS, note_flow, &evidence, failure) < 0 ||
        doctor_ask(doctor, REQUEST_GROUPS, check_membership, &evidence, failure) < 0)
        return -1;
    if (evidence.starved > JOINS_NAMED)
        doctor_find(doctor, SEVERITY_PROBLEM, "no_stream",
                    "Compare 'mcsnoop show groups' with 'mcsnoop show flows'.",
                    "%zu more joins get no stream.", evidence.starved - JOINS_NAMED);
    return 0;
}
