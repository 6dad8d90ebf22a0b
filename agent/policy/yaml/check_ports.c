// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Warns of a port's settings that another setting defeats. */
#include <sys/param.h>

#include "policy/yaml/reader.h"

/* Each entry is laid over all others, so past this many only its own keys are compared. */
#define RESOLVED_PATTERNS_MAX 1024

/* What holds in every VLAN of a bridge. */
struct everywhere {
    bool never_queries, queries_in_older_version, floods_unregistered;
    size_t longest_mapping;
};

static struct everywhere find_everywhere(const struct policy *policy)
{
    struct everywhere all = {true, true, true, 0};

    for (size_t i = 0; i <= policy->vlan_count; i++) {
        const struct vlan_policy *vlan = i ? &policy->vlans[i - 1] : &policy->defaults;

        all.never_queries &= vlan->querier.mode == QUERIER_OFF;
        all.queries_in_older_version &=
            vlan->querier.mode == QUERIER_ON && vlan->querier.version < 3;
        all.floods_unregistered &= vlan->unregistered == UNREGISTERED_FLOOD;
    }
    for (size_t i = 0; i < policy->ssm_mapping_count; i++)
        all.longest_mapping = MAX(all.longest_mapping, policy->ssm_mappings[i].source_count);
    return all;
}

static bool is_for_every_port(const struct policy_entry *entry)
{
    for (size_t i = 0; i < entry->pattern_count; i++)
        if (strcmp(entry->patterns[i], "*") == 0)
            return true;
    return false;
}

/* The rule that leaves a member nothing, or NULL. */
static const struct rule *denial_of(const struct rule_list *rules, const struct policy_join *member)
{
    const struct rule *rule = NULL;

    if (member->filter.mode == FILTER_EXCLUDE)
        return rules_deny_group(rules, &member->group);
    for (size_t i = 0; i < member->filter.count; i++) {
        rule = rules_match(rules, &member->filter.sources[i], &member->group);
        if (!rule || !rule->deny)
            return NULL;
    }
    return rule;
}

static void check_statics(struct reader *reader, const struct policy *policy,
                          const struct policy_entry *entry, const struct node *node)
{
    const struct port_policy *own = entry->values;
    const struct rule_list *receive = reader->port_patterns <= RESOLVED_PATTERNS_MAX
                                          ? policy_for_port(policy, entry->patterns[0]).receive
                                          : own->receive;

    for (size_t i = 0; receive && i < own->static_count; i++) {
        const struct rule *denial = denial_of(receive, &own->statics[i]);

        if (denial) {
            reader_warning(reader, mapping_get(node, "static"),
                           "the static group %s is never delivered to %s since the receive rule "
                           "on line %u denies it, allow it there",
                           addr_text(&own->statics[i].group).text, quote(entry->patterns[0]).text,
                           denial->line);
            return;
        }
    }
}

/* A list that ends in `allow: any` says that it is meant so. */
static void check_denies(struct reader *reader, const struct node *node,
                         const struct rule_list *rules)
{
    for (size_t i = 0; rules && i < rules->count; i++)
        if (rules->rules[i].deny || (!rules->rules[i].has_group && !rules->rules[i].has_source))
            return;
    if (rules)
        reader_warning(reader, node,
                       "this list stops nothing since what no rule matches is allowed, end it "
                       "with '- deny: any'");
}

static void check_entry(struct reader *reader, const struct policy *policy,
                        const struct everywhere *all, const struct policy_entry *entry,
                        const struct node *node)
{
    const struct port_policy *own = entry->values;
    const struct node *flood = mapping_get(node, "flood-unregistered");

    check_denies(reader, mapping_get(node, "receive"), own->receive);
    check_denies(reader, mapping_get(node, "send"), own->send);
    if (own->leave == LEAVE_TRACKED &&
        (all->queries_in_older_version || !(policy->accept_versions & 1U << 3)))
        reader_warning(reader, mapping_get(node, "leave"),
                       "tracked needs version 3 reports, which %s rules out, so every leave is "
                       "followed by queries",
                       all->queries_in_older_version ? "querier.version" : "accept-versions");
    if (flood && !own->flood_unregistered && all->floods_unregistered && !is_for_every_port(entry))
        reader_warning(reader, flood,
                       "this does not exempt the port from 'unregistered: flood', set that to "
                       "routers and flood-unregistered to true on the other ports");
    if (own->max_sources > 0 && own->max_sources < all->longest_mapping)
        reader_warning(reader, mapping_get(node, "max-sources"),
                       "max-sources cuts an entry of ssm.map short, raise it to %zu",
                       all->longest_mapping);
}

/* The `router: never` that leaves no port free to be a router port, or NULL. */
static const struct node *find_ban_on_routers(const struct policy *policy, struct node **nodes)
{
    for (size_t i = 0; i < policy->ports.count; i++) {
        const struct policy_entry *entry = &policy->ports.items[i];
        const struct node *router = mapping_get(nodes[i], "router");

        if (router && ((const struct port_policy *)entry->values)->router != ROUTER_NEVER)
            return NULL;
        if (router && is_for_every_port(entry))
            return router;
    }
    return NULL;
}

void check_ports(struct reader *reader, const struct policy *policy, const struct node *ports)
{
    const struct list *list = ports ? list_as(ports, KEY_PORT) : NULL;

    /* An earlier entry of `bridges` may have given the ports. */
    if (!list || list->items != policy->ports.items)
        return;

    struct everywhere all = find_everywhere(policy);
    const struct node *ban = find_ban_on_routers(policy, list->nodes);
    bool receive_is_given = false;

    for (size_t i = 0; i < policy->ports.count; i++) {
        const struct policy_entry *entry = &policy->ports.items[i];
        const struct port_policy *own = entry->values;

        check_entry(reader, policy, &all, entry, list->nodes[i]);
        /* An earlier entry may give some of a glob's ports other rules. */
        if (own->static_count > 0 &&
            !(receive_is_given && policy_pattern_is_glob(entry->patterns[0])))
            check_statics(reader, policy, entry, list->nodes[i]);
        receive_is_given |= entry->given[offsetof(struct port_policy, receive)];
    }
    if (ban && all.never_queries)
        reader_warning(reader, ban,
                       "every port drops queries and querier.mode is off, so multicast always "
                       "floods, put an entry with 'router: auto' for the uplink above this one");
    else if (ban && (policy->join_count > 0 || policy->defaults.proxy_reporting))
        reader_warning(reader, ban,
                       "no port can lead to a router, so %s reaches nobody, put an entry with "
                       "'router: auto' for the uplink above this one",
                       policy->join_count > 0 ? "joins" : "proxy-reporting");
}
