// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The defaults, and the questions that the other layers ask of a policy. */
#include "policy/policy.h"

#include <fnmatch.h>

#include "policy/arena.h"
#include "policy/ports.h"

static const struct policy default_policy = {
    .defaults.querier.version = 3,
    .defaults.timers =
        {
            .robustness = 2,
            .query_interval = 125000,
            .query_response_interval = 10000,
            .last_member_query_interval = 1000,
            .unsolicited_report_interval = 1000,
        },
    .accept_versions = 1U << 1 | 1U << 2 | 1U << 3,
    .datapath.max_entries = 262144,
};

static const struct port_policy default_port = {
    .max_groups = 16384,
    .max_sources = 1024,
    .igmp_rate = 2000,
};

struct policy *policy_default(void)
{
    struct policy_arena *arena = arena_new();
    struct policy *policy = arena ? arena_alloc(arena, 1, sizeof(*policy)) : NULL;
    struct prefix *ranges = policy ? arena_alloc(arena, 1 + SCOPE_COUNT, sizeof(*ranges)) : NULL;

    if (!ranges) {
        arena_free(arena);
        return NULL;
    }
    /* RFC 4607 section 1 */
    ranges[0] = (struct prefix){addr_from_wire(FAMILY_IPV4, (const uint8_t[4]){232}), 8};
    for (unsigned scope = 0; scope < SCOPE_COUNT; scope++)
        ranges[1 + scope] = (struct prefix){{{0xff, (uint8_t)(0x30 | scope)}}, 32};

    *policy = default_policy;
    policy->arena = arena;
    policy->ssm_ranges = ranges;
    policy->ssm_range_count = 1 + SCOPE_COUNT;
    return policy;
}

void policy_free(struct policy *policy)
{
    if (policy)
        arena_free(policy->arena);
}

void policy_force_querier(struct policy *policy, enum querier_mode mode)
{
    policy->defaults.querier.mode = mode;
    for (size_t i = 0; i < policy->vlan_count; i++)
        policy->vlans[i].querier.mode = mode;
}

static int compare_id(const void *id, const void *vlan)
{
    return (int)*(const unsigned *)id - (int)((const struct vlan_policy *)vlan)->id;
}

const struct vlan_policy *policy_for_vlan(const struct policy *policy, unsigned vlan)
{
    const struct vlan_policy *found = NULL;

    if (policy->vlan_count > 0 && vlan < VLAN_COUNT)
        found = bsearch(&vlan, policy->vlans, policy->vlan_count, sizeof(*found), compare_id);
    return found ? found : &policy->defaults;
}

static bool entry_matches(const struct port_entry *entry, const char *name)
{
    /* A name may itself hold [ or \, and then stands for itself too. */
    for (size_t i = 0; i < entry->pattern_count; i++)
        if (strcmp(entry->patterns[i], name) == 0 || fnmatch(entry->patterns[i], name, 0) == 0)
            return true;
    return false;
}

static void take_keys(struct port_policy *port, const struct port_policy *from, unsigned keys)
{
    if (keys & 1U << PORT_KEY_ROUTER)
        port->router = from->router;
    if (keys & 1U << PORT_KEY_LEAVE)
        port->leave = from->leave;
    if (keys & 1U << PORT_KEY_FLOOD_UNREGISTERED)
        port->flood_unregistered = from->flood_unregistered;
    if (keys & 1U << PORT_KEY_MAX_GROUPS)
        port->max_groups = from->max_groups;
    if (keys & 1U << PORT_KEY_MAX_SOURCES)
        port->max_sources = from->max_sources;
    if (keys & 1U << PORT_KEY_IGMP_RATE)
        port->igmp_rate = from->igmp_rate;
    if (keys & 1U << PORT_KEY_STATIC) {
        port->static_count = from->static_count;
        port->statics = from->statics;
    }
    if (keys & 1U << PORT_KEY_RECEIVE)
        port->receive = from->receive;
    if (keys & 1U << PORT_KEY_SEND)
        port->send = from->send;
}

struct port_policy policy_for_port(const struct policy *policy, const char *name)
{
    struct port_policy port = default_port;
    unsigned settled = 0;

    for (size_t i = 0; i < policy->port_entry_count; i++) {
        const struct port_entry *entry = &policy->port_entries[i];

        if ((entry->given & ~settled) && entry_matches(entry, name)) {
            take_keys(&port, &entry->policy, entry->given & ~settled);
            settled |= entry->given;
        }
    }
    return port;
}

bool policy_is_ssm(const struct policy *policy, const struct addr *group)
{
    for (size_t i = 0; i < policy->ssm_range_count; i++)
        if (prefix_contains(&policy->ssm_ranges[i], group))
            return true;
    return false;
}

const struct ssm_mapping *policy_ssm_mapping(const struct policy *policy, const struct addr *group)
{
    const struct rule_list *index = policy->ssm_mapping_index;
    const struct rule *rule = rules_match(index, group, group); /* no rule there has a source */

    return rule ? &policy->ssm_mappings[rule - index->rules] : NULL;
}
