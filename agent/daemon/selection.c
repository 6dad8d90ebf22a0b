// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Which interfaces the agent is asked to serve. */

#include "daemon/internal.h"
#include "policy/proxy.h"

bool selection_is_glob(const char *pattern)
{
    const char *bracket = strchr(pattern, '[');

    return strpbrk(pattern, "*?") || (bracket && strchr(bracket, ']'));
}

const char *selection_sole_name(const struct daemon *daemon)
{
    const char *const *names = daemon->options->names;

    if (daemon->has_had_proxy || !names[0] || names[1] || selection_is_glob(names[0]))
        return NULL;
    return names[0];
}

const char *selection_pattern(const struct daemon *daemon, const struct policy *file, size_t index)
{
    const char *const *names = daemon->options->names;
    size_t routed = file->proxy.upstream_count + file->proxy.downstream_count;

    if (index < routed)
        return policy_proxy_interface(file, index);
    index -= routed;
    return names[0] ? names[index] : policy_bridge_pattern(file, index);
}

bool selection_takes(const struct daemon *daemon, const struct policy *file, const char *name,
                     bool is_bridge)
{
    const char *pattern;

    for (size_t i = 0; (pattern = selection_pattern(daemon, file, i)); i++) {
        if (strcmp(pattern, name) == 0 ||
            (is_bridge && selection_is_glob(pattern) && policy_pattern_matches(pattern, name)))
            return true;
    }
    return false;
}
