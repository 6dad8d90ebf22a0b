// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* One family in one VLAN: its querier, router ports and host side, and the decision to filter.
 * Whatever changes one of these calls domain_update, which works out the rest and tells the owner.
 */
#pragma once

#include "protocol/host/host.h"
#include "protocol/snoop/querier.h"
#include "protocol/snoop/router_ports.h"

struct domain {
    struct core *core;
    const struct vlan_policy *policy;
    struct domain_state state;
    struct domain_state published;
    /* Until its first turn a domain says and sends nothing, so that adoption can still shape it. */
    bool started;
    struct timer timer;
    msec_t update_at;

    struct querier querier;
    struct timers timers;
    struct refresh refresh;
    struct router_ports routers;
    size_t membership_count;

    msec_t covered_until;  /* the answers to the last General Query keep the table until then */
    msec_t learning_until; /* answers that the table cannot do without are due by then */
    msec_t topology_until;
    bool querier_may_have_moved;
    /* After an older query, hosts cannot name sources until the first of these. One that goes by
     * the default timers where ours are shorter may take until the second. */
    msec_t older_hosts_until, slow_older_hosts_until;

    struct host *host;
    msec_t host_time; /* of the host side's turn */
    bool proxying;
    bool was_standing_in; /* these two: when the requests were last checked */
    bool host_was_older;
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

void domain_update(struct domain *domain, msec_t now);
/* Starts the domain, and updates it if it is overdue. */
static inline void domain_catch_up(struct domain *domain, msec_t now)
{
    if (domain->started && domain->update_at > now)
        return;
    domain->started = true;
    domain_update(domain, now);
}

/* The domain's turn. It may end the VLAN. */
void domain_run(struct domain *domain, msec_t now);
/* Has the domain updated no later than `when`. */
void domain_wake(struct domain *domain, msec_t when);
/* Decides between filtering and flooding, and reports what changed since the last call. */
void domain_publish(struct domain *domain, msec_t now);
/* A General Query went to all ports. */
void domain_hosts_asked(struct domain *domain, msec_t now, msec_t max_response, bool by_querier);
/* A version 1 or 2 query went to some hosts. */
void domain_older_query(struct domain *domain, msec_t now, const struct message *query);
void domain_topology_change(struct domain *domain, msec_t now);
/* There is a new way to the routers, and the switches on it have not heard our listeners. */
void domain_report_again(struct domain *domain, msec_t now);
/* Whether any port may lead to a router, or to a switch that does not send us every stream. */
bool domain_may_hide_routers(const struct domain *domain);

/* Leaves out the ports that do not forward. */
void domain_send(struct domain *domain, msec_t now, const struct port_set *ports,
                 const struct message *message);

/* Whether the bridge brings the message itself to every host behind another port. */
static inline bool arrival_reaches(const struct arrival *arrival, unsigned port)
{
    const struct core *core = arrival->domain->core;
    unsigned mtu = core->ports[port].config.mtu;

    return core_passes(core, arrival->port, port) && !arrival->message->to_one_station &&
           (mtu == 0 || arrival->message->size <= mtu);
}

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
