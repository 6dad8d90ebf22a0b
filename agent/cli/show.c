// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `show`, for the lists. */
#include "cli/show.h"

#include "base/discard_text.h"
#include "cli/client.h"
#include "cli/show_proxy.h"
#include "output/rows.h"
#include "output/stream_rows.h"

const struct column interface_column = {"interface", "INTERFACE", CELL_TEXT};

static const struct column bridge_columns[] = {
    {"interface", "INTERFACE", CELL_TEXT},
    {"state", "STATE", CELL_TEXT},
    {"pid", "PID", CELL_NUMBER},
    {"ports", "PORTS", CELL_NUMBER},
    {"groups", "GROUPS", CELL_NUMBER},
    {"filtering", "FILTERING", CELL_TEXT},
    {"fast_path", "FAST-PATH", CELL_TEXT},
    {"error", "NOTE", CELL_TEXT},
    {0},
};

static const struct column port_columns[] = {
    {"port", "PORT", CELL_TEXT},
    {"number", "NUMBER", CELL_NUMBER},
    {"state", "STATE", CELL_TEXT},
    {"hook", "HOOK", CELL_TEXT},
    {"router", "ROUTER", CELL_TEXT},
    {"groups", "GROUPS", CELL_NUMBER},
    {"entries", "ENTRIES", CELL_NUMBER},
    {"hook_note", "NOTE", CELL_TEXT},
    {0},
};

const struct column flow_columns[] = {
    {"vlan", "VLAN", CELL_NUMBER},
    {"group", "GROUP", CELL_TEXT},
    {"source", "SOURCE", CELL_TEXT},
    {"from", "FROM", CELL_TEXT},
    {"packets", "PACKETS", CELL_NUMBER},
    {"bytes", "BYTES", CELL_NUMBER},
    {"packet_rate", "PKT/S", CELL_NUMBER},
    {"byte_rate", "BIT/S", CELL_BIT_RATE},
    {"path", "PATH", CELL_TEXT},
    {"ports", "LISTENERS", CELL_TEXT},
    {"delivered_to", "DELIVERED-TO", CELL_TEXT},
    {0},
};

static const struct column counter_columns[] = {
    {"port", "PORT", CELL_TEXT},
    {"messages", "MESSAGES", CELL_NUMBER},
    {"fast_path", "FAST-PATH", CELL_NUMBER},
    {"slow_path", "SLOW-PATH", CELL_NUMBER},
    {"untracked", "UNTRACKED", CELL_NUMBER},
    {"discarded", "DISCARDED", CELL_NUMBER},
    {"expired", "EXPIRED", CELL_NUMBER},
    {0},
};

static const struct column discard_columns[] = {
    {"port", "PORT", CELL_TEXT},
    {"reason", "DISCARD", CELL_TEXT},
    {"count", "COUNT", CELL_NUMBER},
    {"meaning", "MEANING", CELL_TEXT},
    {0},
};

static const struct column upstream_columns[] = {
    {"vlan", "VLAN", CELL_NUMBER},
    {"group", "GROUP", CELL_TEXT},
    {"mode", "MODE", CELL_TEXT},
    {"sources", "SOURCES", CELL_TEXT},
    {0},
};

static const struct column policy_columns[] = {
    {"vlan", "VLAN", CELL_NUMBER},
    {"port", "PORT", CELL_TEXT},
    {"key", "KEY", CELL_TEXT},
    {"origin", "ORIGIN", CELL_TEXT},
    {"setting", "SETTING", CELL_TEXT},
    {"value", "VALUE", CELL_TEXT},
    {0},
};

static const struct column *const lists[REQUEST_KIND_COUNT] = {
    [REQUEST_PORTS] = port_columns,        [REQUEST_GROUPS] = group_columns,
    [REQUEST_FLOWS] = flow_columns,        [REQUEST_ROUTERS] = router_columns,
    [REQUEST_QUERIER] = querier_columns,   [REQUEST_COUNTERS] = counter_columns,
    [REQUEST_UPSTREAM] = upstream_columns, [REQUEST_BRIDGES] = bridge_columns,
    [REQUEST_POLICY] = policy_columns,     [REQUEST_STREAMS] = stream_columns,
};

struct listing {
    struct table *table;
    bool awaits_heading;
    bool flattens_streams;
};

static bool add_flat_stream(struct table *table, const char *encoded)
{
    json_auto_t *row = json_loads(encoded, 0, NULL);

    return stream_row_flatten(row) && table_add(table, row);
}

static bool add_to_listing(void *context, const char *row)
{
    struct listing *listing = context;
    json_auto_t *heading = NULL;

    if (!listing->awaits_heading)
        return (listing->flattens_streams ? add_flat_stream : table_add_encoded)(listing->table,
                                                                                 row);
    listing->awaits_heading = false;
    heading = json_loads(row, 0, NULL);
    if (spans_bridges(heading))
        table_lead_with(listing->table, &interface_column);
    return heading != NULL;
}

static int show_list(const struct invocation *invocation, enum request_kind kind,
                     struct failure *failure)
{
    struct table *table = table_open(stdout, lists[kind], invocation->json);
    struct listing listing = {table, kind != REQUEST_BRIDGES,
                              kind == REQUEST_STREAMS && !invocation->json};

    if (!table)
        return out_of_memory(failure);
    if (kind == REQUEST_POLICY)
        table_keep_order(table);
    if (client_ask(invocation, kind, add_to_listing, &listing, failure) < 0) {
        table_abandon(table);
        return -1;
    }
    table_close(table);
    return EX_OK;
}

/* Adds the port's total to its row, and a row to `discards` for each reason that has occurred. */
static bool split_discards(json_t *port, json_t *discards)
{
    json_int_t total = 0;

    for (enum discard reason = DISCARD_NONE + 1; reason < DISCARD_COUNT; reason++) {
        json_int_t count = number_of(json_object_get(port, "discards"), discard_name(reason));

        total += count;
        if (count > 0 &&
            json_array_append_new(discards, json_pack("{sO sO ss sI ss}", "interface",
                                                      json_object_get(port, "interface"), "port",
                                                      json_object_get(port, "port"), "reason",
                                                      discard_name(reason), "count", count,
                                                      "meaning", discard_meaning(reason))) < 0)
            return false;
    }
    return json_object_set_new(port, "discarded", json_integer(total)) == 0;
}

static int show_counters_as_text(const struct invocation *invocation, struct failure *failure)
{
    json_auto_t *ports = json_array();
    json_auto_t *discards = json_array();
    const struct column *lead;

    if (client_collect(invocation, REQUEST_COUNTERS, ports, failure) < 0)
        return -1;
    lead = spans_bridges(json_array_get(ports, 0)) ? &interface_column : NULL;
    json_array_remove(ports, 0);
    for (size_t i = 0; i < json_array_size(ports); i++)
        if (!split_discards(json_array_get(ports, i), discards))
            return out_of_memory(failure);
    if (!table_print_led(stdout, lead, counter_columns, ports))
        return out_of_memory(failure);
    if (json_array_size(discards) == 0)
        return EX_OK;
    putchar('\n');
    return table_print_led(stdout, lead, discard_columns, discards) ? EX_OK
                                                                    : out_of_memory(failure);
}

static enum request_kind find_table(const char *name)
{
    enum request_kind kind = 0;

    while (kind < REQUEST_KIND_COUNT &&
           !((lists[kind] || kind == REQUEST_PROXY || kind == REQUEST_STATUS) &&
             strcmp(name, request_kind_name(kind)) == 0))
        kind++;
    return kind;
}

bool show_has_table(const char *name)
{
    return find_table(name) != REQUEST_KIND_COUNT;
}

int command_show(const struct invocation *invocation, struct failure *failure)
{
    const char *what = invocation->operands[0];
    enum request_kind kind = find_table(what);

    if (kind == REQUEST_STATUS)
        return show_status(invocation, failure);
    if (kind == REQUEST_PROXY)
        return show_proxy(invocation, failure);
    if (kind == REQUEST_COUNTERS && !invocation->json)
        return show_counters_as_text(invocation, failure);
    if (kind != REQUEST_KIND_COUNT)
        return show_list(invocation, kind, failure);
    return failure_set(failure, EX_USAGE,
                       "cannot show '%.64s'; choose status, ports, groups, flows, routers, "
                       "querier, counters, streams, upstream, proxy, policy or bridges",
                       what);
}
