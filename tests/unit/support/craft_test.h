// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* cmocka, and a way to run one test for both families. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/addr.h"

/* The state that `setup`, or else the test, is given points to the family. */
#define FOR_BOTH_FAMILIES(test, setup, teardown)                           \
    {#test " (ipv4)", test, setup, teardown, &(enum family){FAMILY_IPV4}}, \
    {                                                                      \
#test " (ipv6)", test, setup, teardown, &(enum family)             \
        {                                                                  \
            FAMILY_IPV6                                                    \
        }                                                                  \
    }

static inline enum family family_under_test(void **state)
{
    return *(enum family *)*state;
}

static inline void assert_same_addr(struct addr actual, struct addr expected)
{
    assert_string_equal(addr_text(&actual).text, addr_text(&expected).text);
}
