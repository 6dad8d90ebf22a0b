// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The client commands with a short answer, and `monitor`. */
#include <time.h>

#include "cli/client.h"
#include "cli/show_proxy.h"
#include "output/table.h"
#include "policy/policy.h"

static void print_senders(const json_t *row)
{
    const json_t *senders = json_object_get(row, "senders");

    if (json_array_size(senders) > 0)
        printf("  But %s does arrive from:\n", shown(row, "group").text);
    for (size_t i = 0; i < json_array_size(senders); i++) {
        const json_t *sender = json_array_get(senders, i);

        printf("    %s", shown(sender, "source").text);
        if (number_of(sender, "vlan") != number_of(row, "vlan"))
            printf(" in VLAN %lld", number_of(sender, "vlan"));
        printf(" by %s, at %lld packets a second\n", shown(sender, "from").text,
               number_of(sender, "packet_rate"));
    }
}

static void print_health(const json_t *streams)
{
    for (size_t i = 0; i < json_array_size(streams); i++) {
        const json_t *stream = json_array_get(streams, i);

        if (json_is_string(json_object_get(stream, "diagnosis")))
            printf("  Health: %s.\n", shown(stream, "diagnosis").text);
        else
            printf("  Health: UDP port %lld is flowing, and no loss has shown lately.\n",
                   number_of(stream, "udp_port"));
    }
}

static bool has_source(const json_t *explanation)
{
    return json_is_string(json_object_get(explanation, "source"));
}

static void print_path(const json_t *row)
{
    if (json_is_string(json_object_get(row, "path_reason")))
        printf("  Its path is %s and not xdp, because %s.\n", shown(row, "path").text,
               shown(row, "path_reason").text);
    else if (is_set(row, "seen"))
        printf("  Its path is %s.\n", shown(row, "path").text);
}

static void print_explanation(const json_t *row)
{
    bool has_origin = json_is_string(json_object_get(row, "from"));

    printf("%s -> %s", has_source(row) ? shown(row, "source").text : "any source",
           shown(row, "group").text);
    if (number_of(row, "vlan") != 0)
        printf(" in VLAN %lld", number_of(row, "vlan"));
    if (has_origin)
        printf(", arriving by %s,", shown(row, "from").text);
    printf(" %s to %s\n",
           has_source(row)
               ? (is_set(row, "delivered") ? "is delivered" : "is not delivered")
               : (is_set(row, "delivered") ? "would be delivered" : "would not be delivered"),
           shown(row, "port").text);
    printf("  because %s.\n", shown(row, "reason").text);
    if (is_set(row, "seen"))
        printf("  The stream has been seen; it now runs at %lld packets a second.\n",
               number_of(row, "packet_rate"));
    else if (has_source(row))
        puts("  No such stream has been seen lately.");
    else
        puts("  No such stream has been seen lately, from any source.");
    print_path(row);
    print_health(json_object_get(row, "health"));
    print_senders(row);
    print_route(row);
    if (!has_origin && has_source(row))
        puts("  Add --from PORT to take send rules and port isolation into account.");
}

/* The row without a source is no stream, and so no member of the list. */
static int print_stream_list(const json_t *rows, struct failure *failure)
{
    struct table *table = table_open(stdout, (const struct column[]){{0}}, true);

    if (!table)
        return out_of_memory(failure);
    for (size_t i = 0; i < json_array_size(rows); i++)
        if (has_source(json_array_get(rows, i)))
            table_add(table, json_array_get(rows, i));
    table_close(table);
    return EX_OK;
}

int command_explain(const struct invocation *invocation, struct failure *failure)
{
    json_auto_t *rows = json_array();

    if (client_collect(invocation, REQUEST_EXPLAIN, rows, failure) < 0)
        return -1;
    if (invocation->json && request_means_any(invocation->operands[0]))
        return print_stream_list(rows, failure);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        if (i > 0)
            putchar('\n');
        if (invocation->json)
            json_print_line(stdout, json_array_get(rows, i));
        else
            print_explanation(json_array_get(rows, i));
    }
    return EX_OK;
}

int command_join_or_leave(const struct invocation *invocation, struct failure *failure)
{
    bool joins = strcmp(invocation->command->name, request_kind_name(REQUEST_JOIN)) == 0;
    json_auto_t *rows = json_array();

    if (client_collect(invocation, joins ? REQUEST_JOIN : REQUEST_LEAVE, rows, failure) < 0)
        return -1;
    if (invocation->json)
        json_print_line(stdout, json_array_get(rows, 0));
    return EX_OK;
}

static void print_diagnostic(const json_t *row)
{
    const struct shown text = shown(row, "text");
    const struct policy_diagnostic diagnostic = {
        .is_error = strcmp(shown(row, "severity").text, "error") == 0,
        .line = (unsigned)number_of(row, "line"),
        .column = (unsigned)number_of(row, "column"),
        .text = text.text,
    };

    policy_print_diagnostic(stderr, shown(row, "file").text, &diagnostic);
}

int command_reload(const struct invocation *invocation, struct failure *failure)
{
    json_auto_t *rows = json_array();
    json_auto_t *result = NULL;
    int status = client_collect(invocation, REQUEST_RELOAD, rows, failure);

    for (size_t i = 0; i < json_array_size(rows); i++)
        print_diagnostic(json_array_get(rows, i));
    if (!invocation->json || (status < 0 && failure->exit_code != EX_CONFIG))
        return status;
    result = json_pack("{sb sO}", "reloaded", status == 0, "diagnostics", rows);
    if (!result)
        return out_of_memory(failure);
    json_print_line(stdout, result);
    return status;
}

struct event_printer {
    bool json;
    json_t *heading;
    bool names_bridges; /* once a second bridge has shown */
};

static void print_event(const json_t *event, bool names_bridge)
{
    double moment = json_number_value(json_object_get(event, "time"));
    msec_t rounded = (msec_t)(moment * MSEC_PER_SECOND + 0.5);
    time_t whole = (time_t)(rounded / MSEC_PER_SECOND);
    char clock_text[16] = "";
    struct tm local;

    if (localtime_r(&whole, &local))
        strftime(clock_text, sizeof(clock_text), "%T", &local);
    printf("%s.%03u  %-14s  ", clock_text, (unsigned)(rounded % MSEC_PER_SECOND),
           shown(event, "event").text);
    if (names_bridge)
        printf("%-15s  ", shown(event, "interface").text);
    printf("%-15s  ", shown(event, "port").text);
    if (number_of(event, "vlan") != 0)
        printf("VLAN %lld: ", number_of(event, "vlan"));
    puts(shown(event, "text").text);
}

static bool take_heading(struct event_printer *printer, const char *row)
{
    printer->heading = json_loads(row, 0, NULL);
    if (!printer->heading)
        return false;
    printer->names_bridges = number_of(printer->heading, "bridges") != 1;
    fprintf(stderr, "mcsnoop: monitoring %s\n", heading_subject(printer->heading).text);
    return true;
}

static bool take_event(void *context, const char *row)
{
    struct event_printer *printer = context;
    json_auto_t *event = NULL;
    const json_t *interface;

    if (!printer->heading)
        return take_heading(printer, row);
    if (printer->json) {
        puts(row);
        return true;
    }
    event = json_loads(row, 0, NULL);
    if (!event)
        return false;
    interface = json_object_get(event, "interface");
    if (json_is_string(interface) &&
        !json_equal(interface, json_object_get(printer->heading, "interface")))
        printer->names_bridges = true;
    print_event(event, printer->names_bridges);
    return true;
}

int command_monitor(const struct invocation *invocation, struct failure *failure)
{
    struct event_printer printer = {.json = invocation->json};
    int status = client_ask(invocation, REQUEST_MONITOR, take_event, &printer, failure);

    json_decref(printer.heading);
    return status;
}
