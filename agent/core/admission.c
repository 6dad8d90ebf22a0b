// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "core/admission.h"

#define RESERVED_FRACTION 10U

static size_t left_of(size_t limit, size_t used)
{
    return limit > used ? limit - used : 0;
}

/* The last tenth of the table is for ports that hold less than an even share, up to that share. */
static size_t free_entries(const struct core *core, const struct port *port)
{
    unsigned limit = core->policy->datapath.max_entries;
    size_t unreserved = left_of(limit - limit / RESERVED_FRACTION, core->entries);
    size_t owed = left_of(limit / core->port_count, port->entries);
    size_t all = left_of(limit, core->entries);

    if (unreserved >= owed)
        return unreserved;
    return owed < all ? owed : all;
}

enum discard admission_of_group(const struct core *core, unsigned port_number)
{
    const struct port *port = &core->ports[port_number];

    if (left_of(port->membership_count, port->statics.count) >= port->config.policy.max_groups)
        return DISCARD_GROUP_LIMIT;
    return free_entries(core, port) > 0 ? DISCARD_NONE : DISCARD_TABLE_FULL;
}

size_t admission_of_sources(const struct core *core, const struct membership *membership,
                            size_t staying, enum discard *reason)
{
    const struct port *port = &core->ports[membership->port];
    /* Sources that go make no room in the table: their entries outlast the writing of the new. */
    size_t by_table = free_entries(core, port);
    size_t by_port = left_of(port->config.policy.max_sources, staying);

    *reason = by_table < by_port ? DISCARD_TABLE_FULL : DISCARD_SOURCE_LIMIT;
    return by_table < by_port ? by_table : by_port;
}
