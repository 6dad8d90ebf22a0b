// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Asking one membership for its state, apart from any leave.
 *
 * A stand-in sends no periodic General Queries, since they would silence a router. It probes each
 * membership instead, and keeps those that have never answered. In every role, a membership that is
 * about to run out gets a last call from another source address than the querier's, because some
 * hosts ignore one kind or the other. */
#pragma once

#include "protocol/snoop/change.h"

/* Sets next_probe from the timers. */
void probe_plan(const struct domain *domain, struct membership *membership, msec_t now);
/* Sends what is due. Part of a change, after membership_expire. */
void probe_send_due(const struct membership_change *change);
/* Before timers run out. If we ran too late to ask their hosts, the stand-in polls the port, since
 * its next General Query may be minutes away. */
void probe_make_up_for_missed(const struct membership_change *change);
/* Renews the timers that no answer can be expected for. Part of a change, before
 * membership_expire. */
void probe_keep_unanswered(const struct membership_change *change);

/* Whether a record, which will refresh timers until `refreshed`, comes in answer to a query. */
bool probe_is_answer(const struct arrival *arrival, const struct membership *membership,
                     uint8_t record_type, msec_t refreshed);
/* Call it once the record has been applied. */
void probe_note_refresh(struct membership *membership, msec_t refreshed, bool is_answer);
/* Whether some listener of it is being kept without ever having answered. */
bool probe_has_unanswered(const struct domain *domain, const struct membership *membership);
/* What those listeners want. The sources go to `room`. */
struct filter probe_unanswered_filter(const struct membership *membership, struct addr *room);
/* Whether its group timer or a source's is due. */
bool probe_is_running_out(const struct membership *membership, msec_t now);
