// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `show`, for the lists. */
#include "cli/show.h"

#include "base/discard_text.h"
#include "cli/client.h"
#include "control/rows.h"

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

static const struct column *const lists[REQUEST_KIND_COUNT] = {
    [REQUEST_PORTS] = port_columns,        [REQUEST_GROUPS] = group_columns,
    [REQUEST_FLOWS] = flow_columns,        [REQUEST_ROUTERS] = router_columns,
    [REQUEST_QUERIER] = querier_columns,   [REQUEST_COUNTERS] = counter_columns,
    [REQUEST_UPSTREAM] = upstream_columns,
};

static bool add_to_table(void *table, const char *row)
{
    return table_add_encoded(table, row);
}

static int show_list(const struct invocation *invocation, enum request_kind kind,
                     struct failure *failure)
{
    struct table *table = table_open(stdout, lists[kind], invocation->json);

    if (!table)
        return out_of_memory(failure);
    if (client_ask(invocation, kind, add_to_table, table, failure) < 0) {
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
            json_array_append_new(discards,
                                  json_pack("{sO ss sI ss}", "port", json_object_get(port, "port"),
                                            "reason", discard_name(reason), "count", count,
                                            "meaning", discard_meaning(reason))) < 0)
            return false;
    }
    return json_object_set_new(port, "discarded", json_integer(total)) == 0;
}

static int show_counters_as_text(const struct invocation *invocation, struct failure *failure)
{
    json_auto_t *ports = json_array();
    json_auto_t *discards = json_array();

    if (client_collect(invocation, REQUEST_COUNTERS, ports, failure) < 0)
        return -1;
    for (size_t i = 0; i < json_array_size(ports); i++)
        if (!split_discards(json_array_get(ports, i), discards))
            return out_of_memory(failure);
    if (!table_print(stdout, counter_columns, ports))
        return out_of_memory(failure);
    if (json_array_size(discards) == 0)
        return EX_OK;
    putchar('\n');
    return table_print(stdout, discard_columns, discards) ? EX_OK : out_of_memory(failure);
}

int command_show(const struct invocation *invocation, struct failure *failure)
{
    const char *what = invocation->operands[0];

    for (enum request_kind kind = 0; kind < REQUEST_KIND_COUNT; kind++) {
        if (strcmp(what, request_kind_name(kind)) != 0)
            continue;
        if (kind == REQUEST_STATUS)
            return show_status(invocation, failure);
        if (kind == REQUEST_COUNTERS && !invocation->json)
            return show_counters_as_text(invocation, failure);
        if (lists[kind])
            return show_list(invocation, kind, failure);
    }
    return failure_set(failure, EX_USAGE,
                       "cannot show '%.64s'; choose status, ports, groups, flows, routers, "
                       "querier, counters or upstream",
                       what);
}
