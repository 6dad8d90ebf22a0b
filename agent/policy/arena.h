// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Memory that is freed all at once. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct policy_arena;

struct policy_arena *arena_new(void);
/* The memory goes when the maker and each who shared it have freed it, on whichever thread. */
void arena_share(struct policy_arena *arena);
void arena_free(struct policy_arena *arena);
/* Zeroed. A failure is remembered, so that one check at the end can report it. */
void *arena_alloc(struct policy_arena *arena, size_t count, size_t size);
char *arena_text(struct policy_arena *arena, const char *text, size_t length);
void arena_set_failed(struct policy_arena *arena);
bool arena_failed(const struct policy_arena *arena);
/* For tdestroy on a tree whose keys live in an arena. */
void arena_keep(void *memory);
