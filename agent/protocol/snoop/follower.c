// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/follower.h"

#include "protocol/snoop/probe.h"

void core_follow(struct core *core, struct core *leader, unsigned port)
{
    core->leader = leader;
    core->leader_port = port;
    leader->ports[port].follower = core;
}

void core_charge(struct core *core, const struct core *follower, unsigned port)
{
    core->charged = (typeof(core->charged)){follower, port, 0};
}

/* The group in the follower of the membership's port, or NULL. */
static const struct core_group *group_behind(const struct domain *domain,
                                             const struct membership *membership)
{
    const struct core *follower = domain->core->ports[membership->port].follower;

    return follower ? group_find(&follower->table.groups, domain->state.vlan,
                                 &membership->group->node.address)
                    : NULL;
}

static bool is_unanswered(const struct core *follower, const struct membership *behind)
{
    return follower->ports[behind->port].config.unanswered == UNANSWERED_KEPT &&
           probe_has_unanswered(membership_domain(follower, behind), behind);
}

bool follower_has_unanswered(const struct domain *domain, const struct membership *membership)
{
    const struct core *core = domain->core, *follower = core->ports[membership->port].follower;
    const struct core_group *group = group_behind(domain, membership);

    for (size_t i = 0; group && i < group->node.member_count; i++)
        if (group->members[i].port != core->charged.port &&
            is_unanswered(follower, group->members[i].membership))
            return true;
    return false;
}

void follower_renew_unanswered(struct domain *domain, const struct membership *membership,
                               msec_t now)
{
    const struct core *follower = domain->core->ports[membership->port].follower;
    const struct core_group *group = group_behind(domain, membership);

    if (!group || !probe_is_running_out(membership, now))
        return;
    for (size_t i = 0; i < group->node.member_count; i++) {
        const struct membership *behind = group->members[i].membership;

        if (!is_unanswered(follower, behind))
            continue;

        struct filter filter = probe_unanswered_filter(behind, follower->table.scratch.forward);

        if (core_adopt_membership(domain->core, now, domain->state.vlan, membership->port,
                                  &group->node.address, &filter) < 0) {
            struct core_event event = domain_event(domain, EVENT_DISCARD, membership->port);

            event.reason = DISCARD_NO_MEMORY;
            core_emit(domain->core, &event);
        }
    }
}
