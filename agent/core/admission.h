// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* max-groups, max-sources and max-entries. They refuse what is new and never evict. */
#pragma once

#include "core/membership.h"

/* Why the port may not have another membership, or DISCARD_NONE. */
enum discard admission_of_group(const struct core *core, unsigned port);
/* The most sources that the membership may hold, and the limit that says so. */
size_t admission_source_limit(const struct core *core, const struct membership *membership,
                              enum discard *reason);
