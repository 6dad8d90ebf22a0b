// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Who queries in a domain, and our own General Queries (RFC 9776 sections 6.6.2, 7.3.1 and 8). */
#pragma once

#include "core/state.h"

/* Beside the elected querier we remember those next in line, each until it falls silent. */
#define RIVALS_MAX 4U
/* What an IGMPv1 host may take to answer, whatever the query says. */
#define V1_RESPONSE_MSEC 10000U

struct rival {
    struct querier_state state; /* unused when its deadline is 0 */
    uint8_t mac[MAC_SIZE];
    bool mac_unknown; /* adopted from an earlier agent */
};

struct querier {
    struct rival rivals[RIVALS_MAX];
    enum querier_mode mode;     /* at the last election */
    msec_t takeover;            /* when mode auto has listened for long enough */
    msec_t next_query;          /* while we are the querier */
    unsigned queries_sent;      /* as far as the startup queries go */
    msec_t older_present[3];    /* by version: until when an older querier holds ours down */
    msec_t next_warning[3 + 1]; /* by version */
};

/* Ports that we ask for their state between two General Queries. */
struct refresh {
    struct port_set waiting;
    struct port_set repeating; /* asked once; a machine that was just moved may have missed it */
    msec_t next;
    msec_t not_before;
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

void querier_init(struct domain *domain, msec_t now);
/* Brings state.querier and the timers up to date. Returns when to call it again. */
msec_t querier_elect(struct domain *domain, msec_t now);
void querier_hear_general(const struct arrival *arrival);
void querier_forget_port(struct domain *domain, unsigned port);
void querier_adopt(struct domain *domain, msec_t now, const struct querier_state *state);
bool querier_has_rivals(const struct domain *domain);
/* How long a query makes its port a router port. */
msec_t querier_port_interval(const struct querier_state *state);
/* The source of what we send in our own name; anonymous_address if we have none. */
struct addr querier_own_address(const struct domain *domain);

/* A query in the version and with the variables in force. It is anonymous unless we are elected. */
struct message querier_message(const struct domain *domain, const struct query *query);
/* Sends the General Queries that are due, periodic and refreshing. Returns when more are. */
msec_t querier_send_due(struct domain *domain, msec_t now);
void querier_refresh(struct domain *domain, msec_t now, const struct port_set *ports);
msec_t querier_refresh_response_time(const struct domain *domain);
