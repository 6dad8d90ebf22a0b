// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What two listeners want together (RFC 9776 section 3.2). */
#pragma once

#include "base/filter.h"

/* The result's sources go to `room`, which holds both lists and overlaps neither. */
struct filter filter_union(const struct filter *left, const struct filter *right,
                           struct addr *room);
