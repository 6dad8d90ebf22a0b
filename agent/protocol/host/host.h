// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The host side of IGMPv3 and MLDv2 (RFC 9776 sections 3, 5 and 7.2). Requesters, which are numbers
 * of the owner's choosing, say what they want of a group. A struct host reports their merged state.
 *
 *   host.c             the service interface, compatibility modes and the clock
 *   host_group.c       struct host_group: requests merged into interface state (3.2, RFC 4605 4.1)
 *   host_change.c      State-Change Reports (5.1)
 *   host_answer.c      answers to specific queries (5.2, rules 3 to 5)
 *   host_report_all.c  answers to General Queries (5.2, rules 1 and 2)
 *   host_packer.c      records packed and split by MTU (4.2.17)
 */
#pragma once

#include "base/filter.h"
#include "wire/message.h"

struct host;

struct host_settings {
    unsigned robustness;
    msec_t query_interval;
    msec_t unsolicited_report_interval;
    unsigned mtu;
    unsigned max_version; /* never reports in a newer one */
};

/* The message has no source address: the owner adds it, and picks the ports. */
typedef void host_send_fn(void *context, const struct message *message);

struct host *host_new(enum family family, const struct host_settings *settings, host_send_fn *send,
                      void *context, uint64_t seed);
void host_free(struct host *host);
void host_configure(struct host *host, const struct host_settings *settings);

/* IPMulticastListen. An empty filter withdraws the request. The State-Change Report leaves at the
 * next host_advance, so that changes made together share packets. Returns 0, -ENOENT for
 * withdrawing what was not requested, or -ENOMEM. */
int host_listen(struct host *host, msec_t now, unsigned requester, const struct addr *group,
                const struct filter *filter);
/* Drops the requests of all requesters below a number, without telling the routers. */
void host_forget_requesters(struct host *host, unsigned below);
void host_query(struct host *host, msec_t now, const struct message *query);
/* Takes on the version of a querier that an earlier agent heard. */
void host_adopt_version(struct host *host, msec_t now, unsigned version);
/* Reports the whole state soon: a new router port has not heard it. */
void host_announce(struct host *host, msec_t now);

/* Does a bounded amount of work: the next deadline may still be in the past. */
void host_advance(struct host *host, msec_t now);
msec_t host_next_deadline(const struct host *host);
unsigned host_version(const struct host *host); /* the Host Compatibility Mode */
bool host_is_idle(const struct host *host);     /* no state and nothing to send */

/* The group's requests, of the requesters from `first` on. */
void host_each_request(const struct host *host, const struct addr *group, unsigned first,
                       void (*visit)(void *context, const struct filter *filter), void *context);

typedef void host_visit_fn(void *context, const struct addr *group, const struct filter *filter);
/* With a cursor, as group_table_scan. */
uint64_t host_scan(const struct host *host, uint64_t cursor, host_visit_fn *visit, void *context);
