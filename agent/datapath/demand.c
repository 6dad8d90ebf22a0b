// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the tables, and the packets that the programs have seen, demand of the bridge's MDB. */

#include "datapath/internal.h"

struct domains_summary datapath_summarise_domains(const struct datapath *datapath,
                                                  enum family family)
{
    struct domains_summary summary = {.filtering = !datapath->state->flood_all};

    for (unsigned vlan = 0; vlan < datapath->tables[TABLE_VLANS].entries; vlan++) {
        const struct domain_entry *domain = &datapath->vlans[vlan].families[family];

        if (!domain->querier.known)
            continue;
        summary.filtering &= domain->filtering && domain->reports != REPORTS_TO_ALL;
        summary.standing_in |= domain->standing_in;
        summary.floods_unregistered |= domain->unregistered[PORT_WORDS - 1] == UINT64_MAX;
        for (size_t i = 0; i < PORT_WORDS; i++)
            summary.receivers.words[i] |= domain->routers[i] | domain->unregistered[i];
    }
    return summary;
}

static bool is_recent(const __u32 *stamp, msec_t now, msec_t within)
{
    msec_t second = __atomic_load_n(stamp, __ATOMIC_RELAXED);

    return second && now < second * MSEC_PER_SECOND + within;
}

bool datapath_bridge_copied(const struct datapath *datapath, enum family family, msec_t now,
                            msec_t within)
{
    return is_recent(&datapath->state->copied_second[family], now, within);
}

bool datapath_saw_stray(const struct datapath *datapath, msec_t now, msec_t within)
{
    return is_recent(&datapath->state->stray_second, now, within);
}

bool datapath_is_leased(const struct datapath *datapath, enum family family)
{
    return datapath->state->leased[family];
}

void datapath_set_leased(struct datapath *datapath, enum family family, bool leased)
{
    if (datapath->state->leased[family] != leased)
        PUBLISH(datapath, datapath->state->leased[family], leased);
}

struct ledger *datapath_ledger(struct datapath *datapath)
{
    return &datapath->ledger;
}

bool datapath_restores_snooping(const struct datapath *datapath)
{
    return datapath->restore_snooping;
}

void datapath_set_restores_snooping(struct datapath *datapath, bool on)
{
    datapath->restore_snooping = on;
    datapath->state->header.restore_snooping = on;
}

int datapath_undo_ledger(struct datapath *datapath, bool snooping)
{
    bool leased = false;

    for (enum family family = 0; datapath->state && family < FAMILY_COUNT; family++) {
        leased |= datapath_is_leased(datapath, family);
        datapath_set_leased(datapath, family, false);
    }
    return ledger_undo(&datapath->ledger, leased, snooping);
}
