// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The protocol side of the routed proxy (RFC 4605 section 4.1). Each interface has a core. Every
 * port of a downstream core is one requester at the host side of the upstream core. That host side
 * also speaks for `joins` and for the machine's own sockets, so the routers see a single host. */
#pragma once

#include "protocol/snoop/core.h"

/* One of the proxy's interfaces. Its number must stay the same while it has requests. */
struct proxy_link {
    struct core *core;
    unsigned number;
    unsigned vlan; /* that the interface itself is in */
};

/* Passes on what a port now wants. 0 or -ENOMEM. */
int proxy_pass_on(const struct proxy_link *from, const struct proxy_link *to, msec_t now,
                  const struct filter_change *change);
/* Makes the requests of one link at another complete: for the groups that `is_served` accepts, and
 * for no others. 0 or -ENOMEM. */
int proxy_pass_on_all(const struct proxy_link *from, const struct proxy_link *to, msec_t now,
                      bool (*is_served)(const void *context, const struct addr *group),
                      const void *context);
/* Reports everything again within half a second. */
void proxy_repeat(const struct proxy_link *upstream, msec_t now);
/* Sends the reports that are due, for a core that is about to end. */
void proxy_flush(const struct proxy_link *upstream, msec_t now);

/* These two carry the querier's version over to an interface that is made anew. */
unsigned proxy_version(const struct proxy_link *upstream, enum family family);
void proxy_adopt_version(const struct proxy_link *upstream, msec_t now, enum family family,
                         unsigned version);
