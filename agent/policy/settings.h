// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The multicast settings of a Linux bridge, which count where the policy file is silent. */
#pragma once

#include "policy/policy.h"

enum setting {
    SETTING_QUERIER,
    SETTING_QUERY_USE_IFADDR,
    SETTING_IGMP_VERSION,
    SETTING_MLD_VERSION,
    SETTING_QUERY_INTERVAL,
    SETTING_QUERY_RESPONSE_INTERVAL,
    SETTING_LAST_MEMBER_INTERVAL,
    SETTING_LAST_MEMBER_COUNT,
    SETTING_STARTUP_QUERY_INTERVAL,
    SETTING_STARTUP_QUERY_COUNT,
    SETTING_MEMBERSHIP_INTERVAL,
    SETTING_QUERIER_INTERVAL,
    SETTING_COUNT
};

/* Of a bridge, or of one of its VLANs. Times are in milliseconds. */
struct bridge_settings {
    uint32_t values[SETTING_COUNT];
};

struct vlan_settings {
    unsigned id;
    struct bridge_settings settings;
};

/* The values of mcast_router. */
enum router_setting {
    ROUTER_SETTING_OFF,
    ROUTER_SETTING_LEARN,
    ROUTER_SETTING_PERMANENT,
    ROUTER_SETTING_TEMPORARY
};

struct port_settings {
    enum router_setting router;
    unsigned fast_leave;
    unsigned max_groups; /* 0: no limit */
};

/* What a new bridge has. A setting that still has this value says nothing. */
extern const struct bridge_settings kernel_defaults;
bool settings_are_default(const struct bridge_settings *settings);

/* A bridge's policy with these settings in place of any that it had. `vlans` is sorted by id. The
 * result shares its lists with `policy` and may outlive it. NULL when out of memory. */
struct policy *policy_with_settings(const struct policy *policy,
                                    const struct bridge_settings *bridge,
                                    const struct vlan_settings *vlans, size_t vlan_count);
/* With `tracks_hosts`, the kernel's fast leave would wait for the port's last host. */
struct port_policy policy_with_port_settings(const struct policy *policy, const char *name,
                                             const struct port_settings *settings,
                                             bool tracks_hosts);

enum origin_kind {
    ORIGIN_DEFAULT,
    ORIGIN_POLICY,
    ORIGIN_OPTION,
    ORIGIN_BRIDGE
};

struct origin {
    enum origin_kind kind;
    const char *setting; /* the option, or the bridge's setting as iproute2 calls it; or NULL */
};

/* Where a value in force comes from. It lies at `offset` in the policy, in one of its `vlans`, or
 * in a port's policy. */
struct origin policy_origin(const struct policy *policy, size_t offset);
struct origin policy_vlan_origin(const struct policy *policy, const struct vlan_policy *vlan,
                                 size_t offset);
struct origin policy_port_origin(const struct policy *policy, const char *name,
                                 const struct port_policy *port, size_t offset);
