// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the control layer needs of the daemon. */
#pragma once

#include "bridge/view.h"

struct agent_view {
    const char *policy_path;   /* of the file in use; NULL for the defaults */
    const char *metrics_error; /* why metrics.listen is not served, or NULL */
    uint64_t reloads, failed_reloads;
    bool last_reload_failed;
};

struct agent_callbacks {
    struct agent_view (*view)(void *context);
    /* Every bridge, in any order and any state. NULL stands before the first and after the last. */
    struct bridge *(*next_bridge)(void *context, struct bridge *after);
    /* Asks for a reload that begins during this call or later; see control_reload_begin. */
    void (*request_reload)(void *context);
};

struct agent {
    const struct agent_callbacks *callbacks;
    void *context;
};

static inline struct agent_view agent_view(const struct agent *agent)
{
    return agent->callbacks->view(agent->context);
}

static inline struct bridge *agent_next_bridge(const struct agent *agent, struct bridge *after)
{
    return agent->callbacks->next_bridge(agent->context, after);
}
