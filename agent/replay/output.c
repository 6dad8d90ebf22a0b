// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The timeline is printed as it happens, so that memory does not grow with the capture. */
#include <assert.h>

#include "base/discard_text.h"
#include "base/escape.h"
#include "output/rows.h"
#include "output/stream_rows.h"
#include "replay/state.h"

#define TIMELINE_FORMAT "%-17s  %4s  %s%s%s\n"
#define COLUMNS_MAX 24

static const struct column counter_columns[] = {
    {"name", "COUNTER", CELL_TEXT},
    {"count", "COUNT", CELL_NUMBER},
    {0},
};

/* For a list whose text form is no table. */
static const struct column no_columns[] = {{0}};

struct listing {
    const struct capture_network *network;
    struct table *table;
};

static struct table *open_list(struct replay *replay, const char *key, const char *title,
                               const struct column *columns)
{
    struct table *table = table_open(stdout, columns, replay->json);

    if (replay->json)
        printf("%s\"%s\": ", strcmp(key, "timeline") == 0 ? "{" : ",", key);
    else
        printf("\n%s\n", title);
    replay->out_of_memory |= table == NULL;
    return table;
}

static void add_row(struct replay *replay, struct table *table, json_t *row)
{
    replay->out_of_memory |= !table || !table_add(table, row);
    json_decref(row);
}

static void add_row_about(struct replay *replay, const char *name, struct table *table, json_t *row)
{
    replay->out_of_memory |=
        json_object_set_new(row, "interface", value_name(*name ? name : NULL)) < 0;
    add_row(replay, table, row);
}

static void add_network_row(const struct capture_network *network, struct table *table, json_t *row)
{
    add_row_about(network->replay, network->name, table, row);
}

/* The columns, led by the interface if the capture has several. `room` holds the result. */
static const struct column *with_interface(const struct replay *replay,
                                           const struct column *columns,
                                           struct column room[COLUMNS_MAX])
{
    if (replay->network_count < 2)
        return columns;
    room[0] = (struct column){"interface", "INTERFACE", CELL_TEXT};
    for (size_t i = 0; columns[i].key; i++) {
        assert(i + 2 < COLUMNS_MAX);
        room[i + 1] = columns[i];
    }
    return room;
}

static void close_list(struct table *table)
{
    if (table)
        table_close(table);
}

void output_begin(struct replay *replay)
{
    if (replay->json)
        replay->timeline = open_list(replay, "timeline", NULL, no_columns);
    else
        printf("Timeline\n%10s  " TIMELINE_FORMAT, "TIME", "PORT", "VLAN", "", "", "EVENT");
}

void output_event(const struct capture_network *network, const struct core_event *event,
                  const char *sender)
{
    struct replay *replay = network->replay;
    double time = (double)(replay->now - CAPTURE_EPOCH) / MSEC_PER_SECOND;
    char text[512], vlan[16], name[ESCAPED_SIZE(NETWORK_NAME_SIZE)];

    if (replay->json) {
        add_network_row(network, replay->timeline, row_event(event, sender, time));
        return;
    }
    core_event_describe(event, text, sizeof(text));
    snprintf(vlan, sizeof(vlan), "%u", event->vlan);
    escape_text(ESCAPE_FOR_DISPLAY, network->name, name, sizeof(name));
    printf("%10.3f  " TIMELINE_FORMAT, time, sender ?: "-", vlan, name, *name ? ": " : "", text);
}

static void list_membership(void *context, const struct membership_view *view)
{
    const struct listing *listing = context;
    const struct capture_network *network = listing->network;

    add_network_row(
        network, listing->table,
        row_group(view, senders_name(&network->senders, view->port), network->replay->now));
}

static void list_group(void *context, const struct core_group *group)
{
    struct listing *listing = context;

    core_group_each_membership(listing->network->core, group, list_membership, listing);
}

static void list_groups(const struct capture_network *network, struct table *table)
{
    struct listing listing = {network, table};
    uint64_t cursor = 0;

    do
        cursor = core_scan_groups(network->core, cursor, list_group, &listing);
    while (cursor != 0);
}

static void list_queriers(const struct capture_network *network, struct table *table)
{
    struct domain_state domain;

    for (unsigned vlan = 0; vlan < VLAN_COUNT; vlan++)
        for (enum family family = 0; family < FAMILY_COUNT; family++)
            if (core_domain(network->core, vlan, family, &domain) &&
                domain.querier.role == ROLE_OTHER)
                add_network_row(network, table,
                                row_querier(&domain, QUERIER_OFF,
                                            senders_name(&network->senders, domain.querier.port),
                                            network->replay->now));
}

static void print_networks(struct replay *replay, const char *key, const char *title,
                           const struct column *columns,
                           void (*list)(const struct capture_network *network, struct table *table))
{
    struct column room[COLUMNS_MAX] = {0};
    struct table *table = open_list(replay, key, title, with_interface(replay, columns, room));

    for (size_t i = 0; i < replay->network_count; i++)
        list(replay->networks[i], table);
    close_list(table);
}

static bool streams_span_networks(const struct replay *replay)
{
    for (size_t i = 1; i < replay->stream_count; i++)
        if (strcmp(replay->streams[i]->network, replay->streams[0]->network) != 0)
            return true;
    return false;
}

static void print_streams(struct replay *replay)
{
    static const struct column interface = {"interface", "INTERFACE", CELL_TEXT};
    struct table *table;

    if (!replay->json && replay->stream_count == 0)
        return;
    table = open_list(replay, "streams", "Streams", stream_columns);
    if (table && (replay->network_count > 1 || streams_span_networks(replay)))
        table_lead_with(table, &interface);
    for (size_t i = 0; i < replay->stream_count; i++) {
        struct stream_figures figures;
        json_t *row;

        streams_derive(replay, replay->streams[i], &figures);
        row = row_stream(&figures);
        replay->out_of_memory |= !replay->json && !stream_row_flatten(row);
        add_row_about(replay, replay->streams[i]->network, table, row);
    }
    close_list(table);
}

static json_t *counters_object(const struct replay_counters *counters)
{
    json_auto_t *discards = json_object();

    for (enum discard reason = DISCARD_NONE + 1; reason < DISCARD_COUNT; reason++)
        if (json_object_set_new(discards, discard_name(reason),
                                value_count(counters->discards[reason])) < 0)
            return NULL;
    /* clang-format off */
    return json_pack("{so so so so so so so so so sO}",
        "packets", value_count(counters->packets),
        "messages", value_count(counters->messages),
        "other_packets", value_count(counters->other_packets),
        "skipped_snap_length", value_count(counters->skipped_snap_length),
        "skipped_senders", value_count(counters->skipped_senders),
        "skipped_networks", value_count(counters->skipped_networks),
        "skipped_streams", value_count(counters->skipped_streams),
        "skipped_link_type", value_count(counters->skipped_link_type),
        "clock_jumps", value_count(counters->clock_jumps),
        "discards", discards);
    /* clang-format on */
}

static void list_counts(struct replay *replay, struct table *table, const char *prefix,
                        json_t *counts)
{
    const char *name;
    json_t *count;

    json_object_foreach (counts, name, count)
        if (json_integer_value(count) > 0)
            add_row(replay, table, json_pack("{ss+ sO}", "name", prefix, name, "count", count));
}

static void print_counters(struct replay *replay)
{
    json_auto_t *counters = counters_object(&replay->counters);

    replay->out_of_memory |= counters == NULL;
    if (replay->json) {
        printf(",\"counters\": ");
        json_print_line(stdout, counters);
        return;
    }

    struct table *table = open_list(replay, NULL, "Counters", counter_columns);

    list_counts(replay, table, "", counters);
    list_counts(replay, table, "discarded: ", json_object_get(counters, "discards"));
    close_list(table);
}

static void print_finding(const json_t *finding)
{
    json_int_t vlan = json_integer_value(json_object_get(finding, "vlan"));
    json_int_t count = json_integer_value(json_object_get(finding, "count"));
    AUTO_FREE char *text = cell_text(json_object_get(finding, "text"), CELL_TEXT);
    const json_t *interface = json_object_get(finding, "interface");
    AUTO_FREE char *name = json_is_string(interface) ? cell_text(interface, CELL_TEXT) : NULL;

    printf("- At %.3f s", json_number_value(json_object_get(finding, "time")));
    if (name)
        printf(" on %s", name);
    if (vlan > 0)
        printf(" in VLAN %" JSON_INTEGER_FORMAT, vlan);
    if (count > 1)
        printf(" (%" JSON_INTEGER_FORMAT " times in all)", count);
    printf(": %s\n", text ? text : "");
}

static void print_findings(struct replay *replay)
{
    struct table *table = open_list(replay, "findings", "Findings", no_columns);
    const char *key;
    json_t *finding;

    json_object_foreach (replay->findings, key, finding) {
        if (replay->json)
            add_row(replay, table, json_incref(finding));
        else
            print_finding(finding);
    }
    if (!replay->json && json_object_size(replay->findings) == 0)
        puts("None.");
    close_list(table);
}

void output_end(struct replay *replay)
{
    close_list(replay->timeline);
    print_networks(replay, "groups", "Groups", group_columns, list_groups);
    print_networks(replay, "queriers", "Queriers", querier_columns, list_queriers);
    print_streams(replay);
    print_counters(replay);
    print_findings(replay);
    if (replay->json)
        puts("}");
}
