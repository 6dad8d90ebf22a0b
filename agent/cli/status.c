// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `show status`. */
#include "cli/client.h"
#include "cli/show.h"

static const struct column domain_columns[] = {
    {"vlan", "VLAN", CELL_NUMBER},
    {"family", "FAMILY", CELL_TEXT},
    {"state", "STATE", CELL_TEXT},
    {"reason", "WHY", CELL_TEXT},
    {0},
};

static const struct column hook_columns[] = {
    {"port", "PORT", CELL_TEXT},
    {"hook", "HOOK", CELL_TEXT},
    {"hook_note", "NOTE", CELL_TEXT},
    {0},
};

static void print_trouble(const json_t *status, const char *key, const char *meaning)
{
    if (number_of(status, key) > 0)
        printf("Trouble:    %lld %s\n", number_of(status, key), meaning);
}

static bool print_summary(const json_t *status)
{
    const json_t *fast_path = json_object_get(status, "fast_path");
    const json_t *table = json_object_get(status, "table");
    AUTO_FREE char *uptime = cell_text(json_object_get(status, "uptime"), CELL_SECONDS);

    if (!uptime)
        return false;
    printf("mcsnoop %s on %s %s, process %lld, up %s%s\n", shown(status, "version").text,
           shown(status, "kind").text, shown(status, "interface").text, number_of(status, "pid"),
           uptime, is_set(status, "adopted") ? ", took over a running datapath" : "");
    printf("Policy:     %s\n", json_is_string(json_object_get(status, "policy"))
                                   ? shown(status, "policy").text
                                   : "the defaults");
    printf("Datapath:   %s, maps in %s\n", shown(status, "tc").text,
           shown(status, "pin_path").text);
    printf("Fast path:  %s: %s\n", is_set(fast_path, "active") ? "on" : "off",
           shown(fast_path, "reason").text);
    printf("Table:      %lld groups, %lld memberships, %lld of %lld entries\n",
           number_of(table, "groups"), number_of(table, "memberships"), number_of(table, "entries"),
           number_of(table, "max_entries"));
    print_trouble(status, "map_write_failures", "failed map writes, which are retried");
    print_trouble(status, "netlink_overruns", "netlink overruns, repaired by reading all links");
    print_trouble(status, "failed_reloads", "refused reloads");
    return true;
}

static bool print_status(const json_t *status)
{
    const json_t *domains = json_object_get(status, "domains");

    for (size_t i = 0; i < json_array_size(domains); i++) {
        json_t *domain = json_array_get(domains, i);
        const char *state = is_set(domain, "filtering") ? "filtering" : "flooding";

        if (json_object_set_new(domain, "state", json_string(state)) < 0)
            return false;
    }
    if (!print_summary(status))
        return false;
    putchar('\n');
    if (!table_print(stdout, domain_columns, domains))
        return false;
    putchar('\n');
    return table_print(stdout, hook_columns, json_object_get(status, "ports"));
}

int show_status(const struct invocation *invocation, struct failure *failure)
{
    json_auto_t *rows = json_array();
    const json_t *status;

    if (client_collect(invocation, REQUEST_STATUS, rows, failure) < 0)
        return -1;
    status = json_array_get(rows, 0);
    for (size_t i = 1; i < json_array_size(rows); i++) {
        json_t *row = json_array_get(rows, i);
        const char *list = json_object_get(row, "port") ? "ports" : "domains";

        if (json_array_append(json_object_get(status, list), row) < 0)
            return out_of_memory(failure);
    }
    if (invocation->json)
        json_print_line(stdout, status);
    else if (!print_status(status))
        return out_of_memory(failure);
    return EX_OK;
}
