// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The bridges that one long answer is about, by name: a bridge may go between two of its slices,
 * and one that appears meanwhile is left out. */
#pragma once

#include "control/agent.h"

struct roster_entry {
    char *name;
    struct bridge *bridge; /* NULL once it has gone; valid for one turn of the event loop */
};

struct roster {
    size_t count;
    struct roster_entry *entries; /* sorted by name */
};

/* Lists all the agent's bridges. Returns 0 or -ENOMEM; release the roster either way. */
int roster_take(struct roster *roster, const struct agent *agent);
void roster_keep(struct roster *roster,
                 bool (*keeps)(const void *context, const struct bridge_view *view),
                 const void *context);
/* Call this first in each later turn of the event loop. */
void roster_refresh(struct roster *roster, const struct agent *agent);
/* False if the bridge has gone. */
bool roster_view(const struct roster *roster, size_t index, struct bridge_view *view);
void roster_release(struct roster *roster);
