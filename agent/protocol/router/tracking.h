// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Explicit tracking: which hosts are behind a membership, and what each of them wants. The list
 * only ever hastens a leave, and says so whenever it may be incomplete. */
#pragma once

#include "protocol/router/membership.h"

/* Notes what the reporter wants, until `until`. Call it after the record has been applied to the
 * sources; `orphaned` are the hosts that listed a source which the record deleted. */
void tracking_record(struct membership *membership, const struct message *report,
                     const struct record *record, msec_t until, unsigned orphaned);
void tracking_doubt(struct membership *membership, msec_t until);
void tracking_expire(struct membership *membership, msec_t now);
msec_t tracking_deadline(const struct membership *membership);
/* Returns how many. */
size_t tracking_list(const struct membership *membership, struct addr hosts[TRACKED_HOSTS_MAX]);

static inline bool tracking_is_complete(const struct membership *membership)
{
    return membership->unsure_until_second == 0;
}

/* A host in INCLUDE mode wants what it lists, and one in EXCLUDE mode what it does not. */
static inline bool tracking_wants(const struct membership *membership, const struct source *source)
{
    return source->hosts != membership->excluding_hosts;
}
