// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `show status`. */
#include "cli/client.h"
#include "cli/orphans.h"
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

static void print_unguarded(const json_t *ports)
{
    for (size_t i = 0; i < json_array_size(ports); i++)
        if (is_set(json_array_get(ports, i), "unguarded"))
            printf("Trouble:    %s is unguarded, so its rules may not hold; see its note below\n",
                   shown(json_array_get(ports, i), "port").text);
}

static void print_unmatched(const json_t *names)
{
    for (size_t i = 0; i < json_array_size(names); i++)
        printf("Unused:     no port matches '%s' in the policy's entry on line %lld\n",
               shown(json_array_get(names, i), "match").text,
               number_of(json_array_get(names, i), "line"));
}

static void print_streams(const json_t *totals)
{
    if (number_of(totals, "flowing") + number_of(totals, "stopped") + number_of(totals, "absent"))
        printf("Streams:    %lld flowing, %lld stopped, %lld absent\n",
               number_of(totals, "flowing"), number_of(totals, "stopped"),
               number_of(totals, "absent"));
    print_trouble(totals, "unwatched_packets", "packets of streams past the limit of watch");
    print_trouble(totals, "unwatched_joins", "joins past the limit of watch");
}

static void print_mdb(const json_t *mdb)
{
    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        const json_t *use = json_object_get(mdb, family_name(family));

        printf("MDB, %s:  %s%s\n", family == FAMILY_IPV4 ? "IPv4" : "IPv6",
               is_set(use, "active") ? "the bridge copies by it" : "not in use: ",
               json_is_string(json_object_get(use, "reason")) ? shown(use, "reason").text : "");
    }
}

static void print_remotes(const json_t *port)
{
    const json_t *remotes = json_object_get(port, "remotes");

    if (!json_is_object(remotes))
        return;
    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        const json_t *use = json_object_get(remotes, family_name(family));

        printf("Remotes:    %s, %s: ", shown(port, "port").text,
               family == FAMILY_IPV4 ? "IPv4" : "IPv6");
        if (!is_set(use, "active")) {
            printf("not pruned: %s\n", shown(use, "reason").text);
            continue;
        }
        printf("%lld pruned", number_of(remotes, "count") - number_of(remotes, "unheard"));
        if (number_of(remotes, "unheard") > 0)
            printf(", %lld sent everything until they have been heard",
                   number_of(remotes, "unheard"));
        puts(is_set(remotes, "tagged") ? "; tagged frames go to all" : "");
    }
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
    print_mdb(json_object_get(status, "mdb"));
    for (size_t i = 0; i < json_array_size(json_object_get(status, "ports")); i++)
        print_remotes(json_array_get(json_object_get(status, "ports"), i));
    printf("Table:      %lld groups, %lld memberships, %lld of %lld entries\n",
           number_of(table, "groups"), number_of(table, "memberships"), number_of(table, "entries"),
           number_of(table, "max_entries"));
    print_streams(json_object_get(status, "streams"));
    print_trouble(status, "map_write_failures", "failed map writes, which are retried");
    print_trouble(status, "netlink_overruns", "netlink overruns, repaired by reading all links");
    print_trouble(status, "failed_reloads", "refused reloads");
    if (json_is_string(json_object_get(status, "metrics_error")))
        printf("Trouble:    %s\n", shown(status, "metrics_error").text);
    print_unguarded(json_object_get(status, "ports"));
    print_unmatched(json_object_get(status, "unmatched"));
    return true;
}

static void print_domain_notes(const json_t *domains)
{
    for (size_t i = 0; i < json_array_size(domains); i++) {
        const json_t *domain = json_array_get(domains, i);

        if (is_set(domain, "standing_in"))
            printf("VLAN %lld %s: no querier is heard, so mcsnoop stands in for one\n",
                   number_of(domain, "vlan"), shown(domain, "family").text);
        if (is_set(domain, "older_ssm"))
            printf("VLAN %lld %s: after an older query hosts cannot name sources, so their reports "
                   "for SSM groups get every source\n",
                   number_of(domain, "vlan"), shown(domain, "family").text);
    }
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
    print_domain_notes(domains);
    putchar('\n');
    return table_print(stdout, hook_columns, json_object_get(status, "ports"));
}

int show_status(const struct invocation *invocation, struct failure *failure)
{
    json_auto_t *rows = json_array();
    const json_t *status;

    orphans_report(invocation);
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
