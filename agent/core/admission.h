// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* max-groups, max-sources and max-entries. They refuse what is new and never evict. */
#pragma once

#include "core/membership.h"

/* Why the port may not have another membership, or DISCARD_NONE. */
enum discard admission_of_group(const struct core *core, unsigned port);
/* How many sources the membership may gain beside those `staying`, and the limit that says so. */
size_t admission_of_sources(const struct core *core, const struct membership *membership,
                            size_t staying, enum discard *reason);
