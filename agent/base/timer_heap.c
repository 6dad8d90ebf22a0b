// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "base/timer_heap.h"

#include <errno.h>

#define FIRST_CAPACITY 16U

static void place(struct timer_heap *heap, size_t position, struct timer_slot slot)
{
    heap->slots[position] = slot;
    slot.timer->position = (uint32_t)position;
}

/* Puts `slot` into the hole at `position`, or as far up or down from it as its deadline asks. */
static void fill_hole(struct timer_heap *heap, size_t position, struct timer_slot slot)
{
    while (position > 0 && heap->slots[(position - 1) / 2].deadline > slot.deadline) {
        place(heap, position, heap->slots[(position - 1) / 2]);
        position = (position - 1) / 2;
    }
    for (size_t child = 2 * position + 1; child < heap->count; child = 2 * position + 1) {
        if (child + 1 < heap->count &&
            heap->slots[child + 1].deadline < heap->slots[child].deadline)
            child++;
        if (heap->slots[child].deadline >= slot.deadline)
            break;
        place(heap, position, heap->slots[child]);
        position = child;
    }
    place(heap, position, slot);
}

int timer_heap_add(struct timer_heap *heap, struct timer *timer)
{
    if (heap->count == heap->capacity) {
        uint32_t capacity = heap->capacity ? heap->capacity + heap->capacity / 4 : FIRST_CAPACITY;
        struct timer_slot *slots = reallocarray(heap->slots, capacity, sizeof(*slots));

        if (!slots)
            return -ENOMEM;
        heap->slots = slots;
        heap->capacity = capacity;
    }
    place(heap, heap->count++, (struct timer_slot){MSEC_NEVER, timer});
    return 0;
}

void timer_heap_remove(struct timer_heap *heap, const struct timer *timer)
{
    heap->count--;
    if (timer->position < heap->count)
        fill_hole(heap, timer->position, heap->slots[heap->count]);
}

void timer_heap_move(struct timer_heap *heap, struct timer *timer, msec_t deadline)
{
    fill_hole(heap, timer->position, (struct timer_slot){deadline, timer});
}
