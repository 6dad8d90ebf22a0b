// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Where routers are (RFC 4541 section 2.1.1, RFC 4286). Each kind of evidence on a port ages by its
 * own protocol's rule. */
#pragma once

#include "protocol/snoop/state.h"

struct router_entry {
    unsigned port;
    enum router_evidence evidence;
    struct addr address;
    msec_t expires;
    msec_t others_expire; /* routers that were heard on the port before this one */
};

struct router_ports {
    size_t count;
    struct router_entry *entries;
    struct port_set solicited;
    unsigned solicitations_left;
    msec_t next_solicitation;
};

static inline msec_t router_entry_expiry(const struct router_entry *entry)
{
    return msec_max(entry->expires, entry->others_expire);
}

void router_ports_learn(const struct arrival *arrival, enum router_evidence evidence,
                        msec_t expires);
/* A PIM hello, a DVMRP probe or a message of RFC 4286. */
void router_ports_hear(const struct arrival *arrival);
int router_ports_adopt(struct domain *domain, msec_t now, const struct port_set *ports);
void router_ports_forget(struct domain *domain, unsigned port);
void router_ports_solicit(struct domain *domain, msec_t now, const struct port_set *ports);
/* Ages the evidence, solicits and brings state.routers up to date. Returns when to call again. */
msec_t router_ports_update(struct domain *domain, msec_t now);
/* The latest evidence for a port, or NULL. */
const struct router_entry *router_ports_entry(const struct domain *domain, unsigned port);
