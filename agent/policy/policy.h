// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The policy as plain data. It never changes once loaded: a reload makes a new one. */
#pragma once

#include <limits.h>

#include "base/filter.h"
#include "base/util.h"
#include "policy/rules.h"

#define POLICY_UNLIMITED UINT_MAX
/* A static member or a join that names no VLAN is in its port's untagged one. */
#define POLICY_DEFAULT_VLAN UINT_MAX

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
};

/* Complete: what a `vlans` entry leaves out is copied from the top level. */
struct vlan_policy {
    unsigned id;
    struct querier_policy querier;
    struct timer_policy timers;
    enum unregistered unregistered;
    bool proxy_reporting;
};

/* An entry of `joins` or `static`. A group and VLAN may appear more than once in a list. */
struct policy_join {
    unsigned vlan;
    struct addr group;
    struct filter filter;
};

struct ssm_mapping {
    struct prefix groups;
    size_t source_count;
    const struct addr *sources; /* sorted, without repeats */
};

/* What holds for one port. Its pointers live as long as the policy. */
struct port_policy {
    enum router_mode router;
    enum leave_mode leave;
    bool flood_unregistered;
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

struct policy {
    struct vlan_policy defaults;
    size_t vlan_count;
    struct vlan_policy *vlans; /* sorted by id */
    unsigned accept_versions;  /* bit N: IGMP version N, and the MLD version that matches it */
    bool require_router_alert;
    bool require_local_source;
    size_t ssm_range_count;
    struct prefix *ssm_ranges; /* ff3x::/32 is held as one prefix per scope */
    size_t ssm_mapping_count;
    struct ssm_mapping *ssm_mappings;
    const struct rule_list *ssm_mapping_index; /* rule N stands for mapping N */
    size_t join_count;
    struct policy_join *joins;
    struct datapath_policy datapath;
    char metrics_listen[64]; /* ADDRESS:PORT or [ADDRESS]:PORT; empty when off */
    size_t port_entry_count;
    struct port_entry *port_entries;
    size_t rule_count;          /* a list that aliases share counts once */
    struct policy_arena *arena; /* owns everything above */
};

struct policy_diagnostic {
    bool is_error;
    unsigned line, column; /* from 1; 0 when the file itself is at fault */
    const char *text;      /* what is wrong, and what would be right */
};

typedef void policy_report_fn(void *context, const char *path,
                              const struct policy_diagnostic *diagnostic);

/* These return NULL after reporting at least one error. */
struct policy *policy_load(const char *path, policy_report_fn *report, void *context);
struct policy *policy_parse(const char *path, const void *text, size_t size,
                            policy_report_fn *report, void *context);
/* Writes `file:line:column: text` and a newline to the FILE that `stream` is. */
void policy_print_diagnostic(void *stream, const char *path,
                             const struct policy_diagnostic *diagnostic);

struct policy *policy_default(void); /* NULL when out of memory */
void policy_free(struct policy *policy);
/* Sets the querier mode everywhere, as `--querier` does. */
void policy_force_querier(struct policy *policy, enum querier_mode mode);

const struct vlan_policy *policy_for_vlan(const struct policy *policy, unsigned vlan);
struct port_policy policy_for_port(const struct policy *policy, const char *name);
bool policy_is_ssm(const struct policy *policy, const struct addr *group);
/* The first mapping that covers the group, or NULL. */
const struct ssm_mapping *policy_ssm_mapping(const struct policy *policy, const struct addr *group);
