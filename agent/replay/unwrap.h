// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Finds a frame's innermost IP packet, and names the network that it travelled on. */
#pragma once

#include "replay/timebase.h"
#include "wire/message.h"

#define NETWORK_NAME_SIZE 320

/* As the file has it. */
struct raw_frame {
    int link_type;
    const char *interface; /* empty if the file names none */
    int64_t stamp;         /* in milliseconds, or STAMP_NONE */
    uint32_t nanoseconds;  /* past that millisecond */
    const uint8_t *bytes;
    size_t size;
    bool cut; /* by the snap length */
};

struct captured {
    msec_t time;
    uint32_t nanoseconds; /* past that millisecond */
    int64_t jump;         /* how far the file's own clock jumped just before, in ms; else 0 */
    int link_type;
    /* The interface, tunnels and inner VLANs, such as "eth0, vxlan 7". Empty without any. */
    char network[NETWORK_NAME_SIZE];
    unsigned vlan;         /* the outer tag of the innermost frame */
    uint8_t mac[MAC_SIZE]; /* the sender's; zero if the link type has none */
    const uint8_t *ip;
    size_t ip_size;  /* 0 if the frame is not IP */
    bool cut;        /* by the snap length, or by the switch that mirrored it */
    bool unreadable; /* cut before anything tells whether it is a message */
    bool cooked;     /* by Linux, which may leave out the interface or the VLAN tag */
};

static inline enum family captured_family(const struct captured *packet)
{
    return packet->ip[0] >> 4 == 4 ? FAMILY_IPV4 : FAMILY_IPV6;
}

bool unwrap_knows(int link_type);
/* Fills in all but the time and the jump. */
void unwrap(const struct raw_frame *frame, struct captured *packet);
/* Whether a message that may not decode has the type of a query. */
bool unwrap_is_query(const struct captured *packet);
