// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Group Specific and Group-and-Source Specific Queries (RFC 9776 sections 6.6.1 and 6.6.3), and the
 * leave modes that do without them. */
#pragma once

#include "core/transitions.h"

/* Carries out the "Send Q" actions of a transition. */
void specific_query_start(const struct membership_change *change, const struct record *record,
                          const struct transition_result *transition);
/* Sends the queries that are due and schedules the next ones. */
void specific_query_continue(const struct membership_change *change);
/* Lowers the timers of the ports that another system's query reaches. */
void specific_query_heard(const struct arrival *arrival);
