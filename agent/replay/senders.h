// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Each sender in a capture gets a port of the core. */
#pragma once

#include <jansson.h>

#include "protocol/snoop/inspect.h"
#include "replay/capture.h"

/* The other port numbers are kept for routers, so that a crowd cannot hide the querier. */
#define SENDER_MAX_HOSTS 1000

struct sender {
    struct addr_text name; /* empty while the port is unused */
    bool is_router;
    bool drops_queries; /* router: never */
    unsigned version;   /* of its last report */
    msec_t unread_at;   /* when it last sent what may have been a report, but could not be read */
};

struct senders {
    json_t *ports_by_name;
    unsigned count;
    unsigned last_reused;
    struct sender at[PORT_COUNT];
};

/* The MAC, or the IP source where the capture has none. The packet has a whole IP header. */
struct addr_text sender_name(const struct captured *packet);
/* The sender's port, made if need be. When all are taken, a host that has no membership gives up
 * its own. Returns -ENOSPC if there is none, or -ENOMEM. */
int senders_admit(struct senders *senders, struct core *core, const struct policy *policy,
                  msec_t now, const struct addr_text *name, bool is_router);
/* 0 if the sender has no port. */
int senders_find(const struct senders *senders, const struct addr_text *name);
/* NULL for a number that is no sender's. */
const char *senders_name(const struct senders *senders, unsigned port);
