// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the libFuzzer targets share. Beside the sanitizers, each target checks promises of its own.
 */
#pragma once

#include "base/filter.h"
#include "base/util.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define CHECK(promise) fuzz_check(promise, #promise, __FILE__, __LINE__)

static inline void fuzz_check(bool kept, const char *promise, const char *file, int line)
{
    if (kept)
        return;
    fprintf(stderr, "%s:%d: broken promise: %s\n", file, line, promise);
    abort();
}

static inline bool is_sorted_set(const struct addr *addrs, size_t count)
{
    for (size_t i = 1; i < count; i++)
        if (addr_compare(&addrs[i - 1], &addrs[i]) >= 0)
            return false;
    return true;
}

static inline bool is_set_of_family(const struct addr *addrs, size_t count, enum family family)
{
    for (size_t i = 0; i < count; i++)
        if (addr_family(&addrs[i]) != family)
            return false;
    return is_sorted_set(addrs, count);
}

/* Of the exact size, so that ASan sees any read past the end. */
static inline uint8_t *fuzz_copy(const uint8_t *data, size_t size)
{
    uint8_t *copy = malloc(size ? size : 1);

    CHECK(copy != NULL);
    return memcpy(copy, data, size);
}

/* The input of fuzz_core is a byte that picks the policy, then packets, each behind one of these.
 */
struct fuzz_step {
    uint8_t action; /* two bits each, from the lowest: port, VLAN, and what is done to the port */
    uint8_t delay;  /* a sixteenth of its cube, in ms */
    uint8_t size;
};
