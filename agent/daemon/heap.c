// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* In a growing table, page faults cost more than the protocol does: with huge pages, 50,000 joins
 * take 10 to 30% less time. They begin past what an idle agent will ever touch. */

#include <malloc.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/resource.h>

#include "base/util.h"
#include "daemon/process.h"

/* The reserve is address space, not memory. */
#define RESERVE_PER_ENTRY 256U
#define RESERVE_MAX_ENTRIES (1U << 21)
#define USUAL_TOP_PAD (128 << 10)
#define USUAL_TRIM_THRESHOLD (128 << 10)
#define HUGE_PAGE ((size_t)2 << 20)
#define SMALL_PAGES ((size_t)512 << 10)
#define PROBE_BYTES ((size_t)64 << 10)

static size_t reserved; /* as malloc's settings are, this is the process's */

void process_prepare_heap(unsigned entries)
{
    char *start = sbrk(0), *end;
    void *probes[HUGE_PAGE / PROBE_BYTES];
    size_t reserve = (size_t)RESERVE_PER_ENTRY * MIN(entries, RESERVE_MAX_ENTRIES), count = 0;
    struct rlimit space;

    if (reserve < HUGE_PAGE || getrlimit(RLIMIT_AS, &space) != 0 || space.rlim_cur != RLIM_INFINITY)
        return;
    reserved = reserve;
    mallopt(M_TRIM_THRESHOLD, (int)(2 * reserve));
    mallopt(M_TOP_PAD, (int)reserve);
    /* The heap takes the reserve when it next grows. */
    while (count < ARRAY_SIZE(probes) && sbrk(0) == start)
        probes[count++] = malloc(PROBE_BYTES);
    mallopt(M_TOP_PAD, USUAL_TOP_PAD);
    while (count > 0)
        free(probes[--count]);

    end = sbrk(0);
    start += SMALL_PAGES;
    start += HUGE_PAGE - (uintptr_t)start % HUGE_PAGE;
    if (start < end)
        madvise(start, (size_t)(end - start), MADV_HUGEPAGE);
}

/* Each thread has a heap of its own, and the threshold that keeps the reserve holds for all. Only
 * free shortens another thread's heap, and only malloc_trim returns the gaps within one. */
void process_trim_heap(void)
{
    /* cppcheck-suppress unusedAllocatedMemory ; it is there to be freed */
    void *volatile probe = malloc(PROBE_BYTES);

    if (reserved)
        mallopt(M_TRIM_THRESHOLD, USUAL_TRIM_THRESHOLD);
    free(probe);
    if (reserved)
        mallopt(M_TRIM_THRESHOLD, (int)(2 * reserved));
    malloc_trim(reserved);
}
