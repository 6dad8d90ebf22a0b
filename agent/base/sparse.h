// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Zeroed memory for arrays indexed by port or VLAN, of which a bridge uses few. A page costs
 * nothing until it is written. */
#pragma once

#include <stddef.h>
#include <sys/mman.h>

static inline void *sparse_alloc(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (memory == MAP_FAILED)
        return NULL;
    madvise(memory, size, MADV_NOHUGEPAGE);
    return memory;
}

static inline void sparse_free(void *memory, size_t size)
{
    if (memory)
        munmap(memory, size);
}
