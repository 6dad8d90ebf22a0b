// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What `proxy` means for an interface and for a group. */
#pragma once

#include "policy/policy.h"

/* The name of each entry, upstream ones first, and NULL past the last. A name may come twice. */
const char *policy_proxy_interface(const struct policy *policy, size_t index);
enum proxy_role policy_proxy_role(const struct policy *policy, const char *name);
/* Makes the policy of an interface suit its role, if it has one. */
void policy_take_proxy_role(struct policy *policy, const char *name);
/* The first entry that serves the group, or NULL. */
const struct upstream_policy *policy_upstream(const struct policy *policy,
                                              const struct addr *group);
/* Its `groups`, or the default. */
const struct prefix *policy_upstream_groups(const struct upstream_policy *upstream, size_t *count);
/* Whether a stream from a downstream interface can have anywhere to go. */
bool policy_routes_from_downstream(const struct policy *policy);
