// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The IP packet around a message. */
#pragma once

#include "wire/message.h"

/* The label of a poll is this plus its enum query_purpose. */
#define POLL_LABEL 0x6d63U

struct envelope {
    enum family family;
    uint8_t protocol;
    bool router_alert;
    unsigned label;        /* the IPv4 Identification or the IPv6 Flow Label */
    const uint8_t *source; /* 4 or 16 bytes */
    const uint8_t *destination;
    const uint8_t *payload;
    size_t payload_size; /* by the IP length; at least MESSAGE_MIN_SIZE */
};

/* Makes every check that does not depend on the layout of one type of message. */
enum discard envelope_open(const uint8_t *packet, size_t size, struct envelope *envelope);

/* The IP header with Router Alert. */
size_t envelope_size(enum family family);
/* Writes the header before a finished message, and both checksums. */
void envelope_seal(uint8_t *packet, size_t payload_size, enum family family,
                   const struct addr *source, const struct addr *destination, uint16_t label);

/* Unlike addr_wire, takes ::ffff:a.b.c.d in an IPv6 packet for the 16 bytes that it is. */
static inline void envelope_put_addr(uint8_t *field, enum family family, const struct addr *addr)
{
    if (family == FAMILY_IPV4)
        memcpy(field, addr->bytes + 12, 4);
    else
        memcpy(field, addr->bytes, 16);
}
