// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The life of a VLAN and its two domains. */
#include <errno.h>

#include "protocol/snoop/domain.h"
#include "protocol/snoop/proxy_reporting.h"

static int domain_init(struct domain *domain, struct core *core, msec_t now, unsigned vlan,
                       enum family family)
{
    domain->core = core;
    domain->policy = policy_for_vlan(core->policy, vlan);
    domain->state.vlan = vlan;
    domain->state.family = family;
    querier_init(domain, now);
    if (timer_heap_add(&core->domain_timers, &domain->timer) < 0)
        return -ENOMEM;
    if (proxy_init(domain) < 0) {
        timer_heap_remove(&core->domain_timers, &domain->timer);
        return -ENOMEM;
    }
    return 0;
}

static void domain_release(struct domain *domain)
{
    if (!domain->host)
        return;
    timer_heap_remove(&domain->core->domain_timers, &domain->timer);
    host_free(domain->host);
    free(domain->routers.entries);
}

void vlan_destroy(struct core *core, unsigned vlan)
{
    for (size_t family = 0; family < FAMILY_COUNT; family++)
        domain_release(&core->vlans[vlan]->domains[family]);
    free(core->vlans[vlan]);
    core->vlans[vlan] = NULL;
    vlan_set_put(&core->live_vlans, vlan, false);
}

struct domain *domain_get(struct core *core, msec_t now, unsigned id, enum family family)
{
    if (core->vlans[id])
        return &core->vlans[id]->domains[family];

    struct vlan *vlan = calloc(1, sizeof(*vlan));

    if (!vlan)
        return NULL;
    core->vlans[id] = vlan;
    vlan_set_put(&core->live_vlans, id, true);
    if (domain_init(&vlan->domains[FAMILY_IPV4], core, now, id, FAMILY_IPV4) < 0 ||
        domain_init(&vlan->domains[FAMILY_IPV6], core, now, id, FAMILY_IPV6) < 0) {
        vlan_destroy(core, id);
        return NULL;
    }
    domain_update(&vlan->domains[FAMILY_IPV4], now);
    domain_update(&vlan->domains[FAMILY_IPV6], now);
    vlan->next_check = now + vlan->domains[family].timers.group_membership_interval;
    return &vlan->domains[family];
}

struct domain *domain_after(const struct core *core, const struct domain *domain)
{
    if (domain && domain->state.family == FAMILY_IPV4)
        return domain_find(core, domain->state.vlan, FAMILY_IPV6);
    return domain_find(
        core, bitmap_next(core->live_vlans.words, VLAN_COUNT, domain ? domain->state.vlan + 1 : 0),
        FAMILY_IPV4);
}

int core_keep_vlan(struct core *core, msec_t now, unsigned id, bool keep)
{
    if (id >= VLAN_COUNT || (!keep && !core->vlans[id]))
        return 0;
    if (!domain_get(core, now, id, FAMILY_IPV4))
        return -ENOMEM;

    struct vlan *vlan = core->vlans[id];

    if (vlan->kept == keep)
        return 0;
    vlan->kept = keep;
    vlan->was_idle = false;
    for (size_t family = 0; family < FAMILY_COUNT; family++) {
        if (keep)
            router_ports_solicit(&vlan->domains[family], now, &core->forwarding);
        domain_wake(&vlan->domains[family], now);
    }
    return 0;
}

/* Our own querying does not count: it would keep every VLAN that a stray tag ever named. */
static bool is_idle(const struct vlan *vlan)
{
    for (size_t family = 0; family < FAMILY_COUNT; family++) {
        const struct domain *domain = &vlan->domains[family];

        if (domain->membership_count > 0 || domain->routers.count > 0 ||
            election_has_others(&domain->querier.election) || !host_is_idle(domain->host))
            return false;
    }
    return true;
}

static void retire(struct core *core, msec_t now, unsigned id)
{
    for (size_t family = 0; family < FAMILY_COUNT; family++) {
        struct domain *domain = &core->vlans[id]->domains[family];

        domain->state.querier.role = ROLE_NONE;
        domain->state.querier.address = addr_unspecified(domain->state.family);
        domain->state.querier.deadline = MSEC_NEVER;
        domain_publish(domain, now);
    }
    vlan_destroy(core, id);
}

void domain_run(struct domain *domain, msec_t now)
{
    struct core *core = domain->core;
    struct vlan *vlan = core->vlans[domain->state.vlan];

    domain_catch_up(domain, now);
    proxy_run(domain, now);

    if (!vlan->kept && vlan->next_check <= now) {
        bool idle = is_idle(vlan);

        if (idle && vlan->was_idle) {
            retire(core, now, domain->state.vlan);
            return;
        }
        vlan->was_idle = idle;
        vlan->next_check = now + domain->timers.group_membership_interval;
    }

    msec_t next = msec_min(domain->update_at, host_next_deadline(domain->host));

    timer_heap_move(&core->domain_timers, &domain->timer,
                    vlan->kept ? next : msec_min(next, vlan->next_check));
}
