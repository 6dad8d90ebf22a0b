// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A follower is a second core, for the ports behind one of ours. On that one port all of their
 * listeners share a membership, so one's leave or silence would end it for a listener that answers
 * no query. The follower knows of those, and answers in their place. */
#pragma once

#include "protocol/snoop/domain.h"

/* Whether such a listener shares the membership with the sender of the report at hand. */
bool follower_has_unanswered(const struct domain *domain, const struct membership *membership);
/* Before timers run out, and outside a change: renews what such listeners want. */
void follower_renew_unanswered(struct domain *domain, const struct membership *membership,
                               msec_t now);
