// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Every key of the policy file. To add one, add its row and its field, and run `make keys`. */
#include "policy/keys.h"

#include "policy/bounds.h"

#define FIELD(tag, member) ((struct tag *)NULL)->member
#define SPAN(tag, first, last)                                                   \
    .offset = offsetof(struct tag, first), .size = offsetof(struct tag, last) -  \
                                                   offsetof(struct tag, first) + \
                                                   sizeof(typeof(FIELD(tag, last)))
#define AT(tag, member) SPAN(tag, member, member)
#define LIST(tag, count, items, most) \
    SPAN(tag, count, items), .item_size = sizeof(*FIELD(tag, items)), .max_items = (most)
#define RANGE(least, most) .min = (least), .max = (most)
#define WORDS(...) .words = ((const char *const[]){__VA_ARGS__, NULL})
#define HOOKS WORDS("auto", "xdp", "xdp-generic", "tc")
#define MATCH(most) "match", KEY_PATTERN, .required = true, .min_items = 1, .max_items = (most)
#define PER_BRIDGE .levels = (IN_FILE | IN_BRIDGE)
#define PER_VLAN .levels = (IN_FILE | IN_BRIDGE | IN_VLAN)

/* clang-format off */
static const struct key querier_keys[] = {
    {"mode", KEY_WORD, AT(querier_policy, mode), WORDS("auto", "on", "off"), .initial = "auto",
     .help = "`auto` stands in for a missing querier and never displaces one. `on` takes part in "
     "the election. `off` never queries, and multicast floods while there is no other querier. "
     "The `--querier` option overrides this key everywhere."},
    {"address", KEY_QUERIER_ADDRESS, .max_items = FAMILY_COUNT,
     .help = "The source of our queries, one for each family. An IPv6 address must be link-local. "
     "Unless set, it is the interface's own, or for IGMP 0.0.0.0 if it has none."},
    {"version", KEY_VERSION, AT(querier_policy, version), RANGE(1, 3), .initial = "3",
     .help = "The IGMP version of our queries. MLD follows as 1, 1 or 2."},
    {0},
};

/* The first four ranges are what QRV, QQIC and Max Resp Code can carry (RFC 9776 section 4.1). */
static const struct key timer_keys[] = {
    {"robustness", KEY_NUMBER, AT(timer_policy, robustness), RANGE(1, 7), .initial = "2",
     .help = "One more than the number of losses in a row that do no harm."},
    {"query-interval", KEY_DURATION, AT(timer_policy, query_interval), RANGE(1000, 31744000),
     .initial = "125s", .doubtful = 1000000, .help = "The time between general queries."},
    {"query-response-interval", KEY_DURATION, AT(timer_policy, query_response_interval),
     RANGE(100, 3174400), .initial = "10s", .doubtful = 500000,
     .help = "How long hosts may take to answer a general query: less than the query interval, and "
     "at most 25.5s below version 3. A time that a query cannot carry is sent rounded down."},
    {"last-member-query-interval", KEY_DURATION, AT(timer_policy, last_member_query_interval),
     RANGE(100, 3174400), .initial = "1s", .doubtful = 50000,
     .help = "The time between the queries that follow a "
     "leave, and for answering them. It is at most 25.5s below version 3."},
    {"last-member-query-count", KEY_NUMBER, AT(timer_policy, last_member_query_count), RANGE(1, 15),
     .help = "How many queries follow a leave. Unless set, it is the robustness."},
    {"startup-query-interval", KEY_DURATION, AT(timer_policy, startup_query_interval),
     RANGE(10, 31744000), .doubtful = 500000,
     .help = "The time between the first general queries, no longer than the "
     "query interval. Unless set, it is a quarter of that."},
    {"startup-query-count", KEY_NUMBER, AT(timer_policy, startup_query_count), RANGE(1, 15),
     .help = "How many queries are sent at that pace. Unless set, it is the robustness."},
    {"unsolicited-report-interval", KEY_DURATION, AT(timer_policy, unsolicited_report_interval),
     RANGE(10, 3600000), .initial = "1s",
     .help = "The longest wait before the agent repeats a report of its own."},
    {0},
};

static const struct key mapping_keys[] = {
    {"group", KEY_GROUP_PREFIX, AT(ssm_mapping, groups), .required = true,
     .help = "The groups to map."},
    {"sources", KEY_SOURCE, LIST(ssm_mapping, source_count, sources, POLICY_MAX_SOURCES),
     .required = true, .min_items = 1, .help = "The sources that a join of them stands for."},
    {0},
};

static const struct key ssm_keys[] = {
    {"ranges", KEY_SSM_RANGE, LIST(policy, ssm_range_count, ssm_ranges, POLICY_MAX_SSM_RANGES),
     .initial = "[\"232.0.0.0/8\", \"ff3x::/32\"]", /* RFC 4607 section 1 */
     .help = "The groups in which a join must name its sources. Any-source joins there are ignored "
     "and counted. An x as the fourth digit of an IPv6 prefix stands for every scope."},
    {"map", KEY_MAPPING, LIST(policy, ssm_mapping_count, ssm_mappings, POLICY_MAX_GROUPS),
     .keys = mapping_keys, .help = "Turns such joins into source-specific ones. The first entry "
     "that covers the group applies."},
    {0},
};

static const struct key member_keys[] = {
    {"group", KEY_GROUP, AT(policy_join, group), .required = true,
     .help = "The group. A bare address will do for an entry without other keys."},
    {"sources", KEY_SOURCE, LIST(policy_join, filter.count, filter.sources, POLICY_MAX_SOURCES),
     .min_items = 1, .help = "The only sources that are wanted."},
    {"exclude", KEY_SOURCE, LIST(policy_join, filter.count, filter.sources, POLICY_MAX_SOURCES),
     .help = "The sources that are not wanted, in place of `sources`."},
    {"vlan", KEY_VLAN_IDS, AT(policy_join, vlan), RANGE(0, VLAN_COUNT - 2),
     .help = "The VLANs. Unless set, it is the port's untagged one."},
    {0},
};

static const struct key watch_keys[] = {
    {"group", KEY_GROUP_PREFIX, AT(watch, groups), .required = true,
     .help = "The groups to watch. A bare prefix will do for an entry without other keys."},
    {"source", KEY_SOURCE_PREFIX, AT(watch, sources),
     .help = "The senders to watch. Unless set, all are."},
    {"name", KEY_NAME, AT(watch, name), .help = "What rows, events and metrics call the streams."},
    {"silence", KEY_DURATION, AT(watch, silence), RANGE(100, 3600000), .initial = "1s",
     .doubtful = 100000, .help = "After so long without a packet, a stream is stopped or absent."},
    {0},
};

static const struct key datapath_keys[] = {
    {"hook", KEY_WORD, AT(datapath_policy, hook), HOOKS, .initial = "auto",
     .help = "Where IGMP is read. `auto` takes native XDP on physical NICs where that is harmless, "
     "and TC elsewhere. The others choose one hook for all ports."},
    {"fast-path", KEY_WORD, AT(datapath_policy, fast_path), WORDS("auto", "on", "off"),
     .initial = "auto", .help = "Whether streams are copied to their listeners at ingress, past "
     "the bridge. `auto` does so unless that would skip a firewall or another TC filter, `on` does "
     "so even then, and `off` never does."},
    {"agent-down", KEY_WORD, AT(datapath_policy, agent_down), WORDS("flood", "hold"),
     .initial = "flood", .help = "After 10 seconds without a working agent, either `flood`, or "
     "`hold` the table as it is. Rules hold in both cases."},
    {"max-entries", KEY_NUMBER, AT(datapath_policy, max_entries), RANGE(1, 16777216),
     .initial = "262144", .help = "The size of the table. A membership takes one entry, and one "
     "more for each source. The last tenth is kept for ports that hold less than an even share. A "
     "change needs a restart."},
    {0},
};

static const struct key metrics_keys[] = {
    {"listen", KEY_LISTEN, AT(policy, metrics_listen), .help = "A numeric address and port, such "
     "as `127.0.0.1:9776` or `\"[::1]:9776\"`. Unless set, nothing listens."},
    {0},
};

static const struct key upstream_keys[] = {
    {"interface", KEY_INTERFACE, AT(upstream_policy, interface), .required = true,
     .help = "The interface towards the provider. A bare name will do for an entry without other "
     "keys."},
    {"groups", KEY_GROUP_PREFIX, LIST(upstream_policy, group_count, groups, ROUTE_PREFIXES),
     .min_items = 1, .help = "The groups that it serves. Unless set, it serves all routable ones. "
     "The home network's groups, 239.255.0.0/16, ff0x::c and IPv6 up to site scope, are served "
     "only by a prefix that lies within them."},
    {"sources", KEY_NETWORK, LIST(upstream_policy, source_count, sources, ROUTE_PREFIXES),
     .min_items = 1, .help = "The senders whose streams may come in. Without this key and the "
     "next, any may."},
    {"own-subnet", KEY_BOOL, AT(upstream_policy, own_subnet), .initial = "false",
     .help = "Counts the interface's first 8 subnets among `sources`, as they change."},
    {"send", KEY_BOOL, AT(upstream_policy, send), .initial = "false",
     .help = "Also routes downstream senders' streams for these groups up."},
    {0},
};

static const struct key proxy_keys[] = {
    {"upstream", KEY_UPSTREAM, LIST(proxy_policy, upstream_count, upstreams, ROUTE_UPSTREAMS),
     .keys = upstream_keys, .help = "Where streams come from. The first entry whose groups match "
     "serves the group. The agent is one host there, and never queries."},
    {"downstream", KEY_INTERFACE, LIST(proxy_policy, downstream_count, downstreams, ROUTE_LINKS),
     .help = "The bridges, interfaces and tunnels with listeners. The agent is a full querier "
     "there, whatever `querier.mode` says, and forwards where it wins the election."},
    {0},
};

static const struct key flow_keys[] = {
    {"group", KEY_FLOW_GROUP, .help = "The groups that match. Unless set, all do."},
    {"source", KEY_FLOW_SOURCE, .help = "The senders that match. Unless set, all do. A "
     "bare 0.0.0.0 or :: means every sender of that family. Each group needs a source of its "
     "family, and each source a group."},
    {0},
};

static const struct key rule_keys[] = {
    {"allow", KEY_FLOW, .keys = flow_keys, .help = "The flow is treated as if there were no rules. "
     "That does not make the port a member. A rule has either this key or `deny`."},
    {"deny", KEY_FLOW, .keys = flow_keys, .help = "The flow is dropped on every path, also while "
     "multicast floods and while no agent runs."},
    {0},
};

static const struct key port_keys[] = {
    {MATCH(POLICY_MAX_PATTERNS), .help = "The ports that the entry is for, also those that appear "
     "later or are renamed. The bridge device is a port under its own name."},
    {"router", KEY_WORD, AT(port_policy, router), WORDS("auto", "always", "never"),
     .initial = "auto", .help = "A router port gets every group and all reports. `auto` learns it "
     "from queries, PIM, DVMRP and router advertisements. `always` needs no evidence. `never` "
     "heeds none, and drops the port's queries."},
    {"leave", KEY_WORD, AT(port_policy, leave), WORDS("query", "tracked", "immediate"),
     .initial = "query", .help = "`query` asks whether other listeners remain. `tracked` stops the "
     "stream as soon as the last known version 3 host leaves, and asks when the list of hosts is "
     "unsure. `immediate` never asks, and suits a port with one host."},
    {"hook", KEY_WORD, AT(port_policy, hook), HOOKS,
     .help = "Where this port's IGMP is read. Unless set, `datapath.hook` applies."},
    {"remotes", KEY_WORD, AT(port_policy, remotes), WORDS("flood", "prune"), .initial = "flood",
     .help = "For a VXLAN port. `flood` sends a stream to all its remotes, and `prune` only to "
     "those that have joined it or lead to a router. That takes Linux 6.4."},
    {"flood-unregistered", KEY_BOOL, AT(port_policy, flood_unregistered), .initial = "false",
     .help = "The port also gets the groups that nobody joined."},
    {"max-groups", KEY_LIMIT, AT(port_policy, max_groups), RANGE(1, 16777216), .initial = "16384",
     .help = "How many groups the hosts on the port may join. At this limit and the next, what is "
     "new is refused and counted, and what exists stays."},
    {"max-sources", KEY_LIMIT, AT(port_policy, max_sources), RANGE(1, 16777216), .initial = "1024",
     .help = "How many sources each of those groups may have."},
    {"igmp-rate", KEY_LIMIT, AT(port_policy, igmp_rate), RANGE(1, 10000000), .initial = "2000",
     .help = "IGMP and MLD messages a second, with a burst of five seconds' worth. The rest are "
     "dropped and counted."},
    {"static", KEY_STATIC, LIST(port_policy, static_count, statics, POLICY_MAX_GROUPS),
     .keys = member_keys, .help = "Groups that the port gets without joining. Rules still apply."},
    {"receive", KEY_RULE, AT(port_policy, receive), .max_items = POLICY_MAX_RULES,
     .keys = rule_keys, .help = "What may leave by the port, and so what its hosts may join. The "
     "first rule that matches decides, and no match allows."},
    {"send", KEY_RULE, AT(port_policy, send), .max_items = POLICY_MAX_RULES, .keys = rule_keys,
     .help = "What may enter by the port, judged in the same way."},
    {0},
};

/* Keys are read in this order: `joins` follows `ssm`, and entries follow what they inherit. */
_Static_assert(offsetof(struct policy, defaults) == 0, "a VLAN entry uses the same offsets");
static const struct key level_keys[KEYS_IN_TABLE_MAX] = {
    {MATCH(POLICY_MAX_BRIDGE_PATTERNS), .levels = IN_BRIDGE,
     .help = "The bridges or plain interfaces that the entry is for."},
    {"id", KEY_VLAN_IDS, AT(vlan_policy, id), RANGE(0, VLAN_COUNT - 2), .required = true,
     .levels = IN_VLAN, .help = "The VLANs, each in at most one entry. "
     "VLAN 0 holds the untagged frames of "
     "a bridge that does not filter VLANs."},
    {"querier", KEY_SECTION, AT(vlan_policy, querier), .keys = querier_keys, PER_VLAN,
     .help = "Whether and how the agent sends queries."},
    {"timers", KEY_SECTION, AT(vlan_policy, timers), .keys = timer_keys, PER_VLAN,
     .help = "A membership lasts for robustness times the query interval, plus two response "
     "intervals. While another device is the querier, its robustness and query interval apply."},
    {"unregistered", KEY_WORD, AT(vlan_policy, unregistered), WORDS("routers", "flood", "drop"),
     .initial = "routers", PER_VLAN, .help = "Where a group that nobody joined goes: to the router "
     "ports (`routers`), to all ports (`flood`), or nowhere (`drop`)."},
    {"proxy-reporting", KEY_BOOL, AT(vlan_policy, proxy_reporting), .initial = "false", PER_VLAN,
     .help = "Hosts' reports stop at the switch, which reports its ports' merged state upstream."},
    {"accept-versions", KEY_VERSION, AT(policy, accept_versions), RANGE(1, 3), .min_items = 1,
     .max_items = 16, .initial = "[1, 2, 3]", PER_BRIDGE,
     .help = "The IGMP versions to heed. MLDv1 goes with 2, and MLDv2 with 3."},
    {"require-router-alert", KEY_BOOL, AT(policy, require_router_alert), .initial = "false",
     PER_BRIDGE, .help = "Ignore messages that lack the Router Alert option."},
    {"require-local-source", KEY_BOOL, AT(policy, require_local_source), .initial = "false",
     PER_BRIDGE, .help = "Ignore IGMP reports whose source is neither 0.0.0.0 nor in a subnet of "
     "the interface. In a VLAN where the interface has no IPv4 address, every source is accepted."},
    {"always-flood", KEY_GROUP_PREFIX,
     LIST(policy, always_flood_count, always_flood, POLICY_MAX_ALWAYS_FLOOD), PER_BRIDGE,
     .help = "Groups that flood whatever is joined. Deny rules still hold."},
    {"link-scope", KEY_WORD, AT(policy, link_scope), WORDS("flood", "filter"), .initial = "flood",
     PER_BRIDGE, .help = "Whether IPv6 groups of link scope `flood`, or the agent is to `filter` "
     "them like any other, as the kernel does. ff02::1 and 224.0.0.0/24 always flood."},
    {"ssm", KEY_SECTION, .keys = ssm_keys, PER_BRIDGE, .help = "Source-specific multicast."},
    {"joins", KEY_JOIN, LIST(policy, join_count, joins, POLICY_MAX_GROUPS), .keys = member_keys,
     PER_BRIDGE, .help = "Groups that the agent itself reports upstream. One in an SSM range needs "
     "sources, or a mapping."},
    {"watch", KEY_WATCH, LIST(policy, watch_count, watches, POLICY_MAX_WATCHES), .keys = watch_keys,
     PER_BRIDGE, .help = "The streams whose health is measured. The first entry that matches gives "
     "a stream its name and its silence."},
    {"datapath", KEY_SECTION, AT(policy, datapath), .keys = datapath_keys, PER_BRIDGE,
     .help = "How the BPF programs are attached and what they do."},
    {"metrics", KEY_SECTION, .keys = metrics_keys, .levels = IN_FILE,
     .help = "The endpoint for Prometheus."},
    {"proxy", KEY_SECTION, AT(policy, proxy), .keys = proxy_keys, .levels = IN_FILE,
     .help = "Routes joined streams between up to 32 interfaces (RFC 4605), which are served "
     "besides any others. These streams bypass netfilter's forward chain."},
    {"vlans", KEY_VLAN, LIST(policy, vlan_entries.count, vlan_entries.items, VLAN_COUNT - 1),
     .keys = level_keys, .level = IN_VLAN, PER_BRIDGE,
     .help = "What differs in a VLAN. A key that an entry leaves out has the bridge's value."},
    {"ports", KEY_PORT, LIST(policy, ports.count, ports.items, POLICY_MAX_PORT_ENTRIES),
     .keys = port_keys, PER_BRIDGE, .help = "What holds for a port. For each key, the first "
     "matching entry that sets it wins. The lists of several entries are not joined."},
    {"bridges", KEY_BRIDGE, LIST(policy, bridges.count, bridges.items, POLICY_MAX_BRIDGE_PATTERNS),
     .keys = level_keys, .level = IN_BRIDGE, .levels = IN_FILE,
     .help = "What differs on a bridge. For each key, also within a section, the first matching "
     "entry that sets it wins, then the top level. A list is one value, so an entry's `ports` or "
     "`vlans` takes the place of the top level's whole list."},
};
/* clang-format on */

const struct key policy_root = {"the policy", .keys = level_keys, .level = IN_FILE};

const struct key *key_next(const struct key *section, const struct key *previous)
{
    for (const struct key *key = previous ? previous + 1 : section->keys; key && key->name; key++)
        if ((key->levels & section->level) == section->level)
            return key;
    return NULL;
}
