// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "cli/show_proxy.h"

#include "output/table.h"

static const struct column interface_columns[] = {
    {"interface", "INTERFACE", CELL_TEXT},
    {"role", "ROLE", CELL_TEXT},
    {"state", "STATE", CELL_TEXT},
    {"address", "ADDRESS", CELL_TEXT},
    {"version", "IGMP", CELL_NUMBER},
    {"other_querier", "OTHER-QUERIER", CELL_TEXT},
    {"mtu", "MTU", CELL_NUMBER},
    {"source_refused", "REFUSED", CELL_NUMBER},
    {"ttl_expired", "TTL-1", CELL_NUMBER},
    {"too_big", "TOO-BIG", CELL_NUMBER},
    {0},
};

static const struct column join_columns[] = {
    {"group", "GROUP", CELL_TEXT},       {"interface", "JOINED-ON", CELL_TEXT},
    {"ports", "PORTS", CELL_TEXT},       {"upstream", "UPSTREAM", CELL_TEXT},
    {"reported", "REPORTED", CELL_TEXT}, {"arriving", "ARRIVING", CELL_TEXT},
    {"note", "NOTE", CELL_TEXT},         {0},
};

static const struct column stream_columns[] = {
    {"group", "GROUP", CELL_TEXT},         {"source", "SOURCE", CELL_TEXT},
    {"interface", "FROM", CELL_TEXT},      {"to", "TO", CELL_TEXT},
    {"packet_rate", "PKT/S", CELL_NUMBER}, {"cause", "OUTCOME", CELL_TEXT},
    {"remedy", "REMEDY", CELL_TEXT},       {0},
};

static bool sort_row(void *proxy, const char *encoded)
{
    json_auto_t *row = json_loads(encoded, 0, NULL);
    json_t *list = json_object_get(proxy, json_string_value(json_object_get(row, "list")));

    json_object_del(row, "list");
    return json_array_append(list, row) == 0;
}

struct join_key {
    char text[REQUEST_INTERFACE_SIZE];
};

static struct join_key key_of(const json_t *row, const char *interface)
{
    struct join_key key;

    snprintf(key.text, sizeof(key.text), "%.64s %.256s", shown(row, "group").text,
             shown(row, interface).text);
    return key;
}

static bool mark_arriving(const json_t *proxy)
{
    const json_t *streams = json_object_get(proxy, "streams");
    const json_t *groups = json_object_get(proxy, "groups");
    json_auto_t *arriving = json_object();
    int error = 0;

    for (size_t i = 0; i < json_array_size(streams); i++)
        error |= json_object_set_new(arriving, key_of(json_array_get(streams, i), "to").text,
                                     json_true());
    for (size_t i = 0; i < json_array_size(groups); i++) {
        json_t *join = json_array_get(groups, i);

        error |= json_object_set_new(
            join, "arriving", json_boolean(is_set(arriving, key_of(join, "interface").text)));
    }
    return error == 0;
}

json_t *proxy_collect(const struct invocation *invocation, struct failure *failure)
{
    json_auto_t *proxy = json_pack("{sb s[] s[] s[]}", "bypasses_netfilter_forward", true,
                                   "interfaces", "groups", "streams");

    if (proxy && client_ask(invocation, REQUEST_PROXY, sort_row, proxy, failure) < 0)
        return NULL;
    if (proxy && mark_arriving(proxy))
        return json_incref(proxy);
    out_of_memory(failure);
    return NULL;
}

static bool print_list(const struct column *columns, const json_t *rows)
{
    if (json_array_size(rows) == 0)
        return true;

    bool printed = table_print(stdout, columns, rows);

    putchar('\n');
    return printed;
}

int show_proxy(const struct invocation *invocation, struct failure *failure)
{
    json_auto_t *proxy = proxy_collect(invocation, failure);
    const json_t *interfaces = json_object_get(proxy, "interfaces");

    if (!proxy)
        return -1;
    if (invocation->json) {
        json_print_line(stdout, proxy);
        return EX_OK;
    }
    if (json_array_size(interfaces) == 0) {
        puts("The policy has no 'proxy', so nothing is routed.");
        return EX_OK;
    }
    for (size_t i = 0; i < json_array_size(interfaces); i++) {
        json_t *row = json_array_get(interfaces, i);

        json_object_update(row, json_object_get(row, "ipv4"));
    }
    if (!print_list(interface_columns, interfaces) ||
        !print_list(join_columns, json_object_get(proxy, "groups")) ||
        !print_list(stream_columns, json_object_get(proxy, "streams")))
        return out_of_memory(failure);
    puts("Routed streams bypass netfilter's forward chain. Limit them with 'groups', 'sources' and "
         "port rules.");
    return EX_OK;
}

void print_route(const json_t *explanation)
{
    const json_t *route = json_object_get(explanation, "route");

    if (!route)
        return;
    printf("  The route to %s:\n", shown(explanation, "interface").text);
    printf("    joined downstream: %s\n", is_set(route, "joined") ? "yes" : "no");
    if (is_set(route, "reported"))
        printf("    reported upstream: yes, on %s\n", shown(route, "upstream").text);
    else
        printf("    reported upstream: no, because %s\n", shown(route, "note").text);
    if (is_set(route, "arriving"))
        printf("    arriving: yes, from %s by %s\n", shown(route, "source").text,
               shown(route, "from").text);
    else
        puts("    arriving: no");
    if (strcmp(shown(route, "cause").text, "forwarded") == 0)
        puts("    let through: yes");
    else if (json_is_string(json_object_get(route, "cause")))
        printf("    let through: no, because %s\n", shown(route, "reason").text);
    if (number_of(route, "too_big_length"))
        printf("    Packets of %lld bytes were lately too large for this interface.\n",
               number_of(route, "too_big_length"));
    if (json_is_string(json_object_get(route, "remedy")))
        printf("  %s\n", shown(route, "remedy").text);
}
