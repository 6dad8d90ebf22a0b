// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/proxy/proxy.h"

#include <errno.h>

#include "protocol/snoop/inspect.h"
#include "protocol/snoop/proxy_reporting.h"

/* The core's own requesters are its ports, and a few more. */
#define FIRST_REQUESTER (2 * PORT_COUNT)
#define REPEAT_WITHIN_MSEC 500

static const struct filter nothing = {FILTER_INCLUDE, 0, NULL};

static int request(const struct proxy_link *from, const struct proxy_link *to, msec_t now,
                   unsigned port, const struct addr *group, const struct filter *filter)
{
    struct domain *domain = domain_get(to->core, now, to->vlan, addr_family(group));
    int error;

    if (!domain)
        return -ENOMEM;
    error = host_listen(domain->host, now, FIRST_REQUESTER + from->number * PORT_COUNT + port,
                        group, filter);
    proxy_schedule(domain);
    return error == -ENOENT ? 0 : error;
}

int proxy_pass_on(const struct proxy_link *from, const struct proxy_link *to, msec_t now,
                  const struct filter_change *change)
{
    if (change->port == PORT_LOCAL || change->vlan != from->vlan)
        return 0;
    return request(from, to, now, change->port, change->address, &change->after);
}

int proxy_pass_on_all(const struct proxy_link *from, const struct proxy_link *to, msec_t now,
                      bool (*is_served)(const void *context, const struct addr *group),
                      const void *context)
{
    const struct scratch *scratch = &from->core->table.scratch;
    const struct membership *membership;
    int error = 0;

    for (unsigned port = PORT_LOCAL + 1; port < PORT_COUNT; port++) {
        LIST_FOREACH (membership, &from->core->ports[port].memberships.list, of_port) {
            const struct addr *group = &membership->group->node.address;
            struct filter filter = nothing;

            if (membership->group->node.vlan != from->vlan)
                continue;
            if (is_served(context, group))
                filter = membership_filter(membership, scratch->after, scratch->learned);
            error = request(from, to, now, port, group, &filter) ?: error;
        }
    }
    return error;
}

void proxy_repeat(const struct proxy_link *upstream, msec_t now)
{
    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        struct domain *domain = domain_find(upstream->core, upstream->vlan, family);
        /* In version 3, which leaves the compatibility mode as it is. */
        const struct message prompt = {
            .version = 3,
            .query = {.group = addr_unspecified(family), .max_response = REPEAT_WITHIN_MSEC}};

        if (!domain)
            continue;
        host_query(domain->host, now, &prompt);
        host_announce(domain->host, now);
        proxy_schedule(domain);
    }
}

void proxy_flush(const struct proxy_link *upstream, msec_t now)
{
    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        struct domain *domain = domain_find(upstream->core, upstream->vlan, family);

        while (domain && host_next_deadline(domain->host) <= now)
            proxy_run(domain, now);
    }
}

unsigned proxy_version(const struct proxy_link *upstream, enum family family)
{
    const struct domain *domain = domain_find(upstream->core, upstream->vlan, family);

    return domain ? host_version(domain->host) : 3;
}

void proxy_adopt_version(const struct proxy_link *upstream, msec_t now, enum family family,
                         unsigned version)
{
    struct domain *domain = domain_get(upstream->core, now, upstream->vlan, family);

    if (domain)
        host_adopt_version(domain->host, now, version);
}
