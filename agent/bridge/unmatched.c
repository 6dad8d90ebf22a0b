// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The names in the policy that match no port, so that their settings and rules do nothing. */
#include "bridge/internal.h"

#define NAMES_LOGGED 5

struct unmatched_log {
    const struct bridge *bridge;
    unsigned count;
    bool hid_a_name; /* and not only globs */
};

static void each_unmatched(const struct policy *policy, const struct links *links,
                           void (*visit)(void *context, const char *pattern, unsigned line),
                           void *context)
{
    const char *names[PORT_COUNT];
    size_t count = 0;

    port_set_for_each (number, links_ports(links)) {
        const struct link_port *port = links_port(links, number);

        if (port->kind != PORT_KIND_STACK) /* which no entry applies to */
            names[count++] = port->name;
    }
    policy_each_unmatched(policy, names, count, visit, context);
}

void bridge_each_unmatched(const struct bridge_view *view,
                           void (*visit)(void *context, const char *pattern, unsigned line),
                           void *context)
{
    each_unmatched(view->policy, view->links, visit, context);
}

/* A glob is often meant for ports that come later, such as those of guests. */
static void log_name(void *context, const char *pattern, unsigned line)
{
    struct unmatched_log *log = context;

    if (++log->count <= NAMES_LOGGED)
        bridge_log(log->bridge, policy_pattern_is_glob(pattern) ? LEVEL_INFO : LEVEL_WARNING,
                   "no port matches '%s' in the policy's entry on line %u", pattern, line);
    else
        log->hid_a_name |= !policy_pattern_is_glob(pattern);
}

void bridge_log_unmatched(const struct bridge *bridge)
{
    struct unmatched_log log = {.bridge = bridge};

    each_unmatched(bridge->policy, bridge->links, log_name, &log);
    if (log.count > NAMES_LOGGED)
        bridge_log(bridge, log.hid_a_name ? LEVEL_WARNING : LEVEL_INFO,
                   "%u more names in the policy match no port; see show status",
                   log.count - NAMES_LOGGED);
}
