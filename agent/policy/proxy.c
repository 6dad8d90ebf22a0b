// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "policy/proxy.h"

const char *policy_proxy_interface(const struct policy *policy, size_t index)
{
    const struct proxy_policy *proxy = &policy->proxy;

    if (index < proxy->upstream_count)
        return proxy->upstreams[index].interface;
    index -= proxy->upstream_count;
    return index < proxy->downstream_count ? proxy->downstreams[index] : NULL;
}

enum proxy_role policy_proxy_role(const struct policy *policy, const char *name)
{
    const char *listed;

    for (size_t i = 0; (listed = policy_proxy_interface(policy, i)); i++)
        if (strcmp(listed, name) == 0)
            return i < policy->proxy.upstream_count ? PROXY_UPSTREAM : PROXY_DOWNSTREAM;
    return PROXY_NONE;
}

void policy_take_proxy_role(struct policy *policy, const char *name)
{
    policy->proxy_role = policy_proxy_role(policy, name);
    if (policy->proxy_role != PROXY_NONE)
        policy_force_querier(policy,
                             policy->proxy_role == PROXY_UPSTREAM ? QUERIER_OFF : QUERIER_ON);
}

const struct prefix *policy_upstream_groups(const struct upstream_policy *upstream, size_t *count)
{
    static const struct prefix all[] = {{{{[10] = 0xff, [11] = 0xff, [12] = 224}}, 4},
                                        {{{0xff}}, 8}};

    *count = upstream->group_count ?: ARRAY_SIZE(all);
    return upstream->group_count ? upstream->groups : all;
}

const struct upstream_policy *policy_upstream(const struct policy *policy, const struct addr *group)
{
    unsigned shortest = home_prefix_bits(addr_family(group), addr_wire(group));

    if (addr_is_link_scope_group(group))
        return NULL;
    for (size_t i = 0, count; i < policy->proxy.upstream_count; i++) {
        const struct prefix *groups = policy_upstream_groups(&policy->proxy.upstreams[i], &count);

        for (size_t j = 0; j < count; j++)
            if (groups[j].length >= shortest && prefix_contains(&groups[j], group))
                return &policy->proxy.upstreams[i];
    }
    return NULL;
}

bool policy_routes_from_downstream(const struct policy *policy)
{
    for (size_t i = 0; i < policy->proxy.upstream_count; i++)
        if (policy->proxy.upstreams[i].send)
            return true;
    return policy->proxy.downstream_count > 1;
}
