// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Small things that every layer uses. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define OWNER_OF(pointer, type, field) ((type *)(void *)((char *)(pointer)-offsetof(type, field)))
#define UNUSED __attribute__((unused))
#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))

/* Milliseconds: a duration, or a moment on a clock that never goes back. */
typedef uint64_t msec_t;
#define MSEC_NEVER UINT64_MAX
#define MSEC_PER_SECOND 1000U

static inline msec_t msec_min(msec_t a, msec_t b)
{
    return a < b ? a : b;
}

static inline msec_t msec_max(msec_t a, msec_t b)
{
    return a > b ? a : b;
}

static inline size_t left_of(size_t limit, size_t used)
{
    return limit > used ? limit - used : 0;
}

static inline void cleanup_free(void *pointer)
{
    free(*(void **)pointer);
}

static inline void cleanup_close(const int *fd)
{
    if (*fd >= 0)
        close(*fd);
}

static inline void cleanup_fclose(FILE **file)
{
    if (*file)
        fclose(*file);
}

#define AUTO_FREE __attribute__((cleanup(cleanup_free)))
#define AUTO_CLOSE __attribute__((cleanup(cleanup_close)))
#define AUTO_FCLOSE __attribute__((cleanup(cleanup_fclose)))
