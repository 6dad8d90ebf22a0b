// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Collects a file's errors and warnings, and hands them over in file order without repeats. */
#pragma once

#include "policy/arena.h"
#include "policy/policy.h"

struct position {
    unsigned line, column;
};

struct diagnostics {
    struct policy_arena *arena;
    void *tree;
    unsigned errors, warnings;
};

struct quoted {
    char text[96];
};

/* Returns false for an error, so that a caller can `return diagnose_error(...)`. */
bool diagnose(struct diagnostics *diagnostics, bool is_error, struct position at,
              const char *format, ...) PRINTF_LIKE(4, 5);
#define diagnose_error(diagnostics, ...) diagnose(diagnostics, true, __VA_ARGS__)
/* An error after which the rest of the line can only be guessed at, and so gets no remarks. */
void diagnose_line(struct diagnostics *diagnostics, struct position at, const char *text);
/* A warning that `replay` leaves out. */
void diagnose_unless_replay(struct diagnostics *diagnostics, struct position at, const char *text);
/* True once further errors would be left out. */
bool diagnostics_full(const struct diagnostics *diagnostics);
/* Reports everything, and releases the tree. */
void diagnostics_flush(struct diagnostics *diagnostics, const char *path, policy_report_fn *report,
                       void *context);

/* The user's text in quotes: shortened, and with control characters escaped. */
struct quoted quote(const char *text);
