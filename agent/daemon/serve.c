// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* One attempt to serve a listed bridge, and what becomes of it if that fails. */

#include <sys/param.h>

#include "daemon/internal.h"

/* Attempts are made at ticks, so this means the next one. */
#define SHORTEST_DELAY 500
#define LONGEST_DELAY 30000

void serve_release_name(struct daemon *daemon, struct listed_bridge *listed)
{
    if (listed->has_socket && daemon->control)
        control_remove_name(daemon->control, listed->name);
    listed->has_socket = false;
    instance_lock_release(&listed->lock);
}

/* Also for one that is not served, so that `-i NAME` can say why. */
static int claim(struct daemon *daemon, struct listed_bridge *listed, struct failure *failure)
{
    if (instance_lock_take(&listed->lock, daemon->options->run_dir, listed->name, failure))
        return -1;
    if (!listed->has_socket && control_add_name(daemon->control, listed->name, failure))
        return -1;
    listed->has_socket = true;
    return 0;
}

static void fail(struct daemon *daemon, struct listed_bridge *listed, const struct failure *failure)
{
    bool is_news = strcmp(failure->text, listed->failure.text) != 0;

    listed->failure = *failure;
    listed->awaited = false;
    bridge_give_up(listed->bridge, listed->failure.text);
    if (selection_sole_name(daemon)) {
        daemon_fail(daemon, failure);
        return;
    }
    if (is_news)
        log_line(LEVEL_ERROR, "%s: not served, and will be tried again: %s", listed->name,
                 failure->text);
    /* Looking at another agent's lock costs nothing, unlike attaching half of the ports. */
    listed->retry_delay = listed->has_socket
                              ? MIN(2 * listed->retry_delay + SHORTEST_DELAY, LONGEST_DELAY)
                              : SHORTEST_DELAY;
    listed->retry_at = clock_now() + listed->retry_delay;
}

static void await(struct listed_bridge *listed)
{
    if (!listed->awaited)
        log_line(LEVEL_WARNING, "%s: there is no interface of this name; waiting for it",
                 listed->name);
    listed->awaited = true;
    listed->failure = (struct failure){0};
    listed->retry_at = clock_now() + SHORTEST_DELAY;
    bridge_give_up(listed->bridge, NULL);
}

/* Locks, pins and the entries of `bridges` go by the primary name. */
static void follow_alias(struct daemon *daemon, struct listed_bridge *listed, const char *name)
{
    const char *const *given = daemon->options->names;
    struct listed_bridge *primary;
    struct failure failure;

    while (*given && strcmp(*given, listed->name) != 0)
        given++;
    primary = *given ? bridge_list_get(daemon, name) : NULL;
    if (primary && !primary->alias) {
        primary->alias = *given;
        primary->wanted = primary->named = true;
        bridge_list_remove(daemon, listed, false);
        return;
    }
    failure_set(&failure, EX_CONFIG, "this is another name of %s; use that one", name);
    fail(daemon, listed, &failure);
}

static int start(struct daemon *daemon, struct listed_bridge *listed, struct failure *failure)
{
    struct policy *policy =
        policy_file_for_bridge(daemon->policy, listed->name, daemon->options, failure);

    if (!policy || bridge_start(listed->bridge, policy, failure))
        return -1;
    listed->failure = (struct failure){0};
    listed->awaited = false;
    notifier_send(&daemon->notifier, "STATUS=attached");
    return 0;
}

void serve_attempt(struct daemon *daemon, struct listed_bridge *listed)
{
    struct failure failure, obstacle;
    const struct link_bridge *device = bridge_find(listed->bridge, &failure);
    bool is_missing = !device && failure.exit_code == EX_UNAVAILABLE;

    listed->ifindex = device ? device->ifindex : 0;
    if (device && strcmp(device->name, listed->name) != 0)
        follow_alias(daemon, listed, device->name);
    else if (is_missing && (listed->alias || !listed->named))
        listed->wanted = false;
    else if (claim(daemon, listed, &obstacle))
        fail(daemon, listed, &obstacle);
    else if (is_missing)
        await(listed);
    else if (!device || start(daemon, listed, &failure))
        fail(daemon, listed, &failure);
}
