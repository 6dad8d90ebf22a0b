// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What an agent would do on this host. It changes nothing, and attaches nothing. */
#include "cli/doctor.h"
#include "daemon/process.h"
#include "datapath/hooks.h"
#include "datapath/refusal.h"
#include "kernel/links.h"
#include "policy/yaml/load.h"

struct preview {
    struct doctor *doctor;
    unsigned bridges;
};

static void find_diagnostic(void *doctor, const char *path,
                            const struct policy_diagnostic *diagnostic)
{
    doctor_find(doctor, diagnostic->is_error ? SEVERITY_PROBLEM : SEVERITY_NOTE, "policy", NULL,
                "%s:%u: %s", path, diagnostic->line, diagnostic->text);
}

static void find_unmatched(void *doctor, const char *pattern, unsigned line)
{
    doctor_find(doctor, SEVERITY_NOTE, "unused_entry", NULL,
                "No port matches '%s' in the policy's entry on line %u yet.", pattern, line);
}

static void ignore_diagnostic(UNUSED void *context, UNUSED const char *path,
                              UNUSED const struct policy_diagnostic *diagnostic)
{
}

static void preview_policy(struct doctor *doctor, const struct links *links)
{
    const char *path = doctor->invocation.options[OPTION_CONFIG];
    struct policy *policy =
        path ? policy_load(path, links_bridge(links)->name, ignore_diagnostic, NULL) : NULL;
    const char *names[PORT_COUNT];
    size_t count = 0;

    if (!policy)
        return;
    port_set_for_each (number, links_ports(links))
        names[count++] = links_port(links, number)->name;
    policy_each_unmatched(policy, names, count, find_unmatched, doctor);
    policy_free(policy);
}

static void preview_port(struct doctor *doctor, struct links *links, const struct link_port *port)
{
    struct filter_counts filters;

    if (port->offloaded)
        doctor_find(doctor, SEVERITY_NOTE, "switch_chip", NULL,
                    "A switch chip forwards for %s, and rules would not hold in the chip.",
                    port->name);
    if (port->xdp_attached)
        doctor_find(doctor, SEVERITY_NOTE, "other_xdp", NULL,
                    "%s has an XDP program, so an agent would serve it at TC.", port->name);
    if (hooks_kernel_has_tcx(port->ifindex) ||
        links_count_filters(links, port->ifindex, &filters) < 0)
        return;
    if (filters.has_ingress_qdisc || filters.chains[TC_INGRESS].ahead_priority == 1 ||
        filters.chains[TC_EGRESS].ahead_priority == 1)
        doctor_find(doctor, SEVERITY_NOTE, "unguarded_port",
                    "Linux 6.6 and later have no such limit.",
                    "%s has an ingress qdisc or a TC filter at priority 1, which may leave it "
                    "unguarded.",
                    port->name);
}

static void preview_device(struct doctor *doctor, const char *name)
{
    struct failure failure;
    struct links *links = links_snapshot(name, &failure);
    unsigned ports = 0;

    if (!links) {
        doctor_find(doctor, SEVERITY_PROBLEM, "bridge_missing", NULL, "%s.", failure.text);
        return;
    }
    port_set_for_each (number, links_ports(links))
        ports += number != PORT_LOCAL;
    doctor_find(
        doctor, SEVERITY_NOTE, "preview", NULL,
        "'mcsnoop run %s' would attach to %u port%s, and %s.", name, ports, ports == 1 ? "" : "s",
        links_bridge(links)->snooping ? "take over what the kernel's snooping has learned"
                                      : "flood multicast until the hosts have answered a query");
    port_set_for_each (number, links_ports(links))
        preview_port(doctor, links, links_port(links, number));
    preview_policy(doctor, links);
    links_close(links);
}

static void preview_candidate(void *context, const struct candidate *candidate)
{
    struct preview *preview = context;

    if (!candidate->is_bridge)
        return;
    preview->bridges++;
    preview->doctor->invocation.options[OPTION_INTERFACE] = candidate->name;
    preview_device(preview->doctor, candidate->name);
    preview->doctor->invocation.options[OPTION_INTERFACE] = NULL;
}

static void preview_bridges(struct doctor *doctor)
{
    struct preview preview = {doctor, 0};
    struct failure failure;
    struct kernel *kernel = kernel_open(NULL, NULL, NULL, &failure);

    if (!kernel) {
        doctor_find(doctor, SEVERITY_PROBLEM, "kernel", NULL, "%s.", failure.text);
        return;
    }
    kernel_each_candidate(kernel, preview_candidate, &preview);
    kernel_close(kernel);
    if (preview.bridges == 0)
        doctor_find(doctor, SEVERITY_NOTE, "preview", NULL,
                    "This network namespace has no bridge. An agent can also serve a plain "
                    "interface.");
}

void doctor_preview(struct doctor *doctor)
{
    const char *interface = doctor->invocation.options[OPTION_INTERFACE];
    const char *path = doctor->invocation.options[OPTION_CONFIG];
    struct failure failure;

    doctor_find(doctor, SEVERITY_NOTE, "not_running", NULL, "No agent is running.");
    /* Each of these failures has its remedy in its text. */
    if (process_check_kernel(&failure) || refusal_check_kernel(&failure))
        doctor_find(doctor, SEVERITY_PROBLEM, "kernel", NULL, "An agent could not start: %s.",
                    failure.text);
    if (process_check_capabilities(true, &failure))
        doctor_find(doctor, SEVERITY_PROBLEM, "privileges", NULL,
                    "An agent could not start with this command's privileges: %s.", failure.text);
    if (path)
        policy_free(policy_load(path, interface, find_diagnostic, doctor));
    if (interface)
        preview_device(doctor, interface);
    else
        preview_bridges(doctor);
}
