// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A capture file as a series of IP packets, on a clock that never goes back. */
#pragma once

#include "base/failure.h"
#include "core/core.h"

/* Where the clock starts, so that no time is 0. */
#define CAPTURE_EPOCH ((msec_t)MSEC_PER_SECOND)

struct capture;

struct captured {
    msec_t time;
    int64_t jump; /* how far the file's own clock jumped just before, in ms; else 0 */
    unsigned vlan;
    uint8_t mac[MAC_SIZE]; /* the sender's; zero if the link type has none */
    const uint8_t *ip;
    size_t ip_size;  /* 0 if the frame is not IP */
    bool cut;        /* by the snap length */
    bool unreadable; /* cut before anything tells whether it is a message */
};

struct capture *capture_open(const char *path, struct failure *failure); /* "-": standard input */
void capture_close(struct capture *capture);
/* False at the end. The packet is valid until the next call. */
bool capture_next(struct capture *capture, struct captured *packet);
/* Why the end came early, or NULL. */
const char *capture_damage(const struct capture *capture);
