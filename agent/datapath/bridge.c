// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The `state` map, and each domain's part of the `vlans` map. */

#include <arpa/inet.h>

#include "base/clock.h"
#include "datapath/internal.h"

#define AGENT_DOWN_AFTER 10000
#define FAST_PATH_UNWATCHED 3000
#define LEARNING_PERIOD 1000
#define ALL_VERSIONS (1U << 1 | 1U << 2 | 1U << 3)

/* The programs add to the epoch too, but only in twos. */
void datapath_begin_change(struct datapath *datapath)
{
    if (epoch_is_steady(__atomic_load_n(&datapath->state->epoch, __ATOMIC_RELAXED)))
        __atomic_fetch_add(&datapath->state->epoch, 1, __ATOMIC_SEQ_CST);
}

void datapath_end_change(struct datapath *datapath)
{
    datapath_flush(datapath);
    __atomic_fetch_or(&datapath->state->epoch, 1, __ATOMIC_SEQ_CST);
}

void datapath_set_bridge(struct datapath *datapath, const struct policy *policy)
{
    const struct link_bridge *bridge = links_bridge(datapath->hooks.links);
    struct bridge_state *state = datapath->state;
    msec_t period = bridge->ageing_time / 4;
    uint64_t mac = 0;

    /* With an ageing time of 0 the bridge keeps no addresses, and needs no hurry. */
    if (period > LEARNING_PERIOD || bridge->ageing_time == 0)
        period = LEARNING_PERIOD;
    memcpy(&mac, bridge->mac, sizeof(bridge->mac));
    PUBLISH(datapath, state->own_mac, mac);
    PUBLISH(datapath, state->is_bridge,
            links_port(datapath->hooks.links, PORT_LOCAL)->kind == PORT_KIND_LOCAL);
    PUBLISH(datapath, state->vlan_protocol, htons(bridge->vlan_protocol));
    PUBLISH(datapath, state->vlan_aware, bridge->vlan_aware);
    PUBLISH(datapath, state->learning_period, period * NSEC_PER_MSEC);
    PUBLISH(datapath, state->hold, policy->datapath.agent_down == AGENT_DOWN_HOLD);
    PUBLISH(datapath, state->refused_versions, (uint8_t)(~policy->accept_versions & ALL_VERSIONS));
}

void datapath_filter_link_scope(struct datapath *datapath, bool on)
{
    if (on != datapath_filters_link_scope(datapath))
        PUBLISH(datapath, datapath->state->filters_link_scope, on);
}

bool datapath_filters_link_scope(const struct datapath *datapath)
{
    return datapath->state->filters_link_scope;
}

void datapath_set_agent_cookie(struct datapath *datapath, uint64_t cookie)
{
    PUBLISH(datapath, datapath->state->agent_cookie, cookie);
}

void datapath_set_fast_path(struct datapath *datapath, msec_t now, bool on, bool dropping)
{
    PUBLISH(datapath, datapath->state->drop_until,
            dropping ? (now + FAST_PATH_UNWATCHED) * NSEC_PER_MSEC : 0);
    PUBLISH(datapath, datapath->state->fast_path_until,
            on ? (now + FAST_PATH_UNWATCHED) * NSEC_PER_MSEC : 0);
}

void datapath_heartbeat(struct datapath *datapath, msec_t now)
{
    PUBLISH(datapath, datapath->state->agent_until, (now + AGENT_DOWN_AFTER) * NSEC_PER_MSEC);
}

bool datapath_agent_was_down(const struct datapath *datapath, msec_t now)
{
    return now * NSEC_PER_MSEC > datapath->state->agent_until;
}

/* An unguarded port gets everything: see guard.c. */
static void write_receivers(struct datapath *datapath, __u64 words[PORT_WORDS],
                            const struct port_set *set)
{
    const struct port_set gaps = datapath_ports_with_gaps(datapath);

    for (size_t i = 0; i < PORT_WORDS; i++)
        PUBLISH(datapath, words[i], set->words[i] | gaps.words[i]);
}

static const enum reports_to report_targets[] = {
    [REPORTS_FLOOD] = REPORTS_TO_ALL,
    [REPORTS_ROUTERS] = REPORTS_TO_ROUTERS,
    [REPORTS_PROXIED] = REPORTS_TO_NONE,
    [REPORTS_SPREAD] = REPORTS_TO_POSSIBLE_ROUTERS,
};

/* The agent cannot report for hosts that it may not hear. */
static enum reports_to choose_report_target(const struct datapath *datapath,
                                            const struct domain_state *domain)
{
    if (domain->reports == REPORTS_PROXIED && !port_set_is_empty(&datapath->unguarded_in))
        return REPORTS_TO_ROUTERS;
    return report_targets[domain->reports];
}

void datapath_set_domain(struct datapath *datapath, const struct domain_state *domain,
                         const struct port_set *unregistered)
{
    struct domain_entry *entry = &datapath->vlans[domain->vlan].families[domain->family];
    const struct querier_state *querier = &domain->querier;
    union packet_address address = packet_address_make(domain->family, &querier->address);
    bool filtering = domain->flood == FLOOD_NONE;
    struct saved_querier saved = {
        .deadline_ms = querier->deadline,
        .query_interval_ms = (uint32_t)querier->query_interval,
        .response_interval_ms = (uint32_t)querier->response_interval,
        .port = (uint16_t)querier->port,
        .role = (uint8_t)querier->role,
        .version = (uint8_t)querier->version,
        .robustness = (uint8_t)querier->robustness,
        .flood_cause = (uint8_t)domain->flood,
        .known = true,
    };

    /* The programs flood in a VLAN that has no entry. */
    if (tables_extend(datapath, TABLE_VLANS, domain->vlan)) {
        datapath->write_failures++;
        return;
    }
    /* Filtering begins after everything that it relies on is written, and ends before. */
    if (filtering && !entry->filtering)
        datapath_flush(datapath);
    if (!filtering)
        PUBLISH(datapath, entry->filtering, false);
    write_receivers(datapath, entry->routers, &domain->routers);
    write_receivers(datapath, entry->unregistered, unregistered);
    PUBLISH(datapath, entry->reports, choose_report_target(datapath, domain));
    PUBLISH(datapath, entry->standing_in, domain->standing_in);
    PUBLISH(datapath, entry->speaks_for_local, domain->speaks_for_local);
    entry->older_ssm = domain->older_ssm;
    memcpy(saved.address, &address, sizeof(saved.address));
    entry->querier = saved;
    PUBLISH(datapath, entry->filtering, filtering);
}

bool datapath_saved_domain(const struct datapath *datapath, unsigned vlan, enum family family,
                           struct domain_state *domain)
{
    const struct domain_entry *entry = &datapath->vlans[vlan].families[family];
    const struct saved_querier *saved = &entry->querier;

    if (vlan >= datapath->tables[TABLE_VLANS].entries || !saved->known ||
        saved->role > ROLE_OTHER || saved->flood_cause >= FLOOD_CAUSE_COUNT)
        return false;
    *domain = (struct domain_state){
        .vlan = vlan,
        .family = family,
        .flood = saved->flood_cause,
        .older_ssm = entry->older_ssm,
        .querier = {.role = saved->role,
                    .address = addr_from_wire(family, saved->address),
                    .port = saved->port,
                    .version = saved->version,
                    .robustness = saved->robustness,
                    .query_interval = saved->query_interval_ms,
                    .response_interval = saved->response_interval_ms,
                    .deadline = saved->deadline_ms},
    };
    for (enum report_path path = REPORTS_FLOOD; path <= REPORTS_SPREAD; path++)
        if (report_targets[path] == entry->reports)
            domain->reports = path;
    memcpy(&domain->routers, entry->routers, sizeof(domain->routers));
    port_set_remove_all(&domain->routers, &datapath->unguarded_in);
    port_set_remove_all(&domain->routers, &datapath->unguarded_out);
    return true;
}

void datapath_clear_domain(struct datapath *datapath, unsigned vlan, enum family family)
{
    struct domain_entry *entry = &datapath->vlans[vlan].families[family];

    if (vlan >= datapath->tables[TABLE_VLANS].entries || !entry->querier.known)
        return;
    PUBLISH(datapath, entry->filtering, false);
    *entry = (struct domain_entry){.reports = REPORTS_TO_ALL};
}
