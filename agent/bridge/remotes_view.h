// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The remotes of a port with `remotes: prune`, as the control layer sees them. */
#pragma once

#include "bridge/view.h"

/* Port numbers in the remotes' core. */
enum {
    REMOTE_BRIDGE,  /* our own side of the device; it has no members */
    REMOTE_ALL,     /* what counts for every remote */
    REMOTE_UNKNOWN, /* the same, while the FDB may yet tell whose it is */
    REMOTE_SILENT,  /* the same, for listeners that may be anywhere and answer no query */
    REMOTE_FIRST,
};

struct remotes_view {
    const struct core *core; /* NULL while the device cannot be pruned at all */
    unsigned vlan;           /* the one that leaves untagged */
    bool carries_tags;
    const struct port_set *listed; /* the flood list */
    const struct port_set *unheard;
    const char *flood_reason[FAMILY_COUNT]; /* NULL: the family is pruned */
    size_t entries;                         /* in the device's MDB */
};

/* PORT@ADDRESS, PORT@all, PORT@unknown or PORT@silent. */
struct remote_name {
    char text[IF_NAMESIZE + sizeof(struct addr_text)];
};

/* NULL unless the port has `remotes: prune`. */
const struct remotes *bridge_remotes(const struct bridge_view *view, unsigned port);
struct remotes_view remotes_view(const struct remotes *remotes);
struct remote_name remote_name(const struct remotes *remotes, unsigned remote);
/* The remotes that get a packet which has reached the device, by what its MDB holds. */
struct port_set remotes_reached(const struct remotes *remotes, unsigned vlan,
                                const struct addr *source, const struct addr *group);
