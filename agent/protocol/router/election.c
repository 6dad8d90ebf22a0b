// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/router/election.h"

#include "protocol/router/membership.h"

struct timers querier_timers(const struct querier_state *querier, const struct timer_policy *policy)
{
    msec_t rounds = querier->robustness * querier->query_interval;
    unsigned count =
        policy->last_member_query_count ? policy->last_member_query_count : querier->robustness;

    if (count > SOURCE_RETRANSMISSIONS_MAX)
        count = SOURCE_RETRANSMISSIONS_MAX;
    return (struct timers){
        .group_membership_interval = setting_or(querier, policy->membership_interval,
                                                rounds + 2 * querier->response_interval),
        .older_host_present_interval =
            setting_or(querier, policy->membership_interval, rounds + querier->response_interval),
        .v1_grace = V1_RESPONSE_MSEC - msec_min(querier->response_interval, V1_RESPONSE_MSEC),
        .last_member_query_count = count,
        .last_member_query_time = count * policy->last_member_query_interval,
    };
}

/* A full tie goes to `a`: it is a routing daemon on this machine, and knows more than we do. */
static bool beats(const struct other_querier *a, const struct other_querier *b)
{
    int order = addr_compare(&a->state.address, &b->state.address);

    if (querier_has_address(a) != querier_has_address(b))
        return querier_has_address(a);
    return order != 0 ? order < 0 : memcmp(a->mac, b->mac, MAC_SIZE) <= 0;
}

static bool is_same(const struct other_querier *known, const struct other_querier *heard)
{
    return known->state.deadline && addr_equal(&known->state.address, &heard->state.address) &&
           (querier_has_address(known) || known->mac_unknown ||
            memcmp(known->mac, heard->mac, MAC_SIZE) == 0);
}

/* Its own slot, a free one, or that of the worst other if it beats that one. */
static struct other_querier *slot_for(struct election *election, const struct other_querier *heard)
{
    struct other_querier *weakest = &election->others[0];

    for (size_t i = 0; i < OTHER_QUERIERS_MAX; i++) {
        struct other_querier *other = &election->others[i];

        if (is_same(other, heard))
            return other;
        if (weakest->state.deadline && (!other->state.deadline || beats(weakest, other)))
            weakest = other;
    }
    return !weakest->state.deadline || beats(heard, weakest) ? weakest : NULL;
}

void election_remember(struct election *election, const struct other_querier *heard)
{
    struct other_querier *slot = slot_for(election, heard);

    if (slot)
        *slot = *heard;
}

const struct other_querier *election_winner(struct election *election, msec_t now,
                                            const struct other_querier *self)
{
    const struct other_querier *winner = NULL;

    for (size_t i = 0; i < OTHER_QUERIERS_MAX; i++) {
        struct other_querier *other = &election->others[i];

        if (other->state.deadline <= now)
            other->state.deadline = 0;
        else if ((!self || beats(other, self)) && (!winner || beats(other, winner)))
            winner = other;
    }
    return winner;
}

msec_t election_oldest_version(const struct election *election, msec_t now, unsigned *version)
{
    for (unsigned older = 1; older < *version; older++) {
        if (election->older_present[older] > now) {
            *version = older;
            return election->older_present[older];
        }
    }
    return MSEC_NEVER;
}

void election_forget_port(struct election *election, unsigned port)
{
    for (size_t i = 0; i < OTHER_QUERIERS_MAX; i++)
        if (election->others[i].state.port == port)
            election->others[i].state.deadline = 0;
}

bool election_has_others(const struct election *election)
{
    for (size_t i = 0; i < OTHER_QUERIERS_MAX; i++)
        if (election->others[i].state.deadline)
            return true;
    return false;
}
