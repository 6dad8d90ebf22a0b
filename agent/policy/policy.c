// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "policy/policy.h"

#include <fnmatch.h>

#include "policy/arena.h"
#include "policy/conflicts.h"

bool policy_pattern_is_glob(const char *pattern)
{
    return strpbrk(pattern, "*?[\\") != NULL;
}

bool policy_pattern_matches(const char *pattern, const char *name)
{
    /* A name may itself hold [ or \, and then stands for itself too. */
    return strcmp(pattern, name) == 0 ||
           (policy_pattern_is_glob(pattern) && fnmatch(pattern, name, 0) == 0);
}

static void overlay(void *target, size_t size, const struct policy_entry *entry)
{
    for (size_t i = 0; i < size; i++)
        if (entry->given[i])
            ((char *)target)[i] = ((const char *)entry->values)[i];
}

static bool entry_matches(const struct policy_entry *entry, const char *name)
{
    for (size_t i = 0; i < entry->pattern_count; i++)
        if (policy_pattern_matches(entry->patterns[i], name))
            return true;
    return false;
}

/* From the last entry to the first, so that the first one that sets a key wins. `given` may be
 * NULL. */
static void overlay_matching(void *target, bool *given, size_t size,
                             const struct policy_entries *entries, const char *name)
{
    for (size_t i = entries->count; i-- > 0;) {
        const struct policy_entry *entry = &entries->items[i];

        if (!entry_matches(entry, name))
            continue;
        overlay(target, size, entry);
        for (size_t j = 0; given && j < size; j++)
            given[j] |= entry->given[j];
    }
}

struct policy *policy_copy(const struct policy *policy, size_t vlan_count)
{
    size_t given_size = sizeof(bool[sizeof(*policy)]);
    struct policy *copy = malloc(sizeof(*copy) + vlan_count * sizeof(*copy->vlans) + given_size);

    if (!copy)
        return NULL;
    *copy = *policy;
    copy->vlan_count = vlan_count;
    copy->vlans = (struct vlan_policy *)(copy + 1);
    copy->given = memcpy(copy->vlans + vlan_count, policy->given, given_size);
    arena_share(copy->arena);
    return copy;
}

static unsigned entry_vlan(const struct policy_entry *entry)
{
    return ((const struct vlan_policy *)entry->values)->id;
}

struct policy *policy_resolve(const struct policy *file, const char *name)
{
    struct policy resolved = *file, *policy;
    bool given[sizeof(resolved)];

    resolved.given = memcpy(given, file->given, sizeof(given));
    if (name) {
        overlay_matching(&resolved, given, sizeof(resolved), &file->bridges, name);
        resolved.bridges.count = 0;
    }
    resolved.stated = resolved.defaults;
    policy = policy_copy(&resolved, resolved.vlan_entries.count);
    for (size_t i = 0; policy && i < policy->vlan_count; i++) {
        policy->vlans[i] = policy->defaults;
        overlay(&policy->vlans[i], sizeof(*policy->vlans), &policy->vlan_entries.items[i]);
    }
    return policy;
}

struct policy *policy_for_bridge(const struct policy *file, const char *name,
                                 struct failure *failure)
{
    struct policy *policy = policy_resolve(file, name);
    struct conflicts found;

    if (!policy)
        failure_set(failure, EX_OSERR, "out of memory");
    for (size_t i = 0; policy && i <= policy->vlan_count; i++) {
        conflicts_find(&found, policy, i ? &policy->vlans[i - 1] : &policy->defaults);
        for (size_t j = 0; j < found.count; j++) {
            if (found.items[j].is_error) {
                failure_set(failure, EX_CONFIG, "the entries of bridges that match %s conflict: %s",
                            name, found.items[j].text);
                policy_free(policy);
                return NULL;
            }
        }
    }
    return policy;
}

const char *policy_bridge_pattern(const struct policy *file, size_t index)
{
    for (size_t i = 0; i < file->bridges.count; index -= file->bridges.items[i++].pattern_count)
        if (index < file->bridges.items[i].pattern_count)
            return file->bridges.items[i].patterns[index];
    return NULL;
}

void policy_free(struct policy *policy)
{
    arena_free(policy ? policy->arena : NULL);
    free(policy);
}

void policy_force_querier(struct policy *policy, enum querier_mode mode)
{
    policy->querier_forced = true;
    policy->stated.querier.mode = policy->defaults.querier.mode = mode;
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

static int compare_entry_id(const void *id, const void *entry)
{
    return (int)*(const unsigned *)id - (int)entry_vlan(entry);
}

const struct policy_entry *policy_vlan_entry(const struct policy *policy, unsigned vlan)
{
    const struct policy_entries *entries = &policy->vlan_entries;

    if (entries->count == 0 || vlan >= VLAN_COUNT)
        return NULL;
    return bsearch(&vlan, entries->items, entries->count, sizeof(*entries->items),
                   compare_entry_id);
}

struct vlan_policy policy_stated_for_vlan(const struct policy *policy, unsigned vlan)
{
    const struct policy_entry *entry = policy_vlan_entry(policy, vlan);
    struct vlan_policy stated = policy->stated;

    if (entry)
        overlay(&stated, sizeof(stated), entry);
    if (policy->querier_forced)
        stated.querier.mode = policy->stated.querier.mode;
    stated.id = vlan % VLAN_COUNT;
    return stated;
}

bool policy_sets_for_port(const struct policy *policy, const char *name, size_t offset)
{
    for (size_t i = 0; i < policy->ports.count; i++)
        if (policy->ports.items[i].given[offset] && entry_matches(&policy->ports.items[i], name))
            return true;
    return false;
}

bool policy_always_floods(const struct policy *policy, const struct addr *group)
{
    return addr_is_link_scope_group(group) &&
           (policy->link_scope == LINK_SCOPE_FLOOD || addr_family(group) == FAMILY_IPV4 ||
            addr_is_never_reported(group));
}

struct port_policy policy_for_port(const struct policy *policy, const char *name)
{
    struct port_policy port = policy->port_defaults;

    port.hook = policy->datapath.hook;
    overlay_matching(&port, NULL, sizeof(port), &policy->ports, name);
    return port;
}

void policy_each_unmatched(const struct policy *policy, const char *const *names, size_t name_count,
                           void (*visit)(void *context, const char *pattern, unsigned line),
                           void *context)
{
    for (size_t i = 0; i < policy->ports.count; i++) {
        const struct policy_entry *entry = &policy->ports.items[i];

        for (size_t j = 0; j < entry->pattern_count; j++) {
            size_t name = 0;

            while (name < name_count && !policy_pattern_matches(entry->patterns[j], names[name]))
                name++;
            if (name == name_count)
                visit(context, entry->patterns[j], entry->line);
        }
    }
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
    const struct rule_list *index = policy->ssm_mapping_count ? policy->ssm_mappings->index : NULL;
    const struct rule *rule = rules_match(index, group, group); /* no rule there has a source */

    return index && rule ? &policy->ssm_mappings[rule - index->rules] : NULL;
}

const struct watch *policy_watch(const struct policy *policy, const struct addr *source,
                                 const struct addr *group)
{
    for (size_t i = 0; i < policy->watch_count; i++) {
        const struct watch *watch = &policy->watches[i];

        if (prefix_contains(&watch->groups, group) &&
            (!source || prefix_contains(&watch->sources, source)))
            return watch;
    }
    return NULL;
}
