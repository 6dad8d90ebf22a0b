// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* igmpproxy's configuration file. It is a row of words, in which lines mean nothing. */
#pragma once

#include <net/if.h>

#include "policy/policy.h"

#define PHYINT_MAX 256
#define PHYINT_NETS_MAX 256

/* An `altnet`, `whitelist` or `blacklist`. */
struct listed_net {
    uint32_t network; /* in host order */
    unsigned length;
    bool allows;
};

struct net_list {
    size_t count;
    struct listed_net items[PHYINT_NETS_MAX];
};

struct phyint {
    char name[IF_NAMESIZE];
    unsigned line;
    enum proxy_role role;
    struct net_list altnets, groups;
};

/* Large: allocate it zeroed. */
struct igmpproxy {
    const char *path;
    unsigned errors;
    bool quickleave;
    size_t count;
    struct phyint phyints[PHYINT_MAX];
};

/* Reports on standard error, and counts the errors. */
void igmpproxy_read(struct igmpproxy *config, FILE *file);
PRINTF_LIKE(4, 5)
void igmpproxy_remark(struct igmpproxy *config, bool is_error, unsigned line, const char *format,
                      ...);
