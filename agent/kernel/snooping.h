// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Writes to the kernel's own snooping on a bridge. All return 0 or a negative errno. */
#pragma once

#include "kernel/links.h"

/* These numbers are in the pinned ledger. */
enum snooping_setting {
    SNOOPING_QUERIER_INTERVAL = 1, /* in hundredths of a second */
    SNOOPING_HASH_MAX,
    SNOOPING_IGMP_VERSION,
    SNOOPING_MLD_VERSION,
    SNOOPING_QUERIER,
    SNOOPING_ROUTER, /* the only one that a port has too */
};

/* A port's any-source entry in the MDB. */
struct mdb_key {
    int32_t ifindex;
    uint32_t vlan;
    struct addr group;
};

int links_set_snooping(struct links *links, bool on);
/* `ifindex` is the bridge's or a port's. -ENODEV if it is neither any more. */
int snooping_get(struct links *links, int ifindex, enum snooping_setting setting, uint64_t *value);
int snooping_set(struct links *links, int ifindex, enum snooping_setting setting, uint64_t value);

/* Takes the place of an entry that is there. */
int snooping_add_entry(struct links *links, const struct mdb_key *key, bool permanent);
int snooping_delete_entry(struct links *links, const struct mdb_key *key);

/* False under mcast_vlan_snooping, and if the bridge device has no PVID to send in. */
bool snooping_can_feign(const struct links *links);
/* Has the bridge believe in a querier for its mcast_querier_interval from now, whoever else
 * queries. It goes by its MDB for that long, and floods afterwards. If the feigned querier
 * `yields`, real IGMP queries go on counting too. */
int snooping_feign_querier(struct links *links, enum family family, bool yields);
/* For a bridge that cannot be feigned to. It forgets its queriers and what it has learned, and a
 * VLAN that has mcast_querier on floods until its hosts have had time to answer. */
int snooping_start_over(struct links *links);
/* Sleeps for the two ticks within which the kernel acts on a timer of 0. */
void snooping_await_timers(void);
