// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Shared by unwrap.c and tunnels.c. Each take_ function takes one header off the cursor, and
 * returns what follows it as an EtherType. */
#pragma once

#include <net/ethernet.h>
#include <netinet/ip.h>

#include "replay/unwrap.h"
#include "wire/layout.h"

#define NOTHING 0U /* no EtherType: the walk ends */

struct cursor {
    const uint8_t *next;
    size_t left;
    bool ran_out;
    bool tagged;                /* the current frame has had a VLAN tag */
    struct addr source, target; /* of the latest IP header */
    struct captured *packet;
};

/* NULL if the frame ends first. */
static inline const uint8_t *take(struct cursor *cursor, size_t size)
{
    cursor->ran_out |= size > cursor->left;
    if (cursor->ran_out)
        return NULL;
    cursor->next += size;
    cursor->left -= size;
    return cursor->next - size;
}

void add_to_name(struct cursor *cursor, const char *format, ...) PRINTF_LIKE(2, 3);
unsigned raw_ip_type(struct cursor *cursor);
/* The packet stands as the innermost one unless it turns out to be a tunnel's. */
unsigned take_ip(struct cursor *cursor, enum family family);
