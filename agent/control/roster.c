// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/roster.h"

#include <assert.h>
#include <errno.h>

static int compare_entries(const void *left, const void *right)
{
    return strcmp(((const struct roster_entry *)left)->name,
                  ((const struct roster_entry *)right)->name);
}

static int compare_name(const void *name, const void *entry)
{
    return strcmp(name, ((const struct roster_entry *)entry)->name);
}

int roster_take(struct roster *roster, const struct agent *agent)
{
    size_t count = 0;

    for (struct bridge *bridge = NULL; (bridge = agent_next_bridge(agent, bridge));)
        count++;
    *roster = (struct roster){.entries = calloc(count + 1, sizeof(*roster->entries))};
    if (!roster->entries)
        return -ENOMEM;
    for (struct bridge *bridge = NULL; (bridge = agent_next_bridge(agent, bridge));) {
        char *name = strdup(bridge_view(bridge).name);

        if (!name)
            return -ENOMEM;
        roster->entries[roster->count++] = (struct roster_entry){name, bridge};
    }
    qsort(roster->entries, roster->count, sizeof(*roster->entries), compare_entries);
    return 0;
}

void roster_keep(struct roster *roster,
                 bool (*keeps)(const void *context, const struct bridge_view *view),
                 const void *context)
{
    size_t kept = 0;

    for (size_t i = 0; i < roster->count; i++) {
        struct bridge_view view;

        if (roster_view(roster, i, &view) && keeps(context, &view))
            roster->entries[kept++] = roster->entries[i];
        else
            free(roster->entries[i].name);
    }
    roster->count = kept;
}

void roster_refresh(struct roster *roster, const struct agent *agent)
{
    for (size_t i = 0; i < roster->count; i++)
        roster->entries[i].bridge = NULL;
    for (struct bridge *bridge = NULL; (bridge = agent_next_bridge(agent, bridge));) {
        struct roster_entry *entry = bsearch(bridge_view(bridge).name, roster->entries,
                                             roster->count, sizeof(*entry), compare_name);

        if (entry)
            entry->bridge = bridge;
    }
}

bool roster_view(const struct roster *roster, size_t index, struct bridge_view *view)
{
    assert(index < roster->count);
    if (!roster->entries[index].bridge)
        return false;
    *view = bridge_view(roster->entries[index].bridge);
    return true;
}

void roster_release(struct roster *roster)
{
    for (size_t i = 0; i < roster->count; i++)
        free(roster->entries[i].name);
    free(roster->entries);
    *roster = (struct roster){0};
}
