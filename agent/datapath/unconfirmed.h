// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Messages that have entered the bridge, and count once they come out of it (see events.h).
 * No I/O and no clock. */
#pragma once

#include <stdbool.h>
#include <sys/queue.h>

#include "base/util.h"
#include "events.h"

/* A confirmation takes microseconds, unless a firewall or a shaper queues the message. */
#define UNCONFIRMED_JUDGED_AFTER 20
#define UNCONFIRMED_REFUSED_AFTER 1000
#define UNCONFIRMED_MAX 4096

struct held_message {
    TAILQ_ENTRY(held_message) link;
    msec_t deadline;
    bool confirmed; /* while it waits for a placement */
    struct ring_event event;
    uint8_t packet[];
};

TAILQ_HEAD(held_messages, held_message);

struct unconfirmed_callbacks {
    /* Whether a message that has not come out counts all the same. Asked once. */
    bool (*counts_unseen)(void *context, const struct ring_event *event, const uint8_t *packet);
    void (*accept)(void *context, const struct ring_event *event, const uint8_t *packet);
    void (*refuse)(void *context, const struct ring_event *event);
};

struct unconfirmed {
    const struct unconfirmed_callbacks *callbacks;
    void *context;
    struct held_messages recent;
    struct held_messages overdue; /* only a confirmation can still make these count */
    size_t count;
    struct ring_event last_confirmed; /* by a confirmation that named the port */
};

/* A copy of the event and the packet behind it, or NULL. */
struct held_message *held_message_new(const struct ring_event *event);
void held_messages_free(struct held_messages *messages);
/* `note` is a placement or a confirmation. */
bool event_refers_to(const struct ring_event *note, const struct ring_event *message);

void unconfirmed_init(struct unconfirmed *queue, const struct unconfirmed_callbacks *callbacks,
                      void *context);
void unconfirmed_free(struct unconfirmed *queue);
/* Takes the message over. A full queue decides on its oldest message early. */
void unconfirmed_add(struct unconfirmed *queue, msec_t now, struct held_message *message);
/* False if no such message waits. */
bool unconfirmed_confirm(struct unconfirmed *queue, const struct ring_event *confirmation);
void unconfirmed_advance(struct unconfirmed *queue, msec_t now);
msec_t unconfirmed_deadline(const struct unconfirmed *queue);
