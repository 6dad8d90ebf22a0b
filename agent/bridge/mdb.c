// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include <errno.h>

#include "bridge/internal.h"

/* A lease ends no later than agent-down begins. Each renewal is two link notifications. */
#define LEASE_CENTISECONDS 1000
/* The kernel's default. A port with mcast_flood off gets nothing without a lease, so its lease
 * outlasts the agent, and the kernel's own snooping carries on from there. */
#define LASTING_CENTISECONDS 25500
#define RENEW_AFTER 5000
#define RETRY_AFTER 5000
/* The kernel learns every report, also those that we refuse, and gives up when it is full. */
#define HASH_MAX (1U << 20)

static const char refused[] = "the kernel has refused a change to its snooping";

static int borrow(struct bridge *bridge, enum snooping_setting setting, uint64_t value)
{
    return ledger_borrow(datapath_ledger(bridge->datapath), links_bridge(bridge->links)->ifindex,
                         setting, value);
}

static bool is_leased(const struct bridge *bridge, enum family family)
{
    return datapath_is_leased(bridge->datapath, family);
}

static bool is_lasting(const struct mdb_plan *plan)
{
    return plan->members_only && mdb_plan_leases(plan, FAMILY_IPV4) &&
           mdb_plan_leases(plan, FAMILY_IPV6);
}

static int feign(struct bridge *bridge, bool leased, uint64_t interval)
{
    int error = borrow(bridge, SNOOPING_QUERIER_INTERVAL, interval);

    if (!error && !snooping_can_feign(bridge->links))
        return snooping_start_over(bridge->links);
    for (enum family family = 0; !error && family < FAMILY_COUNT; family++)
        if (is_leased(bridge, family) == leased)
            error = snooping_feign_querier(bridge->links, family, is_lasting(&bridge->mdb.plan));
    return error;
}

/* Without one the bridge has no carrier, and hears no feigned query. */
static bool has_forwarding_port(const struct bridge *bridge)
{
    port_set_for_each (number, links_ports(bridge->links)) {
        if (number != PORT_LOCAL && links_port(bridge->links, number)->forwarding)
            return true;
    }
    return false;
}

/* The other families come last, in case a real query has slipped in under the long interval. */
static int lease(struct bridge *bridge, bool ipv4, bool ipv6)
{
    bool ending = is_leased(bridge, FAMILY_IPV4) > ipv4 || is_leased(bridge, FAMILY_IPV6) > ipv6;
    int error = 0;

    datapath_set_leased(bridge->datapath, FAMILY_IPV4, ipv4);
    datapath_set_leased(bridge->datapath, FAMILY_IPV6, ipv6);
    bridge->mdb.renew_at = ipv4 || ipv6 ? clock_now() + RENEW_AFTER : MSEC_NEVER;
    if (!has_forwarding_port(bridge)) {
        bridge->mdb.renew_at = 0;
        return 0;
    }
    if (is_lasting(&bridge->mdb.plan))
        return feign(bridge, true, LASTING_CENTISECONDS);
    if (ipv4 || ipv6)
        error = feign(bridge, true, LEASE_CENTISECONDS);
    error = feign(bridge, false, 0) ?: error;
    if (ending)
        snooping_await_timers();
    return error;
}

/* In the older versions the kernel keeps no sources, by which it would narrow our entries. */
static int borrow_settings(struct bridge *bridge)
{
    uint64_t interval = is_lasting(&bridge->mdb.plan) ? LASTING_CENTISECONDS : 0;

    return borrow(bridge, SNOOPING_QUERIER_INTERVAL, interval) ?: borrow(bridge, SNOOPING_QUERIER, 0)
           ?: borrow(bridge, SNOOPING_HASH_MAX, HASH_MAX) ?: borrow(bridge, SNOOPING_IGMP_VERSION, 2)
           ?: borrow(bridge, SNOOPING_MLD_VERSION, 1)
           ?: links_bridge(bridge->links)->snooping ? 0 : links_set_snooping(bridge->links, true);
}

/* Of the ports that are to be routers, or of the others. */
static int write_routers(struct bridge *bridge, bool router, bool leasing)
{
    struct ledger *ledger = datapath_ledger(bridge->datapath);
    struct mdb *mdb = &bridge->mdb;

    port_set_for_each (number, links_ports(bridge->links)) {
        int ifindex = links_port(bridge->links, number)->ifindex, error;

        if (router != port_set_has(&mdb->plan.routers, number) ||
            (router == port_set_has(&mdb->routers, number) && !mdb->settings_stale))
            continue;
        if (router)
            error = ledger_borrow(ledger, ifindex, SNOOPING_ROUTER, ROUTER_SETTING_PERMANENT);
        else if (leasing && number == PORT_LOCAL) /* or the feigned query would make it one */
            error = ledger_borrow(ledger, ifindex, SNOOPING_ROUTER, ROUTER_SETTING_OFF);
        else
            error = ledger_give_back(ledger, ifindex, SNOOPING_ROUTER);
        if (error && error != -ENODEV)
            return error;
        port_set_put(&mdb->routers, number, router);
    }
    return 0;
}

/* A lease ends before the table narrows, and begins after it is whole. */
static int snoop(struct bridge *bridge)
{
    struct mdb *mdb = &bridge->mdb;
    bool ipv4 = mdb_plan_leases(&mdb->plan, FAMILY_IPV4), had4 = is_leased(bridge, FAMILY_IPV4);
    bool ipv6 = mdb_plan_leases(&mdb->plan, FAMILY_IPV6), had6 = is_leased(bridge, FAMILY_IPV6);
    int error = mdb->settings_stale ? borrow_settings(bridge) : 0;

    /* A querier that the kernel knew before counts as a lease. */
    if (!error && !is_lasting(&mdb->plan) &&
        (had4 > ipv4 || had6 > ipv6 || (!had4 && !had6 && mdb->renew_at == 0)))
        error = lease(bridge, had4 && ipv4, had6 && ipv6);
    error = error ?: write_routers(bridge, true, ipv4 || ipv6);
    if (!error && mdb->entries_stale)
        error = mdb_sync_entries(bridge);
    error = error ?: write_routers(bridge, false, ipv4 || ipv6);
    mdb->settings_stale &= error != 0;
    if (!error && (ipv4 > had4 || ipv6 > had6 || clock_now() >= mdb->renew_at))
        error = lease(bridge, ipv4, ipv6);
    return error;
}

static void withdraw(struct bridge *bridge)
{
    struct mdb *mdb = &bridge->mdb;
    bool snooping = mdb->plan.mode == MDB_UNTOUCHED && datapath_restores_snooping(bridge->datapath);

    if (mdb->settings_stale)
        mdb->settings_stale = datapath_undo_ledger(bridge->datapath, snooping) != 0;
    mdb->renew_at = 0;
}

static void adopt_plan(struct bridge *bridge, const struct mdb_plan *plan)
{
    struct mdb *mdb = &bridge->mdb;

    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        bool leases = mdb_plan_leases(plan, family);

        if (leases == mdb_plan_leases(&mdb->plan, family))
            continue;
        mdb->settings_stale = mdb->entries_stale = true;
        bridge_log(bridge, LEVEL_DEBUG, "%s: the bridge %s%s", family_name(family),
                   leases ? "copies by its MDB" : "floods: ", plan->flood_reason[family] ?: "");
    }
    if (plan->mode != mdb->plan.mode)
        mdb->settings_stale = mdb->entries_stale = true;
    if (is_lasting(plan) != is_lasting(&mdb->plan))
        mdb->renew_at = 0;
    if (plan->flooded_count != mdb->plan.flooded_count ||
        memcmp(plan->flooded, mdb->plan.flooded, plan->flooded_count * sizeof(struct addr)) != 0)
        mdb->entries_stale = true;
    mdb->plan = *plan;
}

static int follow_plan(struct bridge *bridge)
{
    struct mdb_plan plan;

    bridge->mdb.review = false;
    mdb_make_plan(bridge, &plan);
    if (bridge->mdb.setback == refused && plan.mode == MDB_SNOOPING)
        plan = (struct mdb_plan){.mode = MDB_OFF, .flood_reason = {refused, refused}};
    adopt_plan(bridge, &plan);
    if (plan.mode == MDB_SNOOPING)
        return snoop(bridge);
    withdraw(bridge);
    return 0;
}

void mdb_review(struct bridge *bridge)
{
    static const struct timeval soon = {0, 1000};
    int error = bridge->mdb.review && bridge->live && !bridge->gone ? follow_plan(bridge) : 0;

    if (error == -EAGAIN) {
        bridge->mdb.review = true;
        evtimer_add(bridge->turn_end, &soon);
    } else if (error) {
        /* A bridge that has just lost its carrier, or has gone, is no news. */
        bool passing =
            error == -ENOBUFS || error == -ENETDOWN || error == -ENODEV || error == -ENXIO;

        bridge_log_limited(bridge, &bridge->mdb.log, passing ? LEVEL_DEBUG : LEVEL_WARNING,
                           "%s: %s; turning it off for now", refused, strerror(-error));
        mdb_set_back(bridge, refused, RETRY_AFTER);
        follow_plan(bridge);
    }
}

void mdb_set_back(struct bridge *bridge, const char *why, msec_t duration)
{
    bridge->mdb.setback = why;
    bridge->mdb.retry_at = clock_now() + duration;
    bridge->mdb.review = bridge->mdb.entries_stale = true;
}

void mdb_tick(struct bridge *bridge)
{
    if (bridge->mdb.setback && clock_now() >= bridge->mdb.retry_at) {
        bridge->mdb.setback = NULL;
        bridge->mdb.entries_stale = true;
    }
    bridge->mdb.writes = 0;
    bridge->mdb.review = true;
}

void mdb_bridge_changed(struct bridge *bridge, const struct link_bridge *before)
{
    const struct link_bridge *device = links_bridge(bridge->links);
    struct mdb *mdb = &bridge->mdb;

    /* Our own changes are in the model already. */
    if (device->snooping != before->snooping) {
        datapath_set_restores_snooping(bridge->datapath, device->snooping);
        /* A kernel that is full turns it off, and drops the report that did not fit. */
        if (!device->snooping && bridge->live)
            core_refresh(bridge->core, clock_now(), CORE_ALL_VLANS, links_ports(bridge->links));
    }
    mdb->entries_stale |= device->vlan_aware != before->vlan_aware;
    mdb->review = mdb->settings_stale = true;
    /* A query may have arrived under another interval. */
    if (device->multicast.values[SETTING_QUERIER_INTERVAL] != 0)
        mdb->renew_at = 0;
}

void mdb_port_changed(struct bridge *bridge, const struct link_port *before,
                      const struct link_port *after)
{
    struct mdb *mdb = &bridge->mdb;

    mdb->review = true;
    if (!after) {
        ledger_give_back(datapath_ledger(bridge->datapath), before->ifindex, SNOOPING_ROUTER);
        port_set_put(&mdb->routers, before->number, false);
    } else if (before && before->multicast.router != after->multicast.router) {
        mdb->settings_stale = true;
    }
    if (!after ||
        (mdb->plan.flooded_count > 0 &&
         (!before || memcmp(&before->member, &after->member, sizeof(after->member)) != 0)))
        mdb->entries_stale = true;
}

/* This one source beats ours in the kernel's election, and so ends the lease. */
void mdb_query_seen(struct bridge *bridge, const struct message *query)
{
    if (is_leased(bridge, query->family) && addr_is_unspecified(&query->source)) {
        bridge->mdb.renew_at = 0;
        bridge->mdb.review = true;
    }
}

struct bridge_settings mdb_original_settings(const struct bridge *bridge)
{
    static const struct {
        enum setting setting;
        enum snooping_setting borrowed;
        uint32_t unit;
    } borrowed[] = {
        {SETTING_QUERIER, SNOOPING_QUERIER, 1},
        {SETTING_IGMP_VERSION, SNOOPING_IGMP_VERSION, 1},
        {SETTING_MLD_VERSION, SNOOPING_MLD_VERSION, 1},
        {SETTING_QUERIER_INTERVAL, SNOOPING_QUERIER_INTERVAL, 10},
    };
    const struct link_bridge *device = links_bridge(bridge->links);
    struct bridge_settings settings = device->multicast;

    for (size_t i = 0; i < ARRAY_SIZE(borrowed); i++) {
        uint32_t *value = &settings.values[borrowed[i].setting];

        *value = borrowed[i].unit * (uint32_t)ledger_original(datapath_ledger(bridge->datapath),
                                                              device->ifindex, borrowed[i].borrowed,
                                                              *value / borrowed[i].unit);
    }
    return settings;
}

struct port_settings mdb_original_port_settings(const struct bridge *bridge,
                                                const struct link_port *port)
{
    struct port_settings settings = port->multicast;

    settings.router = (enum router_setting)ledger_original(
        datapath_ledger(bridge->datapath), port->ifindex, SNOOPING_ROUTER, settings.router);
    return settings;
}
