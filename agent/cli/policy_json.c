// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "cli/policy_json.h"

#include "control/rows.h"
#include "policy/ports.h"

/* These two take both references, and give NULL if either is NULL. */
static json_t *with(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) == 0)
        return object;
    json_decref(object);
    return NULL;
}

static json_t *plus(json_t *array, json_t *value)
{
    if (json_array_append_new(array, value) == 0)
        return array;
    json_decref(array);
    return NULL;
}

static json_t *value_prefix(const struct prefix *prefix)
{
    return json_string(prefix_text(prefix).text);
}

static json_t *value_limit(unsigned limit)
{
    return limit == POLICY_UNLIMITED ? json_string("unlimited") : value_count(limit);
}

static json_t *querier_json(const struct querier_policy *querier)
{
    json_t *object =
        json_pack("{ss si}", "mode", querier_mode_name(querier->mode), "version", querier->version);
    json_t *addresses = json_array();

    for (enum family family = 0; family < FAMILY_COUNT; family++)
        if (querier->has_address[family])
            addresses = plus(addresses, value_address(&querier->address[family]));
    return with(object, "address", addresses);
}

/* The three that follow the elected querier unless they are set appear only when set. */
static json_t *timers_json(const struct timer_policy *timers)
{
    /* clang-format off */
    json_t *object = json_pack("{si so so so so}",
        "robustness", timers->robustness,
        "query-interval", value_seconds(timers->query_interval),
        "query-response-interval", value_seconds(timers->query_response_interval),
        "last-member-query-interval", value_seconds(timers->last_member_query_interval),
        "unsolicited-report-interval", value_seconds(timers->unsolicited_report_interval));
    /* clang-format on */

    if (timers->last_member_query_count)
        object =
            with(object, "last-member-query-count", value_count(timers->last_member_query_count));
    if (timers->startup_query_interval)
        object =
            with(object, "startup-query-interval", value_seconds(timers->startup_query_interval));
    if (timers->startup_query_count)
        object = with(object, "startup-query-count", value_count(timers->startup_query_count));
    return object;
}

static json_t *vlan_json(const struct vlan_policy *vlan)
{
    static const char *const unregistered[] = {[UNREGISTERED_ROUTERS] = "routers",
                                               [UNREGISTERED_FLOOD] = "flood",
                                               [UNREGISTERED_DROP] = "drop"};

    return json_pack("{so so ss sb}", "querier", querier_json(&vlan->querier), "timers",
                     timers_json(&vlan->timers), "unregistered", unregistered[vlan->unregistered],
                     "proxy-reporting", vlan->proxy_reporting);
}

static json_t *joins_json(const struct policy_join *joins, size_t count)
{
    json_t *list = json_array();

    for (size_t i = 0; i < count; i++) {
        const struct filter *filter = &joins[i].filter;
        json_t *join = with(json_object(), "group", value_address(&joins[i].group));

        if (filter->count > 0)
            join = with(join, filter->mode == FILTER_INCLUDE ? "sources" : "exclude",
                        value_addresses(filter->sources, filter->count));
        if (joins[i].vlan != POLICY_DEFAULT_VLAN)
            join = with(join, "vlan", value_count(joins[i].vlan));
        list = plus(list, join);
    }
    return list;
}

static json_t *rules_json(const struct rule_list *rules)
{
    json_t *list = json_array();

    for (size_t i = 0; rules && i < rules->count; i++) {
        const struct rule *rule = &rules->rules[i];
        json_t *flows = rule->has_group || rule->has_source ? json_object() : json_string("any");

        if (rule->has_group)
            flows = with(flows, "group", value_prefix(&rule->group));
        if (rule->has_source)
            flows = with(flows, "source", value_prefix(&rule->source));
        list = plus(list, with(json_object(), rule->deny ? "deny" : "allow", flows));
    }
    return list;
}

/* Only the keys that the entry sets: a later entry may set the others. */
static json_t *port_json(const struct port_entry *entry)
{
    static const char *const routers[] = {
        [ROUTER_AUTO] = "auto", [ROUTER_ALWAYS] = "always", [ROUTER_NEVER] = "never"};
    static const char *const leaves[] = {
        [LEAVE_QUERY] = "query", [LEAVE_TRACKED] = "tracked", [LEAVE_IMMEDIATE] = "immediate"};
    const struct port_policy *port = &entry->policy;
    const struct {
        const char *name;
        json_t *value;
    } keys[PORT_KEY_COUNT] = {
        [PORT_KEY_ROUTER] = {"router", json_string(routers[port->router])},
        [PORT_KEY_LEAVE] = {"leave", json_string(leaves[port->leave])},
        [PORT_KEY_FLOOD_UNREGISTERED] = {"flood-unregistered",
                                         json_boolean(port->flood_unregistered)},
        [PORT_KEY_MAX_GROUPS] = {"max-groups", value_limit(port->max_groups)},
        [PORT_KEY_MAX_SOURCES] = {"max-sources", value_limit(port->max_sources)},
        [PORT_KEY_IGMP_RATE] = {"igmp-rate", value_limit(port->igmp_rate)},
        [PORT_KEY_STATIC] = {"static", joins_json(port->statics, port->static_count)},
        [PORT_KEY_RECEIVE] = {"receive", rules_json(port->receive)},
        [PORT_KEY_SEND] = {"send", rules_json(port->send)},
    };
    json_t *patterns = json_array(), *object;

    for (size_t i = 0; i < entry->pattern_count; i++)
        patterns = plus(patterns, value_text(entry->patterns[i]));
    object = with(json_object(), "match", patterns);
    for (unsigned key = PORT_KEY_MATCH + 1; key < PORT_KEY_COUNT; key++) {
        if (entry->given & 1U << key)
            object = with(object, keys[key].name, keys[key].value);
        else
            json_decref(keys[key].value);
    }
    return object;
}

static json_t *ssm_json(const struct policy *policy)
{
    json_t *ranges = json_array(), *map = json_array();

    for (size_t i = 0; i < policy->ssm_range_count; i++)
        ranges = plus(ranges, value_prefix(&policy->ssm_ranges[i]));
    for (size_t i = 0; i < policy->ssm_mapping_count; i++) {
        const struct ssm_mapping *mapping = &policy->ssm_mappings[i];

        map = plus(map, json_pack("{so so}", "group", value_prefix(&mapping->groups), "sources",
                                  value_addresses(mapping->sources, mapping->source_count)));
    }
    return json_pack("{so so}", "ranges", ranges, "map", map);
}

static json_t *datapath_json(const struct datapath_policy *datapath)
{
    static const char *const hooks[] = {[HOOK_CHOICE_AUTO] = "auto",
                                        [HOOK_CHOICE_XDP] = "xdp",
                                        [HOOK_CHOICE_XDP_GENERIC] = "xdp-generic",
                                        [HOOK_CHOICE_TC] = "tc"};
    static const char *const fast_paths[] = {
        [FAST_PATH_AUTO] = "auto", [FAST_PATH_ON] = "on", [FAST_PATH_OFF] = "off"};

    return json_pack("{ss ss ss so}", "hook", hooks[datapath->hook], "fast-path",
                     fast_paths[datapath->fast_path], "agent-down",
                     datapath->agent_down == AGENT_DOWN_FLOOD ? "flood" : "hold", "max-entries",
                     value_limit(datapath->max_entries));
}

json_t *policy_json(const struct policy *policy)
{
    json_t *versions = json_array(), *vlans = json_array(), *ports = json_array();
    json_t *metrics = json_object(), *object = vlan_json(&policy->defaults);

    for (unsigned version = 1; version <= 3; version++)
        if (policy->accept_versions & 1U << version)
            versions = plus(versions, value_count(version));
    for (size_t i = 0; i < policy->vlan_count; i++)
        vlans =
            plus(vlans, with(vlan_json(&policy->vlans[i]), "id", value_count(policy->vlans[i].id)));
    for (size_t i = 0; i < policy->port_entry_count; i++)
        ports = plus(ports, port_json(&policy->port_entries[i]));
    if (policy->metrics_listen[0])
        metrics = with(metrics, "listen", value_text(policy->metrics_listen));
    object = with(object, "accept-versions", versions);
    object = with(object, "require-router-alert", json_boolean(policy->require_router_alert));
    object = with(object, "require-local-source", json_boolean(policy->require_local_source));
    object = with(object, "ssm", ssm_json(policy));
    object = with(object, "joins", joins_json(policy->joins, policy->join_count));
    object = with(object, "datapath", datapath_json(&policy->datapath));
    object = with(object, "metrics", metrics);
    object = with(object, "vlans", vlans);
    return with(object, "ports", ports);
}
