// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Finds the agent's answer on a sender or a set of listeners, and asks for it: see paths.h. */
#pragma once

#include "decide/path.h"
#include "forward/snoop.h"

#define ASK_AGAIN NSEC_PER_SECOND

DEFINE_MAP(permits, BPF_MAP_TYPE_ARRAY, __u32, struct permit, PERMIT_COUNT, BPF_F_MMAPABLE);

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
    __type(key, __u32);
    __uint(max_entries, PERMIT_COUNT);
    __array(
        values, struct {
            __uint(type, BPF_MAP_TYPE_DEVMAP);
            __uint(key_size, sizeof(__u32));
            __uint(value_size, sizeof(__u32));
            __uint(max_entries, 1);
        });
} fanouts SEC(".maps");

static __always_inline __u32 permit_home(const union permit_key *key)
{
    __u64 hash = 0;

#pragma unroll
    for (__u32 i = 0; i < sizeof(key->words) / sizeof(*key->words); i++)
        hash = (hash ^ hash >> 29 ^ key->words[i]) * 0x9e3779b97f4a7c15ULL;
    return hash >> (64 - PERMIT_BITS);
}

static __always_inline bool is_same_key(const union permit_key *a, const union permit_key *b)
{
    __u64 difference = 0;

#pragma unroll
    for (__u32 i = 0; i < sizeof(a->words) / sizeof(*a->words); i++)
        difference |= a->words[i] ^ b->words[i];
    return !difference;
}

/* Returns whether the key has a permit. If not, `place` is a free one, or PERMIT_COUNT. */
__noinline int find_permit(struct permit_request *request, __u64 now)
{
    __u32 home;

    if (!request)
        return false;
    home = permit_home(&request->key);
    request->place = PERMIT_COUNT;
    for (__u32 i = 0; i < PERMIT_PROBES; i++) {
        __u32 place = (home + i) % PERMIT_COUNT;
        const struct permit *permit = entry_at(&permits, place);

        if (permit && !permit_is_free(READ_ONCE(permit->until), now)) {
            if (!is_same_key(&permit->key, &request->key))
                continue;
            request->place = place;
            return true;
        }
        if (request->place == PERMIT_COUNT)
            request->place = place;
    }
    return false;
}

/* On the key in `plan`, which then ends no later than the answer. Returns an enum hindrance. */
__noinline int use_permit(struct plan *plan, const struct packet *packet, struct port_entry *port,
                          __u32 busy)
{
    struct permit *permit;
    bool found;

    if (!plan || !packet || !port)
        return HINDRANCE_WAITING;
    found = find_permit(&plan->request, packet->now);
    if (!found && !busy) {
        plan->until = packet->now;
        return HINDRANCE_QUIET;
    }
    permit = entry_at(&permits, plan->request.place);
    if (!permit)
        return HINDRANCE_NO_ROOM;
    if (packet->now >= READ_ONCE(permit->ask_at)) {
        permit->ask_at = packet->now + ASK_AGAIN;
        describe(&plan->event, packet, port, RING_PERMIT);
        plan->event.length = sizeof(plan->request);
        publish(port, BUDGET_PLACEMENTS, packet->now, &plan->event,
                sizeof(plan->event) + sizeof(plan->request));
    }
    end_plan_by(plan, READ_ONCE(permit->ask_at));
    if (!found || packet->now >= READ_ONCE(permit->until))
        return HINDRANCE_WAITING;
    end_plan_by(plan, READ_ONCE(permit->until));
    return READ_ONCE(permit->refusal);
}
