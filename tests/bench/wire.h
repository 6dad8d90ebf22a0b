// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Frames built ahead of time, and packet sockets that send them with sendmmsg. Any failure ends
 * the program with a message. */
#pragma once

#include "frames.h"

#define WIRE_BATCH 64
#define NSEC_PER_SECOND UINT64_C(1000000000)

struct frames {
    uint8_t *bytes;
    uint16_t *lengths;
    size_t stride, count;
};

struct frames frames_new(size_t count, size_t stride);
void frames_free(struct frames *frames);
uint8_t *frames_at(const struct frames *frames, size_t index);

/* With `ethertype` 0 the socket receives nothing, and so costs the interface nothing. */
int wire_open(const char *interface, uint16_t ethertype);
/* Sends `count` frames from index `first` on, wrapping round at the end. */
void wire_send(int wire, const struct frames *frames, size_t first, size_t count);
/* False if nothing came in time. `frame` holds FRAME_MAX_BYTES. */
bool wire_receive(int wire, uint8_t *frame, uint64_t timeout_ns);
uint64_t wire_now(void);
