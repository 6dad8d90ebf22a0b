// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The port on which each listener's MAC was last seen, to notice when one moves. It is a cache: a
 * listener that others have pushed out is found by the next General Query. */
#pragma once

#include "wire/message.h"

#define LISTENER_BUCKET_BITS 10U
#define LISTENER_WAYS 4U

struct listener {
    uint8_t mac[MAC_SIZE]; /* zeros: unused */
    uint16_t vlan;
    uint16_t port;
};

struct listeners {
    struct listener buckets[1U << LISTENER_BUCKET_BITS][LISTENER_WAYS]; /* the latest first */
};

/* Returns whether it is a known listener that was on another port. An unknown station is
 * remembered only if it `listens`. */
bool listeners_place(struct listeners *listeners, unsigned vlan, unsigned port,
                     const uint8_t mac[MAC_SIZE], bool listens);
