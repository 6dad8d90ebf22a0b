// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "kernel/ebtables.h"

#include <errno.h>
#include <netinet/in.h>
#include <string.h>

#include <linux/netfilter_bridge/ebtables.h>

#include "base/util.h"
#include "kernel/firewall.h"

static const char *const table_names[EBTABLES_TABLE_COUNT] = {"filter", "nat", "broute"};
static const int table_stages[EBTABLES_TABLE_COUNT] = {STAGE_INPUT | STAGE_FORWARD,
                                                       STAGE_ENTRY | STAGE_FORWARD, STAGE_ENTRY};

static bool module_is_loaded(const char *prefix, const char *name)
{
    char path[64];

    snprintf(path, sizeof(path), "/sys/module/%s%s/initstate", prefix, name);
    return access(path, F_OK) == 0;
}

static int table_is_active(int socket, const char *name)
{
    struct ebt_replace table = {0};
    socklen_t size = sizeof(table);
    AUTO_FREE struct ebt_entries *chains = NULL;

    snprintf(table.name, sizeof(table.name), "%s", name);
    if (getsockopt(socket, IPPROTO_IP, EBT_SO_GET_INFO, &table, &size) < 0)
        return -errno;
    if (table.nentries)
        return 1;

    /* Without rules the table is a row of chain heads, the built-in ones first. */
    chains = calloc(1, table.entries_size);
    if (!chains)
        return -ENOMEM;
    table.entries = (char *)chains;
    table.num_counters = 0;
    size = (socklen_t)sizeof(table) + table.entries_size;
    if (getsockopt(socket, IPPROTO_IP, EBT_SO_GET_ENTRIES, &table, &size) < 0)
        return -errno;
    for (size_t i = 0; i < table.entries_size / sizeof(*chains); i++)
        if (i < (size_t)__builtin_popcount(table.valid_hooks) && chains[i].policy != EBT_ACCEPT)
            return 1;
    return 0;
}

int ebtables_find_active(struct ebtables *ebtables, const char **table)
{
    bool modular = module_is_loaded("ebtables", "");
    int stages = 0;

    for (size_t i = 0; i < EBTABLES_TABLE_COUNT; i++) {
        int active;

        /* Asking for a table makes the kernel load its module. Only where ebtables is built in is
         * there no other way to learn whether the table is too, and one refusal settles that. */
        if ((modular || ebtables->missing[i]) && !module_is_loaded("ebtable_", table_names[i]))
            continue;
        active = table_is_active(ebtables->socket, table_names[i]);
        if (active == -ENOPROTOOPT)
            return 0;
        ebtables->missing[i] = active == -ENOENT;
        if (!active || ebtables->missing[i])
            continue;
        if (active < 0)
            return active;
        if (!stages)
            *table = table_names[i];
        stages |= table_stages[i];
    }
    return stages;
}
