// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The queries that follow a leave: whether we send them, to which ports, and which memberships
 * another system's query concerns (RFC 4541 section 2.1.1). */
#pragma once

#include "protocol/router/transitions.h"
#include "protocol/snoop/change.h"

void leave_start(const struct membership_change *change, const struct record *record,
                 const struct transition_result *transition);
void leave_continue(const struct membership_change *change);
/* Lowers the timers of the ports that the query reaches. */
void leave_hear_query(const struct arrival *arrival);
