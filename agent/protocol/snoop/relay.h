// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reports that the core passes on or sends for others, to routers that the bridge does not bring
 * them to (RFC 4541 section 2.1.1). None of them may silence an older host. */
#pragma once

#include "protocol/snoop/change.h"

#define RELAY_RECORDS_MAX 32U

/* Records that stop at the switch without being merged into its own reports. */
struct relay {
    size_t count;
    struct record records[RELAY_RECORDS_MAX];
};

/* The router ports and, unless one of those leads to the querier, every port that may hide one. */
struct port_set relay_router_ports(const struct domain *domain);
/* Sends a report of our own there. */
void relay_own_report(struct domain *domain, msec_t now, const struct message *report);

/* Passes a host's version 1 or 2 report on, under REPORTS_SPREAD. Part of a change. */
void relay_older_report(const struct membership_change *change, const struct message *report);
void relay_pay_owed(const struct membership_change *change);

/* Our specific query went to the membership's port alone. A router that hides there has lowered
 * its timers, so it is told what the other ports want. */
void relay_after_query(const struct membership_change *change, const struct message *query);
/* Answers another switch's poll for the listeners that never answer. */
void relay_answer_poll(const struct arrival *arrival);

void relay_record(struct relay *relay, const struct arrival *arrival, const struct record *record);
void relay_flush(struct relay *relay, const struct arrival *arrival);
