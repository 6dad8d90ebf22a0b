// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Every key of the policy file, with its range. A key without an offset is read into the whole
 * structure of its section. */
#include "policy/ports.h"
#include "policy/reader.h"

/* What QRV, QQIC and Max Resp Code can carry (RFC 9776 section 4.1). */
#define MAX_ROBUSTNESS 7
#define QUERY_INTERVALS .min = 1000, .max = 31744000
#define RESPONSE_INTERVALS .min = 100, .max = 3174400

#define VLAN_IDS .min = 0, .max = VLAN_COUNT - 2
#define TABLE_SIZES .min = 1, .max = 16777216
#define WORDS(...) .words = ((const char *const[]){__VA_ARGS__, NULL})
#define SECTION(table) .presence = KEY_SECTION, .keys = (table)
#define UNREGISTERED_WORDS WORDS("routers", "flood", "drop")

#define AT(member) .offset = offsetof(struct querier_policy, member)
static const struct key querier_keys[] = {
    {"mode", read_word, AT(mode), WORDS("auto", "on", "off")},
    {"address", read_querier_addresses, .presence = KEY_SECTION, .max = FAMILY_COUNT},
    {"version", read_version, AT(version)},
    {0},
};
#undef AT

#define AT(member) .offset = offsetof(struct timer_policy, member)
static const struct key timer_keys[] = {
    {"robustness", read_number, AT(robustness), .min = 1, .max = MAX_ROBUSTNESS},
    {"query-interval", read_duration, AT(query_interval), QUERY_INTERVALS},
    {"query-response-interval", read_duration, AT(query_response_interval), RESPONSE_INTERVALS},
    {"last-member-query-interval", read_duration, AT(last_member_query_interval),
     RESPONSE_INTERVALS},
    {"last-member-query-count", read_number, AT(last_member_query_count), .min = 1, .max = 15},
    {"startup-query-interval", read_duration, AT(startup_query_interval), .min = 10,
     .max = 31744000},
    {"startup-query-count", read_number, AT(startup_query_count), .min = 1, .max = 15},
    {"unsolicited-report-interval", read_duration, AT(unsolicited_report_interval), .min = 10,
     .max = 3600000},
    {0},
};
#undef AT

#define AT(member) .offset = offsetof(struct mapping_draft, member)
static const struct key mapping_keys[] = {
    {"group", read_group_prefix, AT(groups), .presence = KEY_REQUIRED},
    {"sources", read_sources, AT(sources), .presence = KEY_REQUIRED, .min = 1,
     .max = POLICY_MAX_SOURCES},
    {0},
};
#undef AT

static const struct key ssm_keys[] = {
    {"ranges", read_ssm_ranges, .presence = KEY_SECTION, .max = POLICY_MAX_SSM_RANGES},
    {"map", read_ssm_map, SECTION(mapping_keys), .max = POLICY_MAX_GROUPS},
    {0},
};

#define AT(member) .offset = offsetof(struct join_draft, member)
static const struct key join_keys[] = {
    {"group", read_group, AT(group), .presence = KEY_REQUIRED},
    {"sources", read_sources, AT(sources), .min = 1, .max = POLICY_MAX_SOURCES},
    {"exclude", read_sources, AT(exclude), .presence = KEY_SECTION, .max = POLICY_MAX_SOURCES},
    {"vlan", read_number, AT(vlan), VLAN_IDS},
    {0},
};
#undef AT

#define AT(member) .offset = offsetof(struct datapath_policy, member)
static const struct key datapath_keys[] = {
    {"hook", read_word, AT(hook), WORDS("auto", "xdp", "xdp-generic", "tc")},
    {"fast-path", read_word, AT(fast_path), WORDS("auto", "on", "off")},
    {"agent-down", read_word, AT(agent_down), WORDS("flood", "hold")},
    {"max-entries", read_number, AT(max_entries), TABLE_SIZES},
    {0},
};
#undef AT

static const struct key metrics_keys[] = {
    {"listen", read_listen, .presence = KEY_SECTION},
    {0},
};

#define AT(member) .offset = offsetof(struct vlan_policy, member)
static const struct key vlan_keys[] = {
    {"id", read_number, AT(id), .presence = KEY_REQUIRED, VLAN_IDS},
    {"querier", read_section, AT(querier), SECTION(querier_keys)},
    {"timers", read_section, AT(timers), SECTION(timer_keys)},
    {"unregistered", read_word, AT(unregistered), UNREGISTERED_WORDS},
    {"proxy-reporting", read_bool, AT(proxy_reporting)},
    {0},
};
#undef AT

static const struct key match_keys[] = {
    {.name = "group", .read = read_rule_group},
    {.name = "source", .read = read_rule_source},
    {0},
};

static const struct key rule_keys[] = {
    {"allow", read_rule_match, .keys = match_keys},
    {"deny", read_rule_match, .keys = match_keys},
    {0},
};

#define AT(member) .offset = offsetof(struct port_entry, policy.member)
static const struct key port_keys[PORT_KEY_COUNT + 1] = {
    [PORT_KEY_MATCH] = {"match", read_patterns, .presence = KEY_REQUIRED, .min = 1,
                        .max = POLICY_MAX_PATTERNS},
    [PORT_KEY_ROUTER] = {"router", read_word, AT(router), WORDS("auto", "always", "never")},
    [PORT_KEY_LEAVE] = {"leave", read_word, AT(leave), WORDS("query", "tracked", "immediate")},
    [PORT_KEY_FLOOD_UNREGISTERED] = {"flood-unregistered", read_bool, AT(flood_unregistered)},
    [PORT_KEY_MAX_GROUPS] = {"max-groups", read_limit, AT(max_groups), TABLE_SIZES},
    [PORT_KEY_MAX_SOURCES] = {"max-sources", read_limit, AT(max_sources), TABLE_SIZES},
    [PORT_KEY_IGMP_RATE] = {"igmp-rate", read_limit, AT(igmp_rate), .min = 1, .max = 10000000},
    [PORT_KEY_STATIC] = {"static", read_statics, offsetof(struct port_entry, policy),
                         SECTION(join_keys), .max = POLICY_MAX_GROUPS},
    [PORT_KEY_RECEIVE] = {"receive", read_rules, AT(receive), SECTION(rule_keys),
                          .max = POLICY_MAX_RULES},
    [PORT_KEY_SEND] = {"send", read_rules, AT(send), SECTION(rule_keys), .max = POLICY_MAX_RULES},
};
#undef AT

/* `joins` follows `ssm`, and `vlans` what it inherits. */
#define AT(member) .offset = offsetof(struct policy, member)
static const struct key top_keys[] = {
    {"querier", read_section, AT(defaults.querier), SECTION(querier_keys)},
    {"timers", read_section, AT(defaults.timers), SECTION(timer_keys)},
    {"unregistered", read_word, AT(defaults.unregistered), UNREGISTERED_WORDS},
    {"proxy-reporting", read_bool, AT(defaults.proxy_reporting)},
    {"accept-versions", read_versions, AT(accept_versions), .presence = KEY_SECTION, .min = 1,
     .max = 16},
    {"require-router-alert", read_bool, AT(require_router_alert)},
    {"require-local-source", read_bool, AT(require_local_source)},
    {"ssm", read_section, SECTION(ssm_keys)},
    {"joins", read_joins, SECTION(join_keys), .max = POLICY_MAX_GROUPS},
    {"datapath", read_section, AT(datapath), SECTION(datapath_keys)},
    {"metrics", read_section, SECTION(metrics_keys)},
    {"vlans", read_vlans, SECTION(vlan_keys), .max = VLAN_COUNT - 1},
    {"ports", read_ports, SECTION(port_keys), .max = POLICY_MAX_PORT_ENTRIES},
    {0},
};
#undef AT

void read_policy(struct reader *reader, struct node *root)
{
    reader->top_keys = top_keys;
    if (!root || root->kind == NODE_EMPTY)
        return;
    read_section(reader, &(struct key){"the policy", .keys = top_keys}, root, reader->policy);
    check_vlan(reader, root, &reader->policy->defaults);
}
