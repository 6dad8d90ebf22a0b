// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The other queriers on a network (RFC 9776 sections 6.6.2 and 7.3.1), and the timers that follow
 * from the elected one (section 8). An address beats none, the lower address wins, and then the
 * lower MAC. */
#pragma once

#include "policy/policy.h"
#include "wire/message.h"

enum querier_role {
    ROLE_NONE, /* no querier known: listening, waiting to take over, or off */
    ROLE_SELF,
    ROLE_OTHER,
};

struct querier_state {
    enum querier_role role;
    struct addr address;
    unsigned port; /* ROLE_OTHER: where its queries arrive */
    unsigned version;
    unsigned robustness;
    msec_t query_interval;
    msec_t response_interval;
    msec_t present_interval; /* the bridge's setting, or 0 */
    /* ROLE_OTHER: when it counts as gone. Otherwise our next General Query, or MSEC_NEVER. */
    msec_t deadline;
};

/* Beside the elected querier we remember those next in line, each until it falls silent. */
#define OTHER_QUERIERS_MAX 4U
/* What an IGMPv1 host may take to answer, whatever the query says. */
#define V1_RESPONSE_MSEC 10000U
/* Hosts get at least this long for each answer, whatever a query says. */
#define SHORTEST_RESPONSE_MSEC 100U

struct other_querier {
    struct querier_state state; /* unused when its deadline is 0 */
    uint8_t mac[MAC_SIZE];
    bool mac_unknown; /* adopted from an earlier agent */
};

struct election {
    struct other_querier others[OTHER_QUERIERS_MAX];
    msec_t older_present[3]; /* by version: until when an older querier holds ours down */
};

/* Section 8, with the querier's values. */
struct timers {
    msec_t group_membership_interval;
    msec_t older_host_present_interval;
    msec_t v1_grace; /* added to both for a version 1 host, if the response interval is shorter */
    unsigned last_member_query_count;
    msec_t last_member_query_time;
};

/* Hosts' timers are coarse: Linux may run a long one an eighth late. */
static inline msec_t with_slack(msec_t response_time)
{
    return response_time + response_time / 8;
}

static inline bool querier_has_address(const struct other_querier *other)
{
    return !addr_is_unspecified(&other->state.address);
}

/* A bridge's setting for how long something lasts, unless it would end between two queries. */
static inline msec_t setting_or(const struct querier_state *state, msec_t setting, msec_t computed)
{
    return setting > state->query_interval + with_slack(state->response_interval) ? setting
                                                                                  : computed;
}

/* The Other Querier Present Interval. */
static inline msec_t querier_present_interval(const struct querier_state *state)
{
    return setting_or(state, state->present_interval,
                      state->robustness * state->query_interval + state->response_interval / 2);
}

struct timers querier_timers(const struct querier_state *querier,
                             const struct timer_policy *policy);

/* Keeps the querier until its deadline, unless better ones fill the list. */
void election_remember(struct election *election, const struct other_querier *heard);
/* The best querier that is still present and beats `self`, or any for NULL. NULL if there is none.
 */
const struct other_querier *election_winner(struct election *election, msec_t now,
                                            const struct other_querier *self);
/* Lowers `version` to the oldest on the network, and returns until when that holds. */
msec_t election_oldest_version(const struct election *election, msec_t now, unsigned *version);
void election_forget_port(struct election *election, unsigned port);
bool election_has_others(const struct election *election);
