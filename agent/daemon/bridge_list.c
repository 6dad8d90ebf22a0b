// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Keeps the list of bridges equal to the wanted interfaces. Callbacks only mark it as outdated:
 * bridges are started and freed here, between two turns of the loop. */

#include "daemon/internal.h"
#include "datapath/pins.h"

struct listed_bridge *bridge_list_get(struct daemon *daemon, const char *name)
{
    struct listed_bridge *added, *next = NULL;
    size_t size = strlen(name) + 1;

    for_each_listed (listed, daemon) {
        int order = strcmp(listed->name, name);

        if (order == 0 || (listed->alias && strcmp(listed->alias, name) == 0))
            return listed;
        if (order > 0 && !next)
            next = listed;
    }
    added = calloc(1, sizeof(*added) + size);
    if (added)
        added->bridge = bridge_new(&daemon->shared, memcpy(added->name, name, size), added);
    if (!added || !added->bridge) {
        free(added);
        return NULL;
    }
    if (next)
        TAILQ_INSERT_BEFORE(next, added, link);
    else
        TAILQ_INSERT_TAIL(&daemon->bridges, added, link);
    return added;
}

void bridge_list_remove(struct daemon *daemon, struct listed_bridge *listed, bool hand_over)
{
    bridge_free(listed->bridge, hand_over);
    serve_release_name(daemon, listed);
    TAILQ_REMOVE(&daemon->bridges, listed, link);
    policy_free(listed->next_policy);
    free(listed);
}

static bool is_served(const struct listed_bridge *listed)
{
    return bridge_view(listed->bridge).state == BRIDGE_SERVED;
}

static struct listed_bridge *want(struct daemon *daemon, const char *name)
{
    struct listed_bridge *listed = bridge_list_get(daemon, name);

    if (listed)
        listed->wanted = true;
    else
        log_line(LEVEL_ERROR, "%s: out of memory", name);
    return listed;
}

static void want_if_selected(void *context, const struct candidate *candidate)
{
    struct daemon *daemon = context;
    struct listed_bridge *listed;

    if (!selection_takes(daemon, daemon->policy, candidate->name, candidate->is_bridge))
        return;
    listed = want(daemon, candidate->name);
    /* A new device need not wait out the failures of its predecessor. */
    if (listed && listed->ifindex != candidate->ifindex) {
        listed->ifindex = candidate->ifindex;
        listed->retry_at = listed->retry_delay = 0;
    }
}

static bool mark_orphan(void *context, UNUSED const struct pins *pins, const char *name)
{
    for_each_listed (listed, (struct daemon *)context)
        listed->is_orphan |= strcmp(listed->name, name) == 0;
    return false;
}

static void update(struct daemon *daemon)
{
    struct listed_bridge *listed, *next;
    const char *pattern;

    /* First, because their names and their ports may have passed to others. */
    for (listed = TAILQ_FIRST(&daemon->bridges); listed; listed = next) {
        next = TAILQ_NEXT(listed, link);
        listed->wanted = listed->named = false;
        if (listed->gone)
            bridge_list_remove(daemon, listed, false);
    }
    kernel_each_candidate(daemon->shared.kernel, want_if_selected, daemon);
    for (size_t i = 0; (pattern = selection_pattern(daemon, daemon->policy, i)); i++) {
        if (!selection_is_glob(pattern) && (listed = want(daemon, pattern)))
            listed->named = true;
    }
    if (!daemon->has_sought_orphans)
        pins_search(daemon->options->pin_dir, mark_orphan, daemon);
    daemon->has_sought_orphans = true;
}

/* A first attempt comes before any repeated one. Among those, takeovers come first: they are quick,
 * and `agent-down` applies to a datapath that waits too long. */
static bool comes_before(const struct listed_bridge *a, const struct listed_bridge *b)
{
    return a->retry_at != b->retry_at ? a->retry_at < b->retry_at : a->is_orphan && !b->is_orphan;
}

static bool start_or_stop_one(struct daemon *daemon)
{
    msec_t now = clock_now();

    for_each_listed (listed, daemon) {
        if (!listed->wanted) {
            bool may_have_left_pins = !is_served(listed);

            /* The name that led to it is to be awaited. */
            daemon->list_is_outdated |= listed->alias != NULL;
            bridge_list_remove(daemon, listed, false);
            if (may_have_left_pins)
                daemon_remove_vanished(daemon);
            return true;
        }
    }

    struct listed_bridge *earliest = NULL;

    for_each_listed (listed, daemon) {
        if (listed->retry_at <= now && (!earliest || comes_before(listed, earliest)) &&
            !is_served(listed))
            earliest = listed;
    }
    if (earliest)
        serve_attempt(daemon, earliest);
    return earliest != NULL;
}

bool bridge_list_step(struct daemon *daemon)
{
    const struct listed_bridge *first = TAILQ_FIRST(&daemon->bridges);

    /* An agent of one interface stays with the one that it has, whatever the names become. */
    if (daemon->list_is_outdated && selection_sole_name(daemon) && first && is_served(first))
        daemon->list_is_outdated = false;
    if (daemon->list_is_outdated) {
        daemon->list_is_outdated = false;
        daemon->list_has_work = true;
        update(daemon);
    }
    daemon->list_has_work = daemon->list_has_work && start_or_stop_one(daemon);
    return daemon->list_has_work || daemon->list_is_outdated;
}

void bridge_list_tick(struct daemon *daemon)
{
    for_each_listed (listed, daemon) {
        bridge_tick(listed->bridge);
        /* Nothing announces the end of an interface that is not served. */
        if (!is_served(listed))
            daemon->list_is_outdated = true;
    }
}
