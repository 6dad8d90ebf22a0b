// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Legacy ebtables, which only socket options can read. */
#pragma once

#include <stdbool.h>

#define EBTABLES_TABLE_COUNT 3

struct ebtables {
    int socket; /* any IPv4 socket */
    bool missing[EBTABLES_TABLE_COUNT];
};

/* Looks for tables that have a rule or a policy other than ACCEPT, and names the first. Returns
 * their firewall stages, which is 0 if there is none, or a negative errno. */
int ebtables_find_active(struct ebtables *ebtables, const char **table);
