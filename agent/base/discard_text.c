// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "base/discard_text.h"

static const struct {
    const char *name;
    const char *meaning;
} reasons[DISCARD_COUNT] = {[DISCARD_NONE] = {"none", "accepted"},
#define X(constant, name, meaning) [DISCARD_##constant] = {#name, meaning},
                            DISCARD_REASONS(X)
#undef X
};

const char *discard_name(enum discard reason)
{
    return reasons[reason].name;
}

const char *discard_meaning(enum discard reason)
{
    return reasons[reason].meaning;
}
