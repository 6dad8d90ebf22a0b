// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the views say about the remotes of a port with `remotes: prune`. */
#pragma once

#include "bridge/remotes_view.h"
#include "control/answer.h"

/* False unless the text names a remote in a flood list. */
bool remote_find(const struct bridge_view *view, const char *text, unsigned *port,
                 unsigned *remote);
/* Moves `position`, which starts at 0, past the next remote. NULL after the last. */
const struct remotes *remote_next(const struct bridge_view *view, unsigned *position,
                                  unsigned *remote);
bool remote_is_router(const struct remotes *remotes, unsigned remote);
json_t *value_remotes(const struct bridge_view *view, unsigned port); /* null without the key */

/* Returns false if it stopped at the limit, and has to be called again. */
bool list_remote_groups(struct answer *answer, const struct membership_view *of_port,
                        size_t backlog_limit);
void list_remote_routers(struct answer *answer, const struct domain_state *domain);
/* Carries the row of `explain` on from the device to its remotes. False when out of memory. */
bool explain_remotes(json_t *row, const struct answer *answer,
                     const struct flow_question *question);
