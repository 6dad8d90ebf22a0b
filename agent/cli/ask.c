// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The client commands with a short answer, and `monitor`. */
#include <time.h>

#include "cli/client.h"
#include "control/table.h"
#include "policy/policy.h"

static void print_explanation(const json_t *row)
{
    bool has_origin = json_is_string(json_object_get(row, "from"));

    printf("%s -> %s", shown(row, "source").text, shown(row, "group").text);
    if (number_of(row, "vlan") != 0)
        printf(" in VLAN %lld", number_of(row, "vlan"));
    if (has_origin)
        printf(", arriving by %s,", shown(row, "from").text);
    printf(" is %s to %s\n", is_set(row, "delivered") ? "delivered" : "not delivered",
           shown(row, "port").text);
    printf("  because %s.\n", shown(row, "reason").text);
    if (is_set(row, "seen"))
        printf("  The stream has been seen; it now runs at %lld packets a second.\n",
               number_of(row, "packet_rate"));
    else
        puts("  No such stream has been seen lately.");
    if (!has_origin)
        puts("  Add --from PORT to take send rules and port isolation into account.");
}

int command_explain(const struct invocation *invocation, struct failure *failure)
{
    json_auto_t *rows = json_array();

    if (client_collect(invocation, REQUEST_EXPLAIN, rows, failure) < 0)
        return -1;
    if (invocation->json)
        json_print_line(stdout, json_array_get(rows, 0));
    else
        print_explanation(json_array_get(rows, 0));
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

struct monitor {
    bool json;
    bool started;
};

static void print_event(const json_t *event)
{
    double moment = json_number_value(json_object_get(event, "time"));
    msec_t rounded = (msec_t)(moment * MSEC_PER_SECOND + 0.5);
    time_t whole = (time_t)(rounded / MSEC_PER_SECOND);
    char clock_text[16] = "";
    struct tm local;

    if (localtime_r(&whole, &local))
        strftime(clock_text, sizeof(clock_text), "%T", &local);
    printf("%s.%03u  %-14s  %-15s  ", clock_text, (unsigned)(rounded % MSEC_PER_SECOND),
           shown(event, "event").text, shown(event, "port").text);
    if (number_of(event, "vlan") != 0)
        printf("VLAN %lld: ", number_of(event, "vlan"));
    puts(shown(event, "text").text);
}

static bool take_event(void *context, const char *row)
{
    struct monitor *monitor = context;
    json_auto_t *event = NULL;

    if (monitor->started && monitor->json) {
        puts(row);
        return true;
    }
    event = json_loads(row, 0, NULL);
    if (!event)
        return false;
    if (monitor->started)
        print_event(event);
    else
        fprintf(stderr, "mcsnoop: monitoring %s\n", shown(event, "interface").text);
    monitor->started = true;
    return true;
}

int command_monitor(const struct invocation *invocation, struct failure *failure)
{
    struct monitor monitor = {.json = invocation->json};

    return client_ask(invocation, REQUEST_MONITOR, take_event, &monitor, failure);
}
