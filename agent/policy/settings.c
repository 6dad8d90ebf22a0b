// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "policy/settings.h"

#include "policy/conflicts.h"
#include "policy/keys.h"

#define TIMER(member) offsetof(struct vlan_policy, timers.member)
#define MODE offsetof(struct vlan_policy, querier.mode)
#define OF_PORT(member) offsetof(struct port_policy, member)
/* The kernel keeps a time in jiffies, and rounds it down both ways. */
#define TICK_MSEC 10U

const struct bridge_settings kernel_defaults = {{
    [SETTING_IGMP_VERSION] = 2,
    [SETTING_MLD_VERSION] = 1,
    [SETTING_QUERY_INTERVAL] = 125000,
    [SETTING_QUERY_RESPONSE_INTERVAL] = 10000,
    [SETTING_LAST_MEMBER_INTERVAL] = 1000,
    [SETTING_LAST_MEMBER_COUNT] = 2,
    [SETTING_STARTUP_QUERY_INTERVAL] = 31250,
    [SETTING_STARTUP_QUERY_COUNT] = 2,
    [SETTING_MEMBERSHIP_INTERVAL] = 260000,
    [SETTING_QUERIER_INTERVAL] = 255000,
}};

/* The versions are not here: the one that an administrator can choose is our default. */
static const struct {
    const char *name;
    size_t offset; /* in a struct vlan_policy */
    bool is_time;
} targets[SETTING_COUNT] = {
    [SETTING_QUERIER] = {"mcast_querier", MODE, false},
    [SETTING_QUERY_INTERVAL] = {"mcast_query_interval", TIMER(query_interval), true},
    [SETTING_QUERY_RESPONSE_INTERVAL] = {"mcast_query_response_interval",
                                         TIMER(query_response_interval), true},
    [SETTING_LAST_MEMBER_INTERVAL] = {"mcast_last_member_interval",
                                      TIMER(last_member_query_interval), true},
    [SETTING_LAST_MEMBER_COUNT] = {"mcast_last_member_count", TIMER(last_member_query_count),
                                   false},
    [SETTING_STARTUP_QUERY_INTERVAL] = {"mcast_startup_query_interval",
                                        TIMER(startup_query_interval), true},
    [SETTING_STARTUP_QUERY_COUNT] = {"mcast_startup_query_count", TIMER(startup_query_count),
                                     false},
    [SETTING_MEMBERSHIP_INTERVAL] = {"mcast_membership_interval", TIMER(membership_interval), true},
    [SETTING_QUERIER_INTERVAL] = {"mcast_querier_interval", TIMER(querier_interval), true},
};

static bool is_changed(const struct bridge_settings *settings, enum setting setting)
{
    uint32_t value = settings->values[setting], initial = kernel_defaults.values[setting];

    return value > initial || initial - value > (targets[setting].is_time ? TICK_MSEC : 0);
}

bool settings_are_default(const struct bridge_settings *settings)
{
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++)
        if (is_changed(settings, setting))
            return false;
    return true;
}

static bool is_stated(const struct policy *policy, unsigned vlan, size_t offset)
{
    const struct policy_entry *entry = policy_vlan_entry(policy, vlan);

    return policy->given[offset] || (entry && entry->given[offset]) ||
           (offset == MODE && policy->querier_forced);
}

/* The kernel takes any value, and a query cannot carry every one. */
static msec_t within_range(size_t offset, msec_t value)
{
    const struct key *timers = key_next(&policy_root, NULL);

    while (timers && strcmp(timers->name, "timers") != 0)
        timers = key_next(&policy_root, timers);
    for (const struct key *key = NULL; timers && (key = key_next(timers, key));)
        if (timers->offset + key->offset == offset)
            return msec_min(msec_max(value, key->min), key->max);
    return value;
}

static void take_timer(struct vlan_policy *vlan, enum setting setting, uint32_t value)
{
    msec_t time = within_range(targets[setting].offset, value);
    unsigned count = (unsigned)time;
    char *field = (char *)vlan + targets[setting].offset;

    if (targets[setting].is_time)
        memcpy(field, &time, sizeof(time));
    else
        memcpy(field, &count, sizeof(count));
    vlan->settings_taken |= 1U << setting;
}

/* The kernel also takes timers that do not go together. What the file says never gives way. */
static void reconcile(const struct policy *policy, unsigned id, struct vlan_policy *vlan,
                      const struct timer_policy *stated)
{
    struct timer_policy *timers = &vlan->timers;

    if ((is_stated(policy, id, TIMER(query_response_interval)) &&
         timers->query_response_interval >= timers->query_interval) ||
        (is_stated(policy, id, TIMER(startup_query_interval)) &&
         timers->startup_query_interval > timers->query_interval)) {
        timers->query_interval = stated->query_interval;
        vlan->settings_taken &= ~(1U << SETTING_QUERY_INTERVAL);
    }
    if (timers->query_response_interval >= timers->query_interval)
        take_timer(vlan, SETTING_QUERY_RESPONSE_INTERVAL, (uint32_t)(timers->query_interval / 2));
    timers->startup_query_interval =
        msec_min(timers->startup_query_interval, timers->query_interval);
    if (vlan->querier.version < 3) {
        timers->query_response_interval =
            msec_min(timers->query_response_interval, V2_MAX_RESPONSE);
        timers->last_member_query_interval =
            msec_min(timers->last_member_query_interval, V2_MAX_RESPONSE);
    }
}

static bool is_open(const struct policy *policy, unsigned id, enum setting setting)
{
    /* A file that sets what these two follow from has spoken about them. */
    if (setting == SETTING_MEMBERSHIP_INTERVAL || setting == SETTING_QUERIER_INTERVAL)
        return !is_stated(policy, id, TIMER(robustness)) &&
               !is_stated(policy, id, TIMER(query_interval)) &&
               !is_stated(policy, id, TIMER(query_response_interval));
    return targets[setting].name && !is_stated(policy, id, targets[setting].offset);
}

/* `id` is VLAN_COUNT for the bridge as a whole. `own` is NULL unless the VLAN has settings. */
static struct vlan_policy vlan_in_force(const struct policy *policy, unsigned id,
                                        const struct bridge_settings *bridge,
                                        const struct bridge_settings *own)
{
    const struct vlan_policy stated = policy_stated_for_vlan(policy, id);
    struct vlan_policy vlan = stated;

    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        const struct bridge_settings *from = own && is_changed(own, setting) ? own : bridge;

        if (!is_changed(from, setting) || !is_open(policy, id, setting))
            continue;
        if (setting != SETTING_QUERIER) {
            take_timer(&vlan, setting, from->values[setting]);
            continue;
        }
        vlan.querier.mode = QUERIER_ON;
        vlan.querier.yields =
            !bridge->values[SETTING_QUERY_USE_IFADDR] && !vlan.querier.has_address[FAMILY_IPV4];
        vlan.settings_taken |= 1U << setting;
    }
    reconcile(policy, id, &vlan, &stated.timers);
    return vlan;
}

struct policy *policy_with_settings(const struct policy *policy,
                                    const struct bridge_settings *bridge,
                                    const struct vlan_settings *vlans, size_t vlan_count)
{
    struct policy *result = policy_copy(policy, policy->vlan_entries.count + vlan_count);
    size_t next = 0;

    if (!result)
        return NULL;
    result->defaults = vlan_in_force(policy, VLAN_COUNT, bridge, NULL);
    result->vlan_count = 0;
    for (unsigned id = 0; id < VLAN_COUNT; id++) {
        const struct bridge_settings *own =
            next < vlan_count && vlans[next].id == id ? &vlans[next++].settings : NULL;

        if (own || policy_vlan_entry(policy, id))
            result->vlans[result->vlan_count++] = vlan_in_force(policy, id, bridge, own);
    }
    return result;
}

struct port_policy policy_with_port_settings(const struct policy *policy, const char *name,
                                             const struct port_settings *settings,
                                             bool tracks_hosts)
{
    struct port_policy port = policy_for_port(policy, name);

    if (settings->router == ROUTER_SETTING_PERMANENT &&
        !policy_sets_for_port(policy, name, OF_PORT(router)))
        port.router = ROUTER_ALWAYS;
    port.routers_get_no_streams = settings->router == ROUTER_SETTING_OFF &&
                                  !policy_sets_for_port(policy, name, OF_PORT(router));
    if (settings->fast_leave && !policy_sets_for_port(policy, name, OF_PORT(leave)))
        port.leave = tracks_hosts ? LEAVE_TRACKED : LEAVE_IMMEDIATE;
    if (settings->max_groups && !policy_sets_for_port(policy, name, OF_PORT(max_groups))) {
        port.max_groups = settings->max_groups;
        port.max_groups_is_setting = true;
    }
    return port;
}

struct origin policy_vlan_origin(const struct policy *policy, const struct vlan_policy *vlan,
                                 size_t offset)
{
    if (offset == MODE && policy->querier_forced)
        return (struct origin){ORIGIN_OPTION, "--querier"};
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++)
        if (targets[setting].offset == offset && vlan->settings_taken & 1U << setting)
            return (struct origin){ORIGIN_BRIDGE, targets[setting].name};
    return (struct origin){
        is_stated(policy, vlan == &policy->defaults ? VLAN_COUNT : vlan->id, offset)
            ? ORIGIN_POLICY
            : ORIGIN_DEFAULT,
        NULL};
}

struct origin policy_origin(const struct policy *policy, size_t offset)
{
    return policy_vlan_origin(policy, &policy->defaults, offset);
}

struct origin policy_port_origin(const struct policy *policy, const char *name,
                                 const struct port_policy *port, size_t offset)
{
    if (policy_sets_for_port(policy, name, offset))
        return (struct origin){ORIGIN_POLICY, NULL};
    if (offset == OF_PORT(hook))
        return policy_origin(policy, offsetof(struct policy, datapath.hook));
    if (offset == OF_PORT(router) && (port->router != ROUTER_AUTO || port->routers_get_no_streams))
        return (struct origin){ORIGIN_BRIDGE, "mcast_router"};
    if (offset == OF_PORT(leave) && port->leave != LEAVE_QUERY)
        return (struct origin){ORIGIN_BRIDGE, "fastleave"};
    if (offset == OF_PORT(max_groups) && port->max_groups_is_setting)
        return (struct origin){ORIGIN_BRIDGE, "mcast_max_groups"};
    return (struct origin){ORIGIN_DEFAULT, NULL};
}
