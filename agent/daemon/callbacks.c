// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the bridges tell the daemon, and what the control layer asks of it. */

#include "daemon/internal.h"

static void on_event(void *context, const struct bridge *bridge, const struct core_event *event)
{
    struct daemon *daemon = context;

    if (daemon->control)
        control_publish(daemon->control, bridge, event);
}

static void on_stream_event(void *context, const struct bridge *bridge,
                            const struct stream_event *event)
{
    struct daemon *daemon = context;

    if (daemon->control)
        control_publish_stream(daemon->control, bridge, event);
}

static void on_bridge_gone(void *context, struct bridge *bridge)
{
    struct daemon *daemon = context;
    struct listed_bridge *listed = bridge_owner(bridge);
    struct failure failure;

    if (selection_sole_name(daemon)) {
        /* Under --wait, a service manager is to start it again. */
        failure_set(&failure, daemon->options->waits ? EX_TEMPFAIL : EX_UNAVAILABLE,
                    "%s is gone, or has become a port; start again when it is back",
                    bridge_view(bridge).name);
        daemon_fail(daemon, &failure);
    } else {
        log_line(LEVEL_INFO, "%s: gone, or has become a port", listed->name);
        listed->gone = daemon->list_is_outdated = true;
    }
}

/* Among many, it is another bridge now, with the policy of its new name if that is wanted. */
static void on_bridge_renamed(void *context, struct bridge *bridge, const char *former_name)
{
    struct daemon *daemon = context;
    struct listed_bridge *listed = bridge_owner(bridge);

    if (selection_sole_name(daemon)) {
        log_limited(&daemon->rename_log, LEVEL_WARNING,
                    "%s is now called %s; -i and the pinned maps follow at the next start",
                    former_name, bridge_view(bridge).name);
    } else {
        log_line(LEVEL_INFO, "%s: now called %s", former_name, bridge_view(bridge).name);
        listed->gone = daemon->list_is_outdated = true;
    }
}

/* The list and the policy stay as they are: only run_loop changes those, between its turns. */
static void run_one_turn(void *context)
{
    event_base_loop(((struct daemon *)context)->shared.base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
}

struct bridge_shared daemon_bridge_callbacks(struct daemon *daemon)
{
    return (struct bridge_shared){.storage = &daemon->storage,
                                  .event = on_event,
                                  .stream_event = on_stream_event,
                                  .gone = on_bridge_gone,
                                  .renamed = on_bridge_renamed,
                                  .pause = selection_sole_name(daemon) ? NULL : run_one_turn,
                                  .context = daemon};
}

static struct agent_view view_agent(void *context)
{
    const struct daemon *daemon = context;

    return (struct agent_view){
        .policy_path = policy_file_path(&daemon->policy_file),
        .metrics_error = daemon->metrics_failure.exit_code ? daemon->metrics_failure.text : NULL,
        .reloads = daemon->reloads,
        .failed_reloads = daemon->failed_reloads,
        .last_reload_failed = daemon->last_reload_failed,
    };
}

static struct bridge *next_bridge(void *context, struct bridge *after)
{
    const struct daemon *daemon = context;
    const struct listed_bridge *before = after ? bridge_owner(after) : NULL;
    const struct listed_bridge *next =
        before ? TAILQ_NEXT(before, link) : TAILQ_FIRST(&daemon->bridges);

    return next ? next->bridge : NULL;
}

static void request_reload(void *context)
{
    ((struct daemon *)context)->reload_requested = true;
}

const struct agent_callbacks daemon_agent_callbacks = {view_agent, next_bridge, request_reload};
