// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The pinned map `ledger`: what we have changed in the kernel's own snooping, which is MDB entries
 * and borrowed settings. A change is noted before it is made, so whoever comes after a crash can
 * undo it, and can tell ours from the administrator's. No program reads it.
 *
 * Functions that return an int give 0 or a negative errno. */
#pragma once

#include "datapath/pins.h"
#include "kernel/snooping.h"

struct ledger {
    int fd; /* -ENOENT while there is no map, or why it could not be opened */
    const struct pins *pins;
    struct links *links;
};

/* Opens what is pinned. The map is made by the first change. */
struct ledger ledger_open(const struct pins *pins, struct links *links);
void ledger_close(struct ledger *ledger);
/* For one that was another bridge's. */
void ledger_discard(struct ledger *ledger);

int ledger_borrow(struct ledger *ledger, int ifindex, enum snooping_setting setting,
                  uint64_t value);
/* Leaves alone a value that the administrator has set since. */
int ledger_give_back(struct ledger *ledger, int ifindex, enum snooping_setting setting);
/* The administrator's value of a setting that now reads `observed`. */
uint64_t ledger_original(const struct ledger *ledger, int ifindex, enum snooping_setting setting,
                         uint64_t observed);

bool ledger_has_entry(const struct ledger *ledger, const struct mdb_key *key);
int ledger_add_entry(struct ledger *ledger, const struct mdb_key *key);
void ledger_delete_entry(struct ledger *ledger, const struct mdb_key *key);
/* `visit` may delete the entry. */
void ledger_each_entry(const struct ledger *ledger,
                       void (*visit)(void *context, const struct mdb_key *key), void *context);

/* Ends the lease if there may be one, undoes everything, and leaves the kernel's snooping as
 * `snooping` says. If that is on, our entries stay as learned ones. */
int ledger_undo(struct ledger *ledger, bool leased, bool snooping);
