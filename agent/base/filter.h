// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What one listener wants of one group (RFC 9776 section 3). INCLUDE of nothing is no interest. */
#pragma once

#include "base/addr.h"

enum filter_mode {
    FILTER_INCLUDE,
    FILTER_EXCLUDE
};

struct filter {
    enum filter_mode mode;
    size_t count;
    const struct addr *sources; /* sorted, without repeats */
};

static inline bool filter_is_empty(const struct filter *filter)
{
    return filter->mode == FILTER_INCLUDE && filter->count == 0;
}

static inline bool filter_equal(const struct filter *a, const struct filter *b)
{
    return a->mode == b->mode && a->count == b->count &&
           (a->count == 0 || memcmp(a->sources, b->sources, a->count * sizeof(*a->sources)) == 0);
}

static inline bool filter_wants(const struct filter *filter, const struct addr *source)
{
    return addr_in_sorted(filter->sources, filter->count, source) ==
           (filter->mode == FILTER_INCLUDE);
}
