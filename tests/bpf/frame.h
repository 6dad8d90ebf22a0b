// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* An Ethernet frame around an IP packet. */
#pragma once

#include <net/ethernet.h>

#include "craft.h"

struct frame {
    size_t size;
    uint8_t bytes[sizeof(struct crafted) + 64];
};

extern const uint8_t test_sender_mac[ETH_ALEN];

void frame_wrap(struct frame *frame, const uint8_t *packet, size_t size);
/* Adds an outermost tag. */
void frame_tag(struct frame *frame, uint16_t protocol, uint16_t control);
