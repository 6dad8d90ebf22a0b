// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/inspect.h"

#include "protocol/router/tracking.h"
#include "protocol/snoop/domain.h"

#define UNANSWERED_NEWS_MSEC 3600000U

struct core_usage core_usage(const struct core *core)
{
    return (struct core_usage){core->table.groups.count, core->table.timers.count,
                               core->table.entries};
}

struct core_usage core_port_usage(const struct core *core, unsigned number)
{
    if (number >= PORT_COUNT)
        return (struct core_usage){0};

    const struct port *port = &core->ports[number];

    return (struct core_usage){port->memberships.count, port->memberships.count,
                               port->memberships.entries};
}

uint64_t core_port_expiries(const struct core *core, unsigned port)
{
    return port < PORT_COUNT ? core->ports[port].expiries.count : 0;
}

const struct addr *core_port_unanswered(const struct core *core, msec_t now, unsigned port)
{
    const struct expiry *latest = &core->ports[port].expiries.unanswered;

    return latest->at && now < latest->at + UNANSWERED_NEWS_MSEC ? &latest->group : NULL;
}

msec_t core_expired_at(const struct core *core, unsigned vlan, unsigned port,
                       const struct addr *group)
{
    return port < PORT_COUNT ? expiries_find(&core->ports[port].expiries, vlan, group) : MSEC_NEVER;
}

bool core_domain(const struct core *core, unsigned vlan, enum family family,
                 struct domain_state *state)
{
    const struct domain *domain = domain_find(core, vlan, family);

    if (domain)
        *state = domain->state;
    return domain != NULL;
}

msec_t core_membership_interval(const struct core *core, unsigned vlan, enum family family)
{
    const struct domain *domain = domain_find(core, vlan, family);

    return domain ? domain->timers.group_membership_interval : 0;
}

void core_each_router(const struct core *core, unsigned vlan, enum family family,
                      void (*visit)(void *context, const struct router_view *router), void *context)
{
    const struct domain *domain = domain_find(core, vlan, family);

    if (!domain)
        return;
    port_set_for_each (port, &core->configured_routers) {
        bool by_policy = core->ports[port].config.policy.router == ROUTER_ALWAYS;

        visit(context, &(struct router_view){vlan, family, port,
                                             by_policy ? ROUTER_BY_POLICY : ROUTER_BY_SYSTEM,
                                             addr_unspecified(family), MSEC_NEVER});
    }
    for (size_t i = 0; i < domain->routers.count; i++) {
        const struct router_entry *seen = &domain->routers.entries[i];

        if (!port_set_has(&core->forwarding, seen->port))
            continue;
        visit(context, &(struct router_view){vlan, family, seen->port, seen->evidence,
                                             seen->address, router_entry_expiry(seen)});
    }
}

struct upstream_visitor {
    unsigned vlan;
    void (*visit)(void *context, const struct upstream_view *upstream);
    void *context;
};

static void visit_upstream(void *context, const struct addr *group, const struct filter *filter)
{
    const struct upstream_visitor *visitor = context;

    visitor->visit(visitor->context, &(struct upstream_view){visitor->vlan, *group, *filter});
}

uint64_t core_scan_upstream(const struct core *core, unsigned vlan, enum family family,
                            uint64_t cursor,
                            void (*visit)(void *context, const struct upstream_view *upstream),
                            void *context)
{
    const struct domain *domain = domain_find(core, vlan, family);
    struct upstream_visitor visitor = {vlan, visit, context};

    return domain ? host_scan(domain->host, cursor, visit_upstream, &visitor) : 0;
}

struct group_visitor {
    void (*visit)(void *context, const struct core_group *group);
    void *context;
};

static void visit_group(void *context, const struct group_node *node)
{
    const struct group_visitor *visitor = context;

    visitor->visit(visitor->context, (const struct core_group *)node);
}

uint64_t core_scan_groups(const struct core *core, uint64_t cursor,
                          void (*visit)(void *context, const struct core_group *group),
                          void *context)
{
    return group_table_scan(&core->table.groups, cursor, visit_group,
                            &(struct group_visitor){visit, context});
}

const struct core_group *core_find_group(const struct core *core, unsigned vlan,
                                         const struct addr *address)
{
    return group_find(&core->table.groups, vlan, address);
}

unsigned core_group_vlan(const struct core_group *group)
{
    return group->node.vlan;
}

const struct addr *core_group_address(const struct core_group *group)
{
    return &group->node.address;
}

static msec_t last_timer(const struct membership *membership)
{
    msec_t last = membership->fixed ? MSEC_NEVER : membership->group_timer;

    for (size_t i = 0; i < membership->source_count; i++)
        last = msec_max(last, membership->sources[i].timer);
    return last;
}

/* The sources that somebody asked for by name. Returns how many. */
static size_t requested_sources(const struct membership *membership, struct addr *sources)
{
    const struct filter *fixed = membership->fixed;
    size_t count = membership_requested(membership, sources).count;

    for (size_t i = 0; fixed && fixed->mode == FILTER_INCLUDE && i < fixed->count; i++)
        sources[count++] = fixed->sources[i];
    return addr_sort_unique(sources, count);
}

void core_group_each_membership(const struct core *core, const struct core_group *group,
                                void (*visit)(void *context, const struct membership_view *view),
                                void *context)
{
    const struct scratch *scratch = &core->table.scratch;

    for (size_t i = 0; i < group->node.member_count; i++) {
        const struct membership *membership = group->members[i].membership;
        struct filter filter = membership_filter(membership, scratch->block, scratch->forward);
        struct addr hosts[TRACKED_HOSTS_MAX];

        if (filter_is_empty(&filter))
            continue;

        struct membership_view view = {
            .vlan = group->node.vlan,
            .port = membership->port,
            .group = group->node.address,
            .mode = filter.mode,
            .forward_count = requested_sources(membership, scratch->forward),
            .forward = scratch->forward,
            .block_count = filter.mode == FILTER_EXCLUDE ? filter.count : 0,
            .block = filter.sources,
            .version = membership_version(membership),
            .expires = last_timer(membership),
            .is_static = membership->fixed != NULL,
            .host_count = tracking_list(membership, hosts),
            .hosts = hosts,
            .hosts_complete = tracking_is_complete(membership),
        };

        visit(context, &view);
    }
}

void core_group_ports(const struct core_group *group, struct group_ports *ports)
{
    *ports = (struct group_ports){0};
    for (size_t i = 0; i < group->node.member_count; i++) {
        const struct member *member = &group->members[i];
        unsigned word = member->port / 64U, bit = member->port % 64U;

        ports->members.words[word] |= (uint64_t)member->wants << bit;
        ports->excluding.words[word] |= (uint64_t)member->excluding << bit;
        ports->naming.words[word] |= (uint64_t)member->naming << bit;
    }
}

/* `source` is the learned record for the address, or NULL. */
static bool names(const struct member *member, const struct addr *address,
                  const struct source *source)
{
    const struct membership *membership = member->membership;
    bool wanted = source ? source->timer != 0 : membership_mode(membership) == FILTER_EXCLUDE;

    if (membership->fixed && !wanted)
        wanted = filter_wants(membership->fixed, address);
    return wanted != member->excluding;
}

void core_group_source_ports(const struct core_group *group, const struct addr *source,
                             struct port_set *naming)
{
    *naming = (struct port_set){0};
    for (size_t i = 0; i < group->node.member_count; i++) {
        const struct member *member = &group->members[i];

        if (member->naming && names(member, source, membership_source(member->membership, source)))
            port_set_put(naming, member->port, true);
    }
}

void core_group_each_source(const struct core_group *group,
                            void (*visit)(void *context, unsigned port, const struct addr *source),
                            void *context)
{
    for (size_t i = 0; i < group->node.member_count; i++) {
        const struct member *member = &group->members[i];
        const struct membership *membership = member->membership;

        if (!member->naming)
            continue;
        for (size_t k = 0; k < membership->source_count; k++) {
            const struct source *source = &membership->sources[k];

            if (names(member, &source->address, source))
                visit(context, member->port, &source->address);
        }
        for (size_t k = 0; k < membership_static_sources(membership); k++) {
            const struct addr *address = &membership->fixed->sources[k];

            if (!membership_source(membership, address) && names(member, address, NULL))
                visit(context, member->port, address);
        }
    }
}
