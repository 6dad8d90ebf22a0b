// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Datapaths that run on without an agent. */
#pragma once

#include "cli/command.h"

typedef void orphan_fn(void *context, const char *interface);

/* For the interface of -i, or for all. */
void orphans_each(const struct invocation *invocation, orphan_fn *visit, void *context);
/* Says on standard error what each is and what to do. */
void orphans_report(const struct invocation *invocation);
