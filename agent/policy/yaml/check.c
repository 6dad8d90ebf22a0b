// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Finds the place in the file for what keys get wrong together. */
#include "policy/yaml/reader.h"

static const struct node *path_get(const struct node *node, const char *path)
{
    const char *dot = strchr(path, '.');
    char section[32];

    if (!dot)
        return mapping_get(node, path);
    snprintf(section, sizeof(section), "%.*s", (int)(dot - path), path);
    return mapping_get(mapping_get(node, section), dot + 1);
}

/* A conflict is blamed on the first of its keys that `node` gives. Without one it is inherited and
 * has had its remark, unless it arises only on the bridge that `where` names. */
bool check_vlan(struct reader *reader, const struct policy *policy, const struct vlan_policy *vlan,
                const struct node *node, const char *where)
{
    struct conflicts found = {0};
    bool valid = true;

    if (!reader->cut_short && vlan->timers.query_interval > 0)
        conflicts_find(&found, policy, vlan);
    for (const struct conflict *each = found.items; each < found.items + found.count; each++) {
        const struct node *blamed = path_get(node, each->key) ?: path_get(node, each->other_key);

        if (!blamed && *where && each->is_error)
            blamed = node;
        if (blamed)
            diagnose(reader->diagnostics, each->is_error, blamed->at, "%s%s", where, each->text);
        valid &= !each->is_error;
    }
    return valid;
}

bool check_join(struct reader *reader, const struct node *node, const struct policy *policy,
                const struct policy_join *join)
{
    if (join->filter.mode == FILTER_INCLUDE || !policy_is_ssm(policy, &join->group) ||
        policy_ssm_mapping(policy, &join->group))
        return true;
    return reader_error(
        reader, node,
        "routers ignore an any-source join of the SSM group %s, add 'sources' or an "
        "entry in ssm.map",
        addr_text(&join->group).text);
}

static void check_bridge(struct reader *reader, const struct node *node, const char *name,
                         bool with_ports)
{
    const struct node *joins = mapping_get(node, "joins") ?: mapping_get(node, "ssm");
    struct policy *policy = policy_resolve(reader->file, name);
    char where[128];
    bool valid;

    if (!policy) {
        arena_set_failed(reader->diagnostics->arena);
        return;
    }
    snprintf(where, sizeof(where), "on %s, ", quote(name).text);
    valid = check_vlan(reader, policy, &policy->defaults, node, where);
    for (size_t i = 0; valid && i < policy->vlan_count; i++) {
        const struct policy_entry *entry = &policy->vlan_entries.items[i];

        if (i > 0 && entry->given == entry[-1].given) /* the next of a range */
            continue;
        snprintf(where, sizeof(where), "in VLAN %u of %s, ", policy->vlans[i].id, quote(name).text);
        valid = check_vlan(reader, policy, &policy->vlans[i], node, where);
    }
    for (size_t i = 0; joins && i < policy->join_count; i++)
        check_join(reader, joins, policy, &policy->joins[i]);
    if (with_ports)
        check_ports(reader, policy, mapping_get(node, "ports"));
    policy_free(policy);
}

/* A glob is checked as if it were a name, which takes in the wider globs around it. This waits for
 * a file without errors, since each bridge would repeat them. */
void check_resolved(struct reader *reader, const struct node *root)
{
    const struct node *node = mapping_get(root, "bridges");
    const struct policy_entries *bridges = &reader->file->bridges;

    if (reader->diagnostics->errors > 0)
        return;

    struct policy *top = policy_resolve(reader->file, NULL);

    if (top)
        check_ports(reader, top, mapping_get(root, "ports"));
    else
        arena_set_failed(reader->diagnostics->arena);
    policy_free(top);
    for (size_t i = 0; i < bridges->count; i++)
        for (size_t j = 0; j < bridges->items[i].pattern_count; j++)
            check_bridge(reader, list_as(node, KEY_BRIDGE)->nodes[i], bridges->items[i].patterns[j],
                         j == 0);
}
