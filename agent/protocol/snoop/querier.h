// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Who queries in a domain, and our own General Queries (RFC 9776 sections 6.6.2, 7.3.1 and 8). */
#pragma once

#include "protocol/snoop/state.h"

struct querier {
    struct election election;
    enum querier_mode mode; /* at the last election */
    msec_t takeover;        /* when mode auto has listened for long enough; 0: a predecessor has */
    msec_t next_query;      /* while we are the querier */
    msec_t next_round;      /* a stand-in sends a General Query only this often */
    msec_t stand_in_until;  /* another switch stands in, and filters by what hosts report */
    msec_t own_answer;      /* when our host side answers our last query; or 0 */
    msec_t answers_due;     /* of the last General Query that went to every port */
    unsigned queries_sent;  /* as far as the startup queries go */
    msec_t next_warning[3 + 1]; /* by version */
};

/* Ports that we ask for their state between two General Queries. */
struct refresh {
    struct port_set waiting;
    struct port_set repeating; /* asked once; a machine that was just moved may have missed it */
    msec_t next;
    msec_t not_before;
    struct port_set answering; /* until answers_due */
    msec_t answers_due;
};

void querier_init(struct domain *domain, msec_t now);
/* Brings state.querier and the timers up to date. Returns when to call it again. */
msec_t querier_elect(struct domain *domain, msec_t now);
void querier_hear_general(const struct arrival *arrival);
void querier_adopt(struct domain *domain, msec_t now, const struct querier_state *state);
/* How long a query makes its port a router port. */
msec_t querier_port_interval(const struct querier_state *state);
/* The source of what we send in our own name; unspecified_source if we have none. */
struct addr querier_own_address(const struct domain *domain);

/* The source for hosts that ignore the querier: ours if its queries have none, and else none. */
struct addr querier_other_address(const struct domain *domain);

/* A query in the version and with the variables in force. Only a full querier's has an address. */
struct message querier_message(const struct domain *domain, const struct query *query);
/* When our next periodic General Query leaves. */
msec_t querier_next_general(const struct domain *domain);
/* Sends the General Queries that are due, periodic and refreshing. Returns when more are. */
msec_t querier_send_due(struct domain *domain, msec_t now);
void querier_refresh(struct domain *domain, msec_t now, const struct port_set *ports);
/* Another switch has polled all of its hosts. */
void querier_hear_poll(struct domain *domain, msec_t now);
/* One General Query, at once, that elects nobody. */
void querier_poll_port(struct domain *domain, msec_t now, unsigned port, msec_t max_response);
/* The same for one station, in each way that it may need. */
void querier_poll_station(struct domain *domain, msec_t now, unsigned port,
                          const uint8_t mac[MAC_SIZE]);
/* A General Query went to the ports, or for NULL to all. */
void querier_await_answers(struct domain *domain, msec_t now, const struct port_set *ports,
                           msec_t max_response);
/* Whether answers to a query for this port are still due; and those to any General Query. */
bool querier_has_polled(const struct domain *domain, msec_t now, unsigned port);
bool querier_awaits_answers(const struct domain *domain, msec_t now, unsigned port);
msec_t querier_refresh_response_time(const struct domain *domain);
