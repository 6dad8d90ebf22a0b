// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "policy/arena.h"

#include <stdalign.h>
#include <stdatomic.h>
#include <string.h>

#include "base/util.h"

#define BLOCK_BYTES 16384U

struct block {
    struct block *next;
    alignas(uint64_t) unsigned char bytes[];
};

struct policy_arena {
    struct block *blocks;
    unsigned char *spare;
    size_t spare_size;
    atomic_uint sharers;
    bool failed;
};

struct policy_arena *arena_new(void)
{
    return calloc(1, sizeof(struct policy_arena));
}

void arena_share(struct policy_arena *arena)
{
    arena->sharers++;
}

void arena_free(struct policy_arena *arena)
{
    if (!arena || arena->sharers-- > 0)
        return;
    while (arena->blocks) {
        struct block *next = arena->blocks->next;

        free(arena->blocks);
        arena->blocks = next;
    }
    free(arena);
}

static unsigned char *add_block(struct policy_arena *arena, size_t size)
{
    struct block *block = calloc(1, sizeof(*block) + size);

    if (!block) {
        arena->failed = true;
        return NULL;
    }
    block->next = arena->blocks;
    arena->blocks = block;
    return block->bytes;
}

void *arena_alloc(struct policy_arena *arena, size_t count, size_t size)
{
    size_t bytes;

    if (__builtin_mul_overflow(count, size, &bytes) || bytes > SIZE_MAX / 2) {
        arena->failed = true;
        return NULL;
    }
    bytes = (bytes + sizeof(uint64_t) - 1) & ~(sizeof(uint64_t) - 1);
    if (bytes > BLOCK_BYTES / 8)
        return add_block(arena, bytes);
    if (bytes >= arena->spare_size) {
        unsigned char *fresh = add_block(arena, BLOCK_BYTES);

        if (!fresh)
            return NULL;
        arena->spare = fresh;
        arena->spare_size = BLOCK_BYTES;
    }
    arena->spare += bytes;
    arena->spare_size -= bytes;
    return arena->spare - bytes;
}

char *arena_text(struct policy_arena *arena, const char *text, size_t length)
{
    char *copy = arena_alloc(arena, length + 1, 1);

    if (copy)
        memcpy(copy, text, length);
    return copy;
}

void arena_set_failed(struct policy_arena *arena)
{
    arena->failed = true;
}

bool arena_failed(const struct policy_arena *arena)
{
    return arena->failed;
}

void arena_keep(UNUSED void *memory)
{
}
