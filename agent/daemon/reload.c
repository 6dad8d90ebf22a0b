// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A reload, in stages. Whatever can fail comes first, so it applies to all bridges or to none.
 * Whatever takes long is the worker's, or is cut into slices, so joins go on meanwhile. */

#include <stdarg.h>
#include <sys/stat.h>

#include "bridge/routing.h"
#include "daemon/internal.h"
#include "datapath/datapath.h"

#define SLICE_MSEC 2

/* A diagnostic, kept until the loop can pass it on. */
struct remark {
    TAILQ_ENTRY(remark) link;
    struct policy_diagnostic diagnostic;
    char strings[]; /* the path, then the text */
};

struct reload {
    void (*next_stage)(struct daemon *daemon, struct reload *reload);
    const struct daemon_options *options;
    struct policy_file file;
    /* The one that is not in force: the new one, and after the switch the former one. */
    struct policy *policy;
    struct rule_set *rules; /* likewise */
    struct datapath_object *object;
    /* cppcheck-suppress unusedStructMember ; the queue macros use it */
    TAILQ_HEAD(remark_queue, remark) remarks;
    bool failed;
};

static const char *shown_path(const struct reload *reload)
{
    return reload->file.path[0] ? reload->file.path : reload->options->policy_path ?: "the default policy";
}

static void keep_remark(void *context, const char *path, const struct policy_diagnostic *diagnostic)
{
    struct reload *reload = context;
    size_t path_size = strlen(path) + 1, text_size = strlen(diagnostic->text) + 1;
    struct remark *remark = malloc(sizeof(*remark) + path_size + text_size);

    reload->failed |= diagnostic->is_error;
    if (!remark)
        return;
    remark->diagnostic = *diagnostic;
    memcpy(remark->strings, path, path_size);
    remark->diagnostic.text = memcpy(remark->strings + path_size, diagnostic->text, text_size);
    TAILQ_INSERT_TAIL(&reload->remarks, remark, link);
}

PRINTF_LIKE(3, 4)
static void complain(struct reload *reload, bool is_error, const char *format, ...)
{
    char text[600];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    keep_remark(reload, shown_path(reload), &(struct policy_diagnostic){is_error, .text = text});
}

/* False if there is none. */
static bool pass_on_remark(struct daemon *daemon, struct reload *reload)
{
    struct remark *remark = TAILQ_FIRST(&reload->remarks);

    if (!remark)
        return false;

    const struct policy_diagnostic *diagnostic = &remark->diagnostic;
    enum log_level level = diagnostic->is_error ? LEVEL_ERROR : LEVEL_WARNING;

    if (diagnostic->line)
        log_line(level, "%s:%u:%u: %s", remark->strings, diagnostic->line, diagnostic->column,
                 diagnostic->text);
    else
        log_line(level, "%s: %s", remark->strings, diagnostic->text);
    control_reload_report(daemon->control, remark->strings, diagnostic);
    TAILQ_REMOVE(&reload->remarks, remark, link);
    free(remark);
    return true;
}

/* A file that has vanished is no wish for the defaults: they would lift every deny rule. Nor is a
 * pipe that has been read to its end. */
static void read_job(void *context)
{
    struct reload *reload = context;
    struct stat info;
    int error;

    reload->file = policy_file_find(reload->options);
    if (!reload->file.path[0])
        complain(reload, true, "%s",
                 reload->options->policy_path
                     ? "there is no such file to read"
                     : "the agent was started without a file; restart it with -c FILE");
    else if (stat(reload->file.path, &info) == 0 && S_ISFIFO(info.st_mode))
        complain(reload, true, "a pipe cannot be read again; restart the agent with a file");
    else
        reload->policy = policy_file_load(&reload->file, reload->options, keep_remark, reload);
    error =
        reload->policy ? datapath_rules_install(reload->object, reload->policy, &reload->rules) : 0;
    if (error)
        complain(reload, true, "cannot write the rules to their map: %s", strerror(-error));
}

static void wait_job(UNUSED void *context)
{
    datapath_wait_for_packets();
}

static void free_job(void *context)
{
    struct reload *reload = context;

    datapath_rules_free(reload->object, reload->rules);
    reload->rules = NULL;
    policy_free(reload->policy);
    reload->policy = NULL;
    process_trim_heap();
}

static void finish(struct daemon *daemon, UNUSED struct reload *reload)
{
    reload_abandon(daemon);
}

static void answer(struct daemon *daemon, struct reload *reload)
{
    if (reload->failed) {
        log_line(LEVEL_ERROR, "the reload failed and changed nothing");
        daemon->failed_reloads++;
    } else {
        log_line(LEVEL_INFO, "reloaded %s", shown_path(reload));
        daemon->reloads++;
    }
    daemon->last_reload_failed = reload->failed;
    control_reload_end(daemon->control, !reload->failed);
    worker_run(daemon->worker, free_job, reload);
    reload->next_stage = finish;
}

/* The answer waits for the bridges that the new policy adds and removes. */
static void await_list(struct daemon *daemon, struct reload *reload)
{
    if (!daemon->list_has_work)
        reload->next_stage = answer;
}

static void end_switch(struct daemon *daemon, struct reload *reload)
{
    datapath_rules_end_switch(daemon->shared.datapath);
    reload->next_stage = await_list;
}

/* One bridge a turn. */
static void apply(struct daemon *daemon, struct reload *reload)
{
    for_each_listed (listed, daemon) {
        if (bridge_apply_policy(listed->bridge))
            return;
    }
    daemon_serve_metrics(daemon);
    if (daemon->metrics_failure.exit_code)
        control_reload_report(daemon->control, shown_path(reload),
                              &(struct policy_diagnostic){.text = daemon->metrics_failure.text});
    worker_run(daemon->worker, wait_job, reload);
    reload->next_stage = end_switch;
}

static void switch_over(struct daemon *daemon, struct reload *reload)
{
    struct policy *former = daemon->policy;

    daemon->policy = reload->policy;
    daemon->policy_file = reload->file;
    reload->policy = former;
    daemon->has_had_proxy |= daemon->policy->proxy.upstream_count > 0;
    routing_set_policy(daemon->shared.routing, daemon->policy);
    reload->rules = datapath_rules_begin_switch(reload->object, reload->rules);
    for_each_listed (listed, daemon) {
        if (listed->next_policy)
            bridge_offer_policy(listed->bridge, listed->next_policy);
        listed->next_policy = NULL;
        listed->retry_at = listed->retry_delay = 0;
    }
    daemon->list_is_outdated = true;
    reload->next_stage = apply;
}

static struct policy *resolve(struct reload *reload, const char *name)
{
    struct failure failure;
    struct policy *policy = policy_file_for_bridge(reload->policy, name, reload->options, &failure);

    if (!policy)
        complain(reload, true, "%s", failure.text);
    return policy;
}

static void check_candidate(void *context, const struct candidate *candidate)
{
    const struct daemon *daemon = context;

    if (selection_takes(daemon, daemon->reload->policy, candidate->name, candidate->is_bridge))
        policy_free(resolve(daemon->reload, candidate->name));
}

static void keep_restart_keys(struct reload *reload, const struct bridge_view *view,
                              struct policy *policy)
{
    unsigned running = view->policy->datapath.max_entries;

    if (policy->datapath.max_entries != running)
        complain(
            reload, false,
            "%s: datapath.max-entries needs a restart (SIGUSR2, then run again) and stays as it is",
            view->name);
    policy->datapath.max_entries = running;
}

/* One bridge a turn. */
static void roll_back(struct daemon *daemon, struct reload *reload)
{
    for_each_listed (listed, daemon) {
        if (listed->next_policy) {
            bridge_keep_policy(listed->bridge);
            policy_free(listed->next_policy);
            listed->next_policy = NULL;
            return;
        }
    }
    reload->next_stage = answer;
}

static void prepare_bridge(struct reload *reload, struct listed_bridge *listed)
{
    struct bridge_view view = bridge_view(listed->bridge);
    int error;

    if (view.state != BRIDGE_SERVED)
        return;
    listed->next_policy = resolve(reload, listed->name);
    if (!listed->next_policy)
        return;
    keep_restart_keys(reload, &view, listed->next_policy);
    error = bridge_prepare_policy(listed->bridge, listed->next_policy);
    if (error)
        complain(reload, true, "%s: cannot write always-flood: %s", view.name, strerror(-error));
}

/* The last chance to fail. Bridges that are started between two slices are found by the next. */
static void prepare(struct daemon *daemon, struct reload *reload)
{
    msec_t end = clock_now() + SLICE_MSEC;

    for_each_listed (listed, daemon) {
        if (listed->next_policy || reload->failed)
            continue;
        prepare_bridge(reload, listed);
        if (listed->next_policy && clock_now() >= end)
            return;
    }
    if (reload->failed)
        reload->next_stage = roll_back;
    else
        switch_over(daemon, reload);
}

/* Each bridge, served already or to be added, needs a sound policy. */
static void check(struct daemon *daemon, struct reload *reload)
{
    if (reload->policy)
        kernel_each_candidate(daemon->shared.kernel, check_candidate, daemon);
    else
        reload->failed = true;
    reload->next_stage = prepare;
}

static void begin(struct daemon *daemon)
{
    struct reload *reload = calloc(1, sizeof(*reload));

    daemon->reload_requested = false;
    control_reload_begin(daemon->control);
    if (!reload) {
        log_line(LEVEL_ERROR, "out of memory for a reload");
        daemon->failed_reloads++;
        daemon->last_reload_failed = true;
        control_reload_end(daemon->control, false);
        return;
    }
    daemon->reload = reload;
    reload->options = daemon->options;
    reload->object = daemon->shared.datapath;
    reload->next_stage = check;
    TAILQ_INIT(&reload->remarks);
    worker_run(daemon->worker, read_job, reload);
}

bool reload_step(struct daemon *daemon)
{
    if (worker_is_busy(daemon->worker) || (!daemon->reload && !daemon->reload_requested))
        return false;
    if (!daemon->reload)
        begin(daemon);
    else if (!pass_on_remark(daemon, daemon->reload))
        daemon->reload->next_stage(daemon, daemon->reload);
    return true;
}

void reload_abandon(struct daemon *daemon)
{
    struct reload *reload = daemon->reload;

    if (!reload)
        return;
    for (struct remark *remark = TAILQ_FIRST(&reload->remarks), *next; remark; remark = next) {
        next = TAILQ_NEXT(remark, link);
        free(remark);
    }
    free(reload->rules); /* the programs may outlive the agent, and still go by them */
    policy_free(reload->policy);
    free(reload);
    daemon->reload = NULL;
}
