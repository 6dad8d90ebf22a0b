// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Read-only views of who wants a stream: the ports, and the agent itself. The agent's requests are
 * those of `joins`, of the `join` command, and of the routed proxy for its downstream links. */
#pragma once

#include "protocol/snoop/inspect.h"

struct audience {
    struct port_set ports;
    bool is_waiting; /* one of them is not about to leave, or the agent asks for the stream */
};

/* With an unspecified source, those who take any. */
struct audience core_audience(const struct core *core, msec_t now, unsigned vlan,
                              const struct addr *group, const struct addr *source);
/* The filter of each port and of each request. */
void core_each_demand(const struct core *core, unsigned vlan, const struct addr *group,
                      void (*visit)(void *context, const struct filter *filter), void *context);

/* Starts zeroed. */
struct demand_cursor {
    uint64_t place;
    bool has_all_groups;
    unsigned vlan;
    enum family family;
};

/* Visits a few of the groups that may be wanted. False at the end, and the cursor starts anew. */
bool core_scan_demand(const struct core *core, struct demand_cursor *cursor,
                      void (*visit)(void *context, unsigned vlan, const struct addr *group),
                      void *context);
