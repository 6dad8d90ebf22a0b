// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reads what the kernel's own snooping holds: the MDB, the router ports and the queriers. */
#pragma once

#include "base/filter.h"
#include "kernel/links.h"

/* One port in one (*,G) or (S,G) entry. The kernel keeps an (S,G) entry for each source in a
 * port's filter, so these say all that its source lists do. MAC entries are left out. */
struct mdb_entry {
    unsigned port;
    unsigned vlan;
    struct addr group;
    struct addr source; /* unspecified for (*,G) */
    bool permanent;
    bool wanted;   /* false for a blocked source, and for a (*,G) entry in INCLUDE mode */
    bool implicit; /* an (S,G) entry that is there only because another port names the source */
};

/* The kernel's snooping in one VLAN, or with `vlan` VLAN_COUNT in all of them. */
struct kernel_snooping {
    unsigned vlan;
    struct bridge_settings settings;
    struct {
        struct port_set routers; /* learned ones */
        bool has_other_querier;
        struct addr querier;
        unsigned querier_port; /* PORT_LOCAL if this machine sent the query */
    } families[FAMILY_COUNT];
};

/* The visitors may not ask the kernel anything. Both return 0 or a negative errno: -EINTR if
 * devices came or went meanwhile, so that something may have been left out. */
int links_read_mdb(struct links *links, void (*visit)(void *context, const struct mdb_entry *entry),
                   void *context);
/* Visits nothing where the kernel does not snoop. */
int links_read_snooping(struct links *links,
                        void (*visit)(void *context, const struct kernel_snooping *snooping),
                        void *context);
