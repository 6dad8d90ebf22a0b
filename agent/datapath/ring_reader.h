// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* One bridge's part in reading the ring buffer. */
#pragma once

#include "datapath/internal.h"
#include "datapath/unconfirmed.h"

struct ring_reader {
    struct datapath *datapath;
    const struct ring_callbacks *callbacks;
    void *context;
    struct held_messages unplaced;
    size_t unplaced_count;
    struct unconfirmed unconfirmed;
    SLIST_ENTRY(ring_reader) link; /* in the object's `woken`, while bytes_read is not 0 */
    int32_t bytes_read;
    bool overflowed; /* at the last poll */
};

/* ring_pairing.c */
bool ring_is_current_port(const struct datapath *datapath, const struct ring_event *event);
/* The packet follows the event. */
void ring_take_event(struct datapath *datapath, const struct ring_event *event);
