// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Turns a file as an editor saved it into the plain UTF-8 that libyaml takes, line for line. */
#pragma once

#include "policy/yaml/diagnostics.h"

/* Stands for whatever was not text. It is harmless in a comment, and an error in a value. */
#define TEXT_REPLACEMENT "\xef\xbf\xbd"

/* The result ends in NUL and lives in the diagnostics' arena. NULL after an error. */
char *text_decode(struct diagnostics *diagnostics, const void *bytes, size_t size);
char *text_at(char *text, struct position at);
/* Reports each line from `line` on that is indented with a tab, and returns a copy with spaces. */
char *text_expand_tabs(struct diagnostics *diagnostics, const char *text, unsigned line);
