// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Parses policies for the tests of the policy layer, and keeps what the parser had to say. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "policy/yaml/load.h"

struct parsed {
    struct policy *policy;
    char *remarks; /* as printed, for a file named f */
    unsigned remark_count;
};

struct parsed parsed_bytes(const void *bytes, size_t size);
struct parsed parsed_text(const char *text);
void parsed_free(struct parsed *parsed);
/* Fails the test on any error or warning. */
struct policy *clean_policy(const char *text);
struct addr address_of(const char *text);
void expect_substring(const char *text, const char *part);
