// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* One family in one VLAN: its querier, router ports and host side, and the decision to filter.
 * Whatever changes one of these calls domain_settle, which works out the rest and tells the owner.
 */
#pragma once

#include "core/querier.h"
#include "core/router_ports.h"
#include "core/upstream.h"

struct domain {
    struct core *core;
    const struct vlan_policy *policy;
    struct domain_state state;
    struct domain_state published;
    /* Until its first turn a domain says and sends nothing, so that adoption can still shape it. */
    bool started;
    struct timer timer;
    msec_t settle_at;

    struct querier querier;
    struct timers timers;
    struct refresh refresh;
    struct router_ports routers;
    size_t membership_count;

    msec_t covered_until;  /* the answers to the last General Query keep the table until then */
    msec_t learning_until; /* answers that the table cannot do without are due by then */
    msec_t topology_until;
    bool querier_may_have_moved;

    struct upstream *upstream;
    bool proxying;
};

struct vlan {
    struct domain domains[FAMILY_COUNT];
    bool kept;
    bool was_idle; /* at the last check */
    msec_t next_check;
};

/* NULL if the VLAN has no state. */
static inline struct domain *domain_find(const struct core *core, unsigned vlan, enum family family)
{
    return vlan < VLAN_COUNT && core->vlans[vlan] ? &core->vlans[vlan]->domains[family] : NULL;
}

/* Makes the VLAN if need be. NULL when out of memory. */
struct domain *domain_get(struct core *core, msec_t now, unsigned vlan, enum family family);
/* Frees a VLAN that has no memberships, and tells nobody. */
void vlan_destroy(struct core *core, unsigned vlan);

void domain_settle(struct domain *domain, msec_t now);
/* Starts the domain, and settles it if it is overdue. */
static inline void domain_catch_up(struct domain *domain, msec_t now)
{
    if (domain->started && domain->settle_at > now)
        return;
    domain->started = true;
    domain_settle(domain, now);
}

/* The domain's turn. It may end the VLAN. */
void domain_run(struct domain *domain, msec_t now);
/* Has the domain settled no later than `when`. */
void domain_wake(struct domain *domain, msec_t when);
/* Decides between filtering and flooding, and reports what changed since the last call. */
void domain_publish(struct domain *domain, msec_t now);
/* A General Query went to all ports. */
void domain_hosts_asked(struct domain *domain, msec_t now, msec_t max_response, bool by_querier);
void domain_topology_change(struct domain *domain, msec_t now);

/* Leaves out the ports that do not forward. */
void domain_send(const struct domain *domain, const struct port_set *ports,
                 const struct message *message);

static inline struct core_event domain_event(const struct domain *domain, enum core_event_kind kind,
                                             unsigned port)
{
    return (struct core_event){
        .kind = kind,
        .vlan = domain->state.vlan,
        .family = domain->state.family,
        .port = port,
    };
}

/* The first domain for NULL; NULL after the last. */
struct domain *domain_after(const struct core *core, const struct domain *domain);
