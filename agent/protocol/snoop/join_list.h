// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The policy's `static` and `joins` lists as the core uses them: default VLAN filled in, ssm.map
 * applied, and one entry for each group and VLAN. */
#pragma once

#include "protocol/snoop/core.h"

struct join {
    unsigned vlan;
    struct addr group;
    struct filter filter; /* never empty; its sources are `owned` */
    struct addr *owned;
};

struct join_list {
    size_t count;
    struct join *joins; /* sorted by VLAN and group */
};

/* Leaves out an any-source entry in the SSM range that no mapping covers. 0 or -ENOMEM. */
int join_list_build(struct join_list *list, const struct policy *policy,
                    const struct policy_join *entries, size_t count, unsigned default_vlan);
void join_list_release(struct join_list *list);
bool join_list_has(const struct join_list *list, const struct join *join);
