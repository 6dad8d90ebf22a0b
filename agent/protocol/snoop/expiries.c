// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/expiries.h"

static struct expiry *find(const struct expiries *expiries, unsigned vlan, const struct addr *group)
{
    for (size_t i = 0; expiries->latest && i < EXPIRIES_KEPT; i++)
        if (expiries->latest[i].vlan == vlan && addr_equal(&expiries->latest[i].group, group))
            return &expiries->latest[i];
    return NULL;
}

void expiries_note(struct expiries *expiries, msec_t now, unsigned vlan, const struct addr *group)
{
    if (!expiries->latest)
        expiries->latest = calloc(EXPIRIES_KEPT, sizeof(*expiries->latest));
    if (expiries->latest)
        expiries->latest[expiries->count % EXPIRIES_KEPT] = (struct expiry){*group, vlan, now};
    expiries->count++;
}

void expiries_forget(struct expiries *expiries, unsigned vlan, const struct addr *group)
{
    struct expiry *expiry = find(expiries, vlan, group);

    if (expiry)
        *expiry = (struct expiry){0};
}

msec_t expiries_find(const struct expiries *expiries, unsigned vlan, const struct addr *group)
{
    const struct expiry *expiry = find(expiries, vlan, group);

    return expiry ? expiry->at : MSEC_NEVER;
}

void expiries_release(struct expiries *expiries)
{
    free(expiries->latest);
    *expiries = (struct expiries){0};
}
