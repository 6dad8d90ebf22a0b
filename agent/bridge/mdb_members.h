// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Entries of the kernel's MDB, turned into one source filter for each port and group. */
#pragma once

#include "kernel/mdb_read.h"

/* Starts zeroed. */
struct mdb_members {
    size_t entry_count, room;
    struct mdb_entry *entries;
    bool out_of_memory;
    /* After mdb_members_merge. A port's members are next to each other. */
    size_t count;
    struct policy_join *joins;
    unsigned *ports; /* of each of the joins */
    struct addr *sources;
};

/* Leaves out what has no bearing on the bridge's forwarding. */
void mdb_members_add(struct mdb_members *members, const struct link_bridge *device,
                     const struct mdb_entry *entry);
/* 0 or -ENOMEM. The functions below need it first. */
int mdb_members_merge(struct mdb_members *members);
bool mdb_members_has(const struct mdb_members *members, const struct mdb_entry *entry);
bool mdb_members_equal(const struct mdb_members *a, const struct mdb_members *b);
/* NULL if the port has none. */
const struct policy_join *mdb_members_of(const struct mdb_members *members, unsigned port,
                                         size_t *count);
void mdb_members_release(struct mdb_members *members);
