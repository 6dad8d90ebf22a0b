// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A binary heap of deadlines. A timer is the 4 bytes in its owner that hold its place here. */
#pragma once

#include <stdbool.h>

#include "base/util.h"

struct timer {
    uint32_t position;
};

struct timer_slot {
    msec_t deadline;
    struct timer *timer;
};

struct timer_heap {
    struct timer_slot *slots;
    uint32_t count;
    uint32_t capacity;
};

/* The timer starts at MSEC_NEVER. Only this call allocates: 0 or -ENOMEM. */
int timer_heap_add(struct timer_heap *heap, struct timer *timer);
void timer_heap_remove(struct timer_heap *heap, const struct timer *timer);
void timer_heap_move(struct timer_heap *heap, struct timer *timer, msec_t deadline);

/* Only ever makes a timer earlier. One that fires too soon is moved then, which costs less than
 * moving it at every refresh. */
static inline void timer_heap_lower(struct timer_heap *heap, struct timer *timer, msec_t deadline)
{
    if (deadline < heap->slots[timer->position].deadline)
        timer_heap_move(heap, timer, deadline);
}

static inline msec_t timer_heap_deadline(const struct timer_heap *heap)
{
    return heap->count > 0 ? heap->slots[0].deadline : MSEC_NEVER;
}

/* The earliest timer if it is due, else NULL. */
static inline struct timer *timer_heap_due(const struct timer_heap *heap, msec_t now)
{
    return heap->count > 0 && heap->slots[0].deadline <= now ? heap->slots[0].timer : NULL;
}
