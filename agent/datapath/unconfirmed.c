// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "datapath/unconfirmed.h"

#include <string.h>

struct held_message *held_message_new(const struct ring_event *event)
{
    struct held_message *message = malloc(sizeof(*message) + event->length);

    if (message) {
        *message = (struct held_message){.event = *event};
        memcpy(message->packet, event + 1, event->length);
    }
    return message;
}

void held_messages_free(struct held_messages *messages)
{
    for (struct held_message *message = TAILQ_FIRST(messages), *next; message; message = next) {
        next = TAILQ_NEXT(message, link);
        free(message);
    }
    TAILQ_INIT(messages);
}

static bool has_same_sender(const struct ring_event *a, const struct ring_event *b)
{
    return memcmp(a->sender, b->sender, sizeof(a->sender)) == 0;
}

bool event_refers_to(const struct ring_event *note, const struct ring_event *message)
{
    return message->digest == note->digest && has_same_sender(message, note) &&
           (message->ifindex == note->ifindex || note->port == PORT_LOCAL);
}

void unconfirmed_init(struct unconfirmed *queue, const struct unconfirmed_callbacks *callbacks,
                      void *context)
{
    *queue = (struct unconfirmed){.callbacks = callbacks, .context = context};
    TAILQ_INIT(&queue->recent);
    TAILQ_INIT(&queue->overdue);
}

void unconfirmed_free(struct unconfirmed *queue)
{
    held_messages_free(&queue->recent);
    held_messages_free(&queue->overdue);
}

static void dequeue(struct unconfirmed *queue, struct held_messages *list,
                    struct held_message *message, bool counts)
{
    TAILQ_REMOVE(list, message, link);
    queue->count--;
    if (counts)
        queue->callbacks->accept(queue->context, &message->event, message->packet);
    else
        queue->callbacks->refuse(queue->context, &message->event);
    free(message);
}

static bool counts_unseen(const struct unconfirmed *queue, const struct held_message *message)
{
    return queue->callbacks->counts_unseen(queue->context, &message->event, message->packet);
}

static void judge(struct unconfirmed *queue, struct held_message *message, msec_t now)
{
    if (counts_unseen(queue, message)) {
        dequeue(queue, &queue->recent, message, true);
        return;
    }
    message->deadline = now + UNCONFIRMED_REFUSED_AFTER;
    TAILQ_REMOVE(&queue->recent, message, link);
    TAILQ_INSERT_TAIL(&queue->overdue, message, link);
}

void unconfirmed_add(struct unconfirmed *queue, msec_t now, struct held_message *message)
{
    if (queue->count == UNCONFIRMED_MAX) {
        struct held_messages *list =
            TAILQ_EMPTY(&queue->overdue) ? &queue->recent : &queue->overdue;
        struct held_message *oldest = TAILQ_FIRST(list);

        dequeue(queue, list, oldest, list == &queue->recent && counts_unseen(queue, oldest));
    }
    message->deadline = now + UNCONFIRMED_JUDGED_AFTER;
    TAILQ_INSERT_TAIL(&queue->recent, message, link);
    queue->count++;
}

/* The latest, since earlier ones of the same look have had their chance to come out. */
static struct held_message *find(struct held_messages *list, const struct ring_event *confirmation)
{
    struct held_message *message;

    TAILQ_FOREACH_REVERSE (message, list, held_messages, link)
        if (event_refers_to(confirmation, &message->event))
            break;
    return message;
}

/* A firewall may have changed the source MAC on the way. */
static struct held_message *find_rewritten(struct held_messages *list,
                                           const struct ring_event *confirmation)
{
    struct held_message *message;

    TAILQ_FOREACH_REVERSE (message, list, held_messages, link)
        if (message->event.digest == confirmation->digest &&
            message->event.ifindex == confirmation->ifindex)
            break;
    return message;
}

/* A leave that came out must not overtake the join before it, which may have had nowhere to go. */
static void judge_predecessors(struct unconfirmed *queue, const struct held_message *message)
{
    for (struct held_message *earlier = TAILQ_FIRST(&queue->recent), *next; earlier != message;
         earlier = next) {
        next = TAILQ_NEXT(earlier, link);
        if (earlier->event.ifindex == message->event.ifindex &&
            has_same_sender(&earlier->event, &message->event))
            judge(queue, earlier, message->deadline);
    }
}

static bool release(struct unconfirmed *queue, const struct ring_event *confirmation)
{
    struct held_message *message =
        find(&queue->recent, confirmation) ?: find_rewritten(&queue->recent, confirmation);

    if (message) {
        judge_predecessors(queue, message);
        dequeue(queue, &queue->recent, message, true);
        return true;
    }
    message = find(&queue->overdue, confirmation);
    if (!message)
        return false;
    dequeue(queue, &queue->overdue, message, true);
    return true;
}

bool unconfirmed_confirm(struct unconfirmed *queue, const struct ring_event *confirmation)
{
    bool names_port = confirmation->port != PORT_LOCAL;
    /* The bridge device's copy of a message that has counted must not vouch for another port's. */
    bool repeated = !names_port && event_refers_to(confirmation, &queue->last_confirmed);

    queue->last_confirmed = names_port ? *confirmation : (struct ring_event){0};
    return repeated || release(queue, confirmation);
}

void unconfirmed_advance(struct unconfirmed *queue, msec_t now)
{
    struct held_message *message, *next;

    for (message = TAILQ_FIRST(&queue->recent); message && message->deadline <= now;
         message = next) {
        next = TAILQ_NEXT(message, link);
        judge(queue, message, now);
    }
    for (message = TAILQ_FIRST(&queue->overdue); message && message->deadline <= now;
         message = next) {
        next = TAILQ_NEXT(message, link);
        dequeue(queue, &queue->overdue, message, false);
    }
}

static msec_t first_deadline(const struct held_messages *list)
{
    return TAILQ_EMPTY(list) ? MSEC_NEVER : TAILQ_FIRST(list)->deadline;
}

msec_t unconfirmed_deadline(const struct unconfirmed *queue)
{
    msec_t recent = first_deadline(&queue->recent), overdue = first_deadline(&queue->overdue);

    return recent < overdue ? recent : overdue;
}
