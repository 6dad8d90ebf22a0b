// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "datapath/watches.h"

#include <errno.h>

#include "base/clock.h"
#include "datapath/internal.h"
#include "policy/bounds.h"

_Static_assert(POLICY_MAX_WATCHES == WATCHES_MAX, "the map holds the policy's list");

static union packet_address mask_of(const struct prefix *prefix)
{
    union packet_address mask = {0};

    for (unsigned bit = 0; bit < prefix->length; bit++)
        mask.bytes[bit / 8] |= (uint8_t)(0x80U >> bit % 8);
    return mask;
}

static struct watch_entry entry_of(const struct watch *watch)
{
    enum family family = addr_family(&watch->groups.addr);

    return (struct watch_entry){
        packet_address_make(family, &watch->groups.addr), mask_of(&watch->groups),
        packet_address_make(family, &watch->sources.addr), mask_of(&watch->sources), family};
}

int datapath_set_watches(struct datapath *datapath, const struct policy *policy)
{
    struct bridge_state *state = datapath->state;
    uint32_t count = (uint32_t)policy->watch_count, generation;
    struct watch_entry *entries = calloc(count + 1, sizeof(*entries));
    int error = entries ? 0 : -ENOMEM;

    for (size_t i = 0; entries && i < count; i++)
        entries[i] = entry_of(&policy->watches[i]);
    if (!error && count > 0 && datapath->tables[TABLE_STREAMS].entries == 0)
        error = tables_open(datapath, TABLE_STREAMS, STREAM_SLOTS);
    if (!error && count > 0)
        error = tables_fill_and_replace(datapath, TABLE_WATCHES, entries, count);
    free(entries);
    if (error)
        return error;
    /* The time keeps it apart from an earlier agent's, which inherited slots still hold. */
    generation = (uint32_t)clock_now() << 1;
    if (count > 0 && state->watch_count > 0)
        generation = state->watch_generation + 2;
    PUBLISH(datapath, state->unwatched, 0);
    PUBLISH(datapath, state->watch_count, count);
    PUBLISH(datapath, state->watch_generation, generation ?: 2);
    return 0;
}

struct stream_entry *datapath_watched_streams(const struct datapath *datapath)
{
    const struct bridge_table *table = &datapath->tables[TABLE_STREAMS];

    return table->entries > 0 ? table->memory : NULL;
}

uint64_t datapath_unwatched_packets(const struct datapath *datapath)
{
    return datapath->state->unwatched;
}
