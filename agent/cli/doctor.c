// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "cli/doctor.h"

#include <stdarg.h>

#include "cli/locate.h"
#include "cli/orphans.h"
#include "output/rows.h"

#define PROBLEMS_FOUND 1

void doctor_find(struct doctor *doctor, enum severity severity, const char *name,
                 const char *remedy, const char *format, ...)
{
    const char *interface = doctor->invocation.options[OPTION_INTERFACE];
    char text[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    /* clang-format off */
    doctor->out_of_memory |= json_array_append_new(doctor->findings, json_pack("{ss ss so so so}",
        "severity", severity == SEVERITY_PROBLEM ? "problem" : "note",
        "finding", name,
        "interface", interface ? value_name(interface) : json_null(),
        "text", value_text(text),
        "remedy", value_text(remedy))) < 0;
    /* clang-format on */
}

struct listing {
    void (*visit)(void *context, const json_t *row);
    void *context;
};

static bool take_row(void *context, const char *encoded)
{
    const struct listing *listing = context;
    json_auto_t *row = json_loads(encoded, 0, NULL);

    if (row && !json_object_get(row, "bridges"))
        listing->visit(listing->context, row);
    return row != NULL;
}

int doctor_ask(struct doctor *doctor, enum request_kind kind,
               void (*visit)(void *context, const json_t *row), void *context,
               struct failure *failure)
{
    return client_ask(&doctor->invocation, kind, take_row, &(struct listing){visit, context},
                      failure);
}

static void find_orphan(void *context, const char *interface)
{
    struct doctor *doctor = context;
    const char *asked = doctor->invocation.options[OPTION_INTERFACE];

    doctor->invocation.options[OPTION_INTERFACE] = interface;
    doctor_find(doctor, SEVERITY_PROBLEM, "no_agent",
                "Start the agent again, or restore the bridge with 'mcsnoop detach'.",
                "The datapath runs without an agent. Its deny rules still apply, and new ports get "
                "none.");
    doctor->invocation.options[OPTION_INTERFACE] = asked;
}

static void keep_row(void *rows, const json_t *row)
{
    json_array_append_new(rows, json_deep_copy(row));
}

/* The reverse of value_name: JSON writes a byte that is not UTF-8 as \xNN. */
static void restore_name(const char *shown_name, char name[REQUEST_INTERFACE_SIZE])
{
    size_t length = 0;

    for (const char *at = shown_name; *at && length + 1 < REQUEST_INTERFACE_SIZE; at++) {
        if (at[0] == '\\' && at[1] == 'x' && strspn(at + 2, "0123456789abcdefABCDEF") >= 2) {
            name[length++] = (char)strtoul((const char[]){at[2], at[3], '\0'}, NULL, 16);
            at += 3;
        } else {
            name[length++] = *at;
        }
    }
    name[length] = '\0';
}

static void check_listed(struct doctor *doctor, const json_t *bridge, json_int_t *agent)
{
    struct failure failure;

    if (has_text(bridge, "state", "failed")) {
        doctor_find(doctor, SEVERITY_PROBLEM, "bridge_failed",
                    "Remove the cause; the agent tries again by itself.", "It is not served: %s.",
                    text_of(bridge, "error"));
    } else if (has_text(bridge, "state", "waiting")) {
        doctor_find(doctor, SEVERITY_PROBLEM, "bridge_missing",
                    "Create it, or correct its name in the policy or on the command line.",
                    "The agent waits for an interface of this name.");
    } else {
        int is_of_proxy = doctor_check_proxy(doctor, &failure);

        if (is_of_proxy < 0 ||
            doctor_check_bridge(doctor, *agent != number_of(bridge, "pid"), &failure) < 0 ||
            (!is_of_proxy && doctor_check_streams(doctor, &failure) < 0))
            doctor_find(doctor, SEVERITY_PROBLEM, "no_answer", "Run doctor again.",
                        "It could not be examined: %s.", failure.text);
        *agent = number_of(bridge, "pid");
    }
}

static int check_agents(struct doctor *doctor, struct failure *failure)
{
    const char *asked = doctor->invocation.options[OPTION_INTERFACE];
    json_auto_t *bridges = json_array();
    char name[REQUEST_INTERFACE_SIZE];
    json_int_t agent = 0;

    if (doctor_ask(doctor, REQUEST_BRIDGES, keep_row, bridges, failure) < 0) {
        if (failure->exit_code == EX_USAGE || failure->exit_code == EX_NOPERM)
            return -1;
        if (agents_are_absent(&doctor->invocation))
            doctor_preview(doctor);
        else
            doctor_find(doctor, SEVERITY_PROBLEM, "no_answer", NULL, "%s.", failure->text);
        return 0;
    }
    if (json_array_size(bridges) == 0)
        doctor_find(doctor, SEVERITY_PROBLEM, "no_bridge",
                    "Name the bridges under 'bridges' in the policy, and reload.",
                    "The agent runs, but serves no bridge.");
    doctor->invocation.options[OPTION_INTERFACE] = name;
    for (size_t i = 0; i < json_array_size(bridges); i++) {
        restore_name(text_of(json_array_get(bridges, i), "interface"), name);
        check_listed(doctor, json_array_get(bridges, i), &agent);
    }
    doctor->invocation.options[OPTION_INTERFACE] = asked;
    return 0;
}

/* Returns how many there are. */
static size_t print_findings(const json_t *findings, const char *severity, bool as_text)
{
    size_t count = 0;

    for (size_t i = 0; i < json_array_size(findings); i++) {
        const json_t *finding = json_array_get(findings, i);
        bool is_named = *text_of(finding, "interface");

        if (!has_text(finding, "severity", severity))
            continue;
        count++;
        if (!as_text)
            continue;
        printf("%s: %s%s%s\n", severity, is_named ? shown(finding, "interface").text : "",
               is_named ? ": " : "", shown(finding, "text").text);
        if (*text_of(finding, "remedy"))
            printf("    %s\n", shown(finding, "remedy").text);
    }
    return count;
}

int command_doctor(const struct invocation *invocation, struct failure *failure)
{
    json_auto_t *findings = json_array();
    struct doctor doctor = {.invocation = *invocation, .findings = findings};
    size_t problems;

    orphans_each(invocation, find_orphan, &doctor);
    if (check_agents(&doctor, failure) < 0)
        return -1;
    if (doctor.out_of_memory)
        return out_of_memory(failure);
    problems = print_findings(findings, "problem", !invocation->json);
    print_findings(findings, "note", !invocation->json);
    if (invocation->json)
        json_print_line(stdout, findings);
    else if (problems == 0)
        puts("No problem found.");
    return problems > 0 ? PROBLEMS_FOUND : EX_OK;
}
