// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Interface and file names are arbitrary bytes. These write the awkward ones as \xNN. */
#pragma once

#include <stddef.h>

enum escape_mode {
    /* For terminals and logs: broken UTF-8, control characters and direction overrides. */
    ESCAPE_FOR_DISPLAY,
    /* For JSON, which quotes control characters itself: broken UTF-8 only. */
    ESCAPE_TO_UTF8,
    /* The same, and a backslash that could pass for an escape, so that two names never merge. */
    ESCAPE_NAME,
};

#define ESCAPED_SIZE(length) (4 * (length) + 1)

/* Stops before a character that does not fit, and always ends the string. Returns its length. */
size_t escape_text(enum escape_mode mode, const char *text, char *escaped, size_t size);
/* NULL when out of memory. */
char *escape_copy(enum escape_mode mode, const char *text);
