// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reload: whatever can fail is done first, and only then does the new policy take over. */

#include <stdarg.h>

#include "control/control.h"
#include "daemon/internal.h"

struct reporter {
    const char *path;
    policy_report_fn *report; /* may be NULL */
    void *context;
};

static void log_and_report(void *context, const char *path,
                           const struct policy_diagnostic *diagnostic)
{
    const struct reporter *reporter = context;
    enum log_level level = diagnostic->is_error ? LEVEL_ERROR : LEVEL_WARNING;

    if (diagnostic->line)
        log_line(level, "%s:%u:%u: %s", path, diagnostic->line, diagnostic->column,
                 diagnostic->text);
    else
        log_line(level, "%s: %s", path, diagnostic->text);
    if (reporter->report)
        reporter->report(reporter->context, path, diagnostic);
}

PRINTF_LIKE(3, 4)
static void complain(struct reporter *reporter, bool is_error, const char *format, ...)
{
    char text[600];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    log_and_report(reporter, reporter->path, &(struct policy_diagnostic){is_error, 0, 0, text});
}

struct policy *daemon_load_policy(const struct daemon_options *options, policy_report_fn *report,
                                  void *context)
{
    struct policy *policy = options->policy_path
                                ? policy_load(options->policy_path, report, context)
                                : policy_default();

    if (policy && options->force_querier)
        policy_force_querier(policy, options->querier);
    return policy;
}

static void keep_restart_keys(const struct daemon *daemon, struct policy *policy,
                              struct reporter *reporter)
{
    const struct datapath_policy *running = &daemon->policy->datapath;
    static const char text[] =
        "datapath.%s needs a restart (SIGUSR2, then run again) and stays as it is";

    if (policy->datapath.hook != running->hook)
        complain(reporter, false, text, "hook");
    if (policy->datapath.max_entries != running->max_entries)
        complain(reporter, false, text, "max-entries");
    policy->datapath.hook = running->hook;
    policy->datapath.max_entries = running->max_entries;
}

static bool prepare(struct daemon *daemon, const struct policy *policy,
                    struct port_policy ports[PORT_COUNT], struct reporter *reporter)
{
    struct failure failure;
    int error;

    port_set_for_each (number, links_ports(daemon->links)) {
        ports[number] = daemon_port_policy(daemon, policy, links_port(daemon->links, number));
    }
    if (control_set_metrics(daemon->control, policy->metrics_listen, &failure)) {
        complain(reporter, true, "%s", failure.text);
        return false;
    }
    error = datapath_switch_rules(daemon->datapath, links_ports(daemon->links), ports);
    if (error) {
        complain(reporter, true, "cannot write the rules to their map: %s", strerror(-error));
        control_set_metrics(daemon->control, daemon->policy->metrics_listen, &failure);
    }
    return !error;
}

/* Whether the port may have been refused joins that the new policy admits. */
static bool may_admit_more(const struct port_policy *before, const struct port_policy *after)
{
    return before->receive || after->max_groups > before->max_groups ||
           after->max_sources > before->max_sources || after->igmp_rate > before->igmp_rate;
}

static bool treats_joins_alike(const struct policy *a, const struct policy *b)
{
    return a->accept_versions == b->accept_versions &&
           a->require_router_alert == b->require_router_alert &&
           a->require_local_source == b->require_local_source && a->ssm_mapping_count == 0 &&
           b->ssm_mapping_count == 0 && a->ssm_range_count == b->ssm_range_count &&
           (a->ssm_range_count == 0 ||
            memcmp(a->ssm_ranges, b->ssm_ranges, a->ssm_range_count * sizeof(*a->ssm_ranges)) == 0);
}

static void switch_over(struct daemon *daemon, struct policy *policy,
                        const struct port_policy ports[PORT_COUNT])
{
    struct policy *old = daemon->policy;
    bool ask_all = !treats_joins_alike(old, policy);
    struct port_set to_ask = {0};

    daemon->policy = policy;
    daemon->flood_unregistered = (struct port_set){0};
    port_set_for_each (number, links_ports(daemon->links)) {
        port_set_put(&to_ask, number,
                     ask_all || may_admit_more(&daemon->port_policies[number], &ports[number]));
        port_set_put(&daemon->flood_unregistered, number, ports[number].flood_unregistered);
        daemon->port_policies[number] = ports[number];
    }
    core_set_policy(daemon->core, clock_now(), policy);
    port_set_for_each (number, links_ports(daemon->links)) {
        const struct link_port *port = links_port(daemon->links, number);

        if (datapath_set_port(daemon->datapath, port, port, &ports[number]) ||
            (port_set_has(&daemon->in_core, number) && daemon_set_core_port(daemon, port)))
            port_set_put(&daemon->failed, number, true);
    }
    policy_free(old);

    datapath_set_bridge(daemon->datapath, policy->datapath.agent_down);
    daemon_keep_vlans(daemon);
    datapath_flush(daemon->datapath);
    daemon_write_domains(daemon);
    daemon_judge_fast_path(daemon);
    if (!port_set_is_empty(&to_ask))
        core_refresh(daemon->core, clock_now(), CORE_ALL_VLANS, &to_ask);
}

bool daemon_reload(struct daemon *daemon, policy_report_fn *report, void *context)
{
    struct reporter reporter = {daemon->options->policy_path ?: "the default policy", report,
                                context};
    struct port_policy ports[PORT_COUNT] = {0};
    struct policy *policy = daemon_load_policy(daemon->options, log_and_report, &reporter);

    if (!policy || !prepare(daemon, policy, ports, &reporter)) {
        log_line(LEVEL_ERROR, "the reload failed and changed nothing");
        daemon->failed_reloads++;
        policy_free(policy);
        return false;
    }
    if (!daemon->options->policy_path)
        complain(&reporter, false,
                 "the agent was started without a file, so none was read; restart it with -c FILE");
    keep_restart_keys(daemon, policy, &reporter);
    switch_over(daemon, policy, ports);
    daemon->reloads++;
    log_line(LEVEL_INFO, "reloaded %s", reporter.path);
    return true;
}
