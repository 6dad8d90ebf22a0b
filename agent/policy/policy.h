// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/*
 * The policy as plain data. It never changes once loaded: a reload makes a new one. Nothing here or
 * in yaml/ has global state, so any thread may load, query and free a policy.
 *
 *   keys       the table of all keys, with their ranges, defaults and descriptions
 *   policy     what holds for a bridge, a VLAN or a port, once the entries are laid over each other
 *   settings   a Linux bridge's own settings, which count where the file is silent
 *   conflicts  timers and versions that do not go together (RFC 9776 section 8)
 *   rules      first-match lists, their index, and their form for the BPF trie
 *   arena      the memory of one file, which the policies of all its bridges share
 *   yaml/      the reader, which includes this folder and is never included by it
 */
#pragma once

#include <limits.h>

#include "base/failure.h"
#include "base/filter.h"
#include "base/util.h"
#include "policy/rules.h"
#include "routes.h"

#define POLICY_UNLIMITED UINT_MAX
/* A static member or a join that names no VLAN is in its port's untagged one. */
#define POLICY_DEFAULT_VLAN UINT_MAX
#define POLICY_DEFAULT_SILENCE MSEC_PER_SECOND

/* Values of the scope field of an IPv6 group. */
#define SCOPE_COUNT 16U

enum querier_mode {
    QUERIER_AUTO,
    QUERIER_ON,
    QUERIER_OFF
};
enum unregistered {
    UNREGISTERED_ROUTERS,
    UNREGISTERED_FLOOD,
    UNREGISTERED_DROP
};
enum hook_choice {
    HOOK_CHOICE_AUTO,
    HOOK_CHOICE_XDP,
    HOOK_CHOICE_XDP_GENERIC,
    HOOK_CHOICE_TC
};
enum fast_path_mode {
    FAST_PATH_AUTO,
    FAST_PATH_ON,
    FAST_PATH_OFF
};
enum agent_down {
    AGENT_DOWN_FLOOD,
    AGENT_DOWN_HOLD
};
enum router_mode {
    ROUTER_AUTO,
    ROUTER_ALWAYS,
    ROUTER_NEVER
};
enum link_scope {
    LINK_SCOPE_FLOOD,
    LINK_SCOPE_FILTER
};
enum remotes_mode {
    REMOTES_FLOOD,
    REMOTES_PRUNE
};
enum leave_mode {
    LEAVE_QUERY,
    LEAVE_TRACKED,
    LEAVE_IMMEDIATE
};

struct querier_policy {
    enum querier_mode mode;
    bool has_address[FAMILY_COUNT];
    struct addr address[FAMILY_COUNT];
    unsigned version;
    bool yields; /* IGMP queries come from 0.0.0.0, as the kernel's do, and so displace no router */
};

struct timer_policy {
    unsigned robustness;
    msec_t query_interval;
    msec_t query_response_interval;
    msec_t last_member_query_interval;
    unsigned last_member_query_count; /* 0: the robustness in force */
    msec_t startup_query_interval;    /* 0: a quarter of the query interval */
    unsigned startup_query_count;     /* 0: the robustness in force */
    msec_t unsolicited_report_interval;
    /* Only a bridge's settings give these two. 0: they follow from the querier's values. */
    msec_t membership_interval;
    msec_t querier_interval;
};

/* Complete: what a `vlans` entry leaves out is copied from the top level. */
struct vlan_policy {
    unsigned id;
    struct querier_policy querier;
    struct timer_policy timers;
    enum unregistered unregistered;
    bool proxy_reporting;
    unsigned settings_taken; /* bit N: a value comes from enum setting N */
};

/* An entry of `joins` or `static`. A group and VLAN may appear more than once in a list. */
struct policy_join {
    unsigned vlan;
    struct addr group;
    struct filter filter;
    bool from_mdb; /* a permanent entry, which holds as it is in the SSM range too */
};

struct ssm_mapping {
    const struct rule_list *index; /* of the whole list, in which rule N stands for mapping N */
    struct prefix groups;
    size_t source_count;
    const struct addr *sources; /* sorted, without repeats */
};

struct watch {
    struct prefix groups;
    struct prefix sources; /* of length 0 for any */
    const char *name;      /* or NULL */
    msec_t silence;
};

/* What holds for one port. Its pointers live as long as the policy. */
struct port_policy {
    enum router_mode router;
    enum leave_mode leave;
    enum hook_choice hook; /* datapath.hook unless an entry sets it */
    enum remotes_mode remotes;
    bool flood_unregistered;
    bool routers_get_no_streams; /* mcast_router 0: unlike ROUTER_NEVER, messages still pass */
    bool max_groups_is_setting;
    unsigned max_groups;
    unsigned max_sources;
    unsigned igmp_rate;
    size_t static_count;
    const struct policy_join *statics;
    const struct rule_list *receive; /* NULL: no rules */
    const struct rule_list *send;
};

struct datapath_policy {
    enum hook_choice hook;
    enum fast_path_mode fast_path;
    enum agent_down agent_down;
    unsigned max_entries;
};

/* An entry of proxy.upstream. */
struct upstream_policy {
    const char *interface;
    unsigned line;
    size_t group_count; /* 0: see policy_upstream_groups */
    const struct prefix *groups;
    size_t source_count; /* 0, without own_subnet: any */
    const struct prefix *sources;
    bool own_subnet;
    bool send;
};

struct proxy_policy {
    size_t upstream_count;
    const struct upstream_policy *upstreams;
    size_t downstream_count;
    const char **downstreams;
};

/* An entry of `bridges`, `vlans` or `ports`. */
struct policy_entry {
    unsigned line;
    size_t pattern_count; /* of `match`: names and globs */
    const char *const *patterns;
    void *values; /* a struct policy, vlan_policy or port_policy */
    bool *given;  /* for each byte of `values`, whether the entry sets it */
};

struct policy_entries {
    size_t count;
    const struct policy_entry *items;
};

/* A file's top level, or all that holds for one bridge. */
struct policy {
    struct vlan_policy defaults;
    size_t vlan_count;
    struct vlan_policy *vlans; /* sorted by id */
    unsigned accept_versions;  /* bit N: IGMP version N, and the MLD version that matches it */
    bool require_router_alert;
    bool require_local_source;
    enum link_scope link_scope;
    size_t always_flood_count;   /* at most POLICY_MAX_ALWAYS_FLOOD */
    struct prefix *always_flood; /* a prefix of length 0 covers its family */
    size_t ssm_range_count;
    struct prefix *ssm_ranges; /* ff3x::/32 is held as one prefix per scope */
    size_t ssm_mapping_count;
    struct ssm_mapping *ssm_mappings;
    size_t join_count;
    struct policy_join *joins;
    size_t watch_count;
    struct watch *watches;
    struct datapath_policy datapath;
    struct proxy_policy proxy;
    enum proxy_role proxy_role; /* of the bridge */
    char metrics_listen[64];    /* ADDRESS:PORT or [ADDRESS]:PORT; empty when off */
    struct policy_entries bridges, vlan_entries, ports;
    struct port_policy port_defaults;
    size_t rule_count;          /* a list that aliases share counts once */
    struct policy_arena *arena; /* owns everything above but `vlans` */
    struct vlan_policy stated;  /* `defaults` without the bridge's settings */
    bool *given;                /* for each byte of this structure, whether the file sets it */
    bool querier_forced;
};

struct policy_diagnostic {
    bool is_error;
    unsigned line, column; /* from 1; 0 when the file itself is at fault */
    const char *text;      /* what is wrong, and what would be right */
    bool spares_replay;    /* it is about a name that only a sender in a capture can have */
};

typedef void policy_report_fn(void *context, const char *path,
                              const struct policy_diagnostic *diagnostic);

/* Writes `file:line:column: text` and a newline to the FILE that `stream` is. */
void policy_print_diagnostic(void *stream, const char *path,
                             const struct policy_diagnostic *diagnostic);

/* The complete policy of a bridge, which shares its lists with `file` and may outlive it. NULL when
 * out of memory, or when overlapping globs give this name timers that do not go together. */
struct policy *policy_for_bridge(const struct policy *file, const char *name,
                                 struct failure *failure);
/* As that, unchecked. Without a name it is the top level. NULL when out of memory. */
struct policy *policy_resolve(const struct policy *file, const char *name);
/* Shares the lists, and has room for so many `vlans`, which it leaves to be filled in. NULL when
 * out of memory. */
struct policy *policy_copy(const struct policy *policy, size_t vlan_count);
/* The names and globs of all `bridges` entries in the file's order, and NULL past the last. */
const char *policy_bridge_pattern(const struct policy *file, size_t index);
bool policy_pattern_matches(const char *pattern, const char *name);
bool policy_pattern_is_glob(const char *pattern);
void policy_free(struct policy *policy);
/* Sets the querier mode in all VLANs of a bridge's policy, as `--querier` does. */
void policy_force_querier(struct policy *policy, enum querier_mode mode);

const struct vlan_policy *policy_for_vlan(const struct policy *policy, unsigned vlan);
/* As that, without the bridge's settings. */
struct vlan_policy policy_stated_for_vlan(const struct policy *policy, unsigned vlan);
const struct policy_entry *policy_vlan_entry(const struct policy *policy,
                                             unsigned vlan); /* or NULL */
struct port_policy policy_for_port(const struct policy *policy, const char *name);
/* Whether an entry sets the value at this offset in a struct port_policy. */
bool policy_sets_for_port(const struct policy *policy, const char *name, size_t offset);
/* Whether it is a link-scope group that floods and takes no state. */
bool policy_always_floods(const struct policy *policy, const struct addr *group);
/* Visits each name or glob in `ports` that matches none of the names, in the file's order. */
void policy_each_unmatched(const struct policy *policy, const char *const *names, size_t name_count,
                           void (*visit)(void *context, const char *pattern, unsigned line),
                           void *context);
bool policy_is_ssm(const struct policy *policy, const struct addr *group);
/* The first mapping that covers the group, or NULL. */
const struct ssm_mapping *policy_ssm_mapping(const struct policy *policy, const struct addr *group);
/* The first entry of `watch` that covers the stream, or NULL. A NULL source stands for some. */
const struct watch *policy_watch(const struct policy *policy, const struct addr *source,
                                 const struct addr *group);
