// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Work that takes too long for the event loop. Each job has a thread of its own, and so an idle
 * agent has only one. */
#pragma once

#include <stdbool.h>

struct event_base;
struct worker;

/* NULL, with errno set. */
struct worker *worker_new(struct event_base *base);
/* Waits for the job. */
void worker_free(struct worker *worker);
/* One job at a time. Its end wakes the loop. Without a thread to be had, the caller does it. */
void worker_run(struct worker *worker, void (*job)(void *context), void *context);
/* Until this is false, what the job uses is the job's alone. */
bool worker_is_busy(const struct worker *worker);
