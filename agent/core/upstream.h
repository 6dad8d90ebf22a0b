// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The host side of one domain (RFC 9776 sections 3, 5 and 7.2): what the switch itself reports to
 * the routers. Requesters say what they want; their merged state is reported. */
#pragma once

#include "core/core.h"

struct upstream;

/* A port's number is its requester id for proxy reporting. */
#define REQUESTER_POLICY PORT_COUNT
#define REQUESTER_COMMAND (PORT_COUNT + 1)

struct upstream_settings {
    unsigned robustness;
    msec_t query_interval;
    msec_t unsolicited_report_interval;
    unsigned mtu;
    unsigned max_version; /* never reports in a newer one */
};

/* The message has no source address: the owner adds it, and picks the ports. */
typedef void upstream_send_fn(void *context, const struct message *message);

struct upstream *upstream_new(enum family family, const struct upstream_settings *settings,
                              upstream_send_fn *send, void *context, uint64_t seed);
void upstream_free(struct upstream *upstream);
void upstream_configure(struct upstream *upstream, const struct upstream_settings *settings);

/* IPMulticastListen. An empty filter withdraws the request. The State-Change Report leaves at the
 * next upstream_advance, so that changes made together share packets. Returns 0, -E2BIG past
 * CORE_JOIN_MAX_SOURCES (ports are exempt: max-sources bounds them), -ENOENT for withdrawing what
 * was not requested, or -ENOMEM. */
int upstream_listen(struct upstream *upstream, msec_t now, unsigned requester,
                    const struct addr *group, const struct filter *filter);
/* Drops every port's request without telling the routers: proxy reporting was switched off. */
void upstream_forget_ports(struct upstream *upstream);
/* Ends a compatibility mode early, from the next call that tells the time. */
void upstream_forget_older_querier(struct upstream *upstream);
void upstream_query(struct upstream *upstream, msec_t now, const struct message *query);
/* Takes on the version of a querier that an earlier agent heard. */
void upstream_adopt_version(struct upstream *upstream, msec_t now, unsigned version);
/* Reports the whole state soon: a new router port has not heard it. */
void upstream_announce(struct upstream *upstream, msec_t now);

/* Does a bounded amount of work, like core_advance. */
void upstream_advance(struct upstream *upstream, msec_t now);
msec_t upstream_next_deadline(const struct upstream *upstream);
bool upstream_is_idle(const struct upstream *upstream); /* no state and nothing to send */
void upstream_each_group(const struct upstream *upstream,
                         void (*visit)(void *context, const struct addr *group,
                                       const struct filter *filter),
                         void *context);
