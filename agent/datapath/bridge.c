// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The `state` map, and each domain's part of the `vlans` map. */

#include <arpa/inet.h>

#include "base/clock.h"
#include "datapath/internal.h"

#define AGENT_DOWN_AFTER 10000
#define FAST_PATH_UNWATCHED 3000
#define LEARNING_PERIOD 1000

/* The programs add to the epoch too, but only in twos. */
void datapath_begin_change(struct datapath *datapath)
{
    if (epoch_is_steady(__atomic_load_n(&datapath->state->epoch, __ATOMIC_RELAXED)))
        __atomic_fetch_add(&datapath->state->epoch, 1, __ATOMIC_SEQ_CST);
}

void datapath_settle(struct datapath *datapath)
{
    datapath_flush(datapath);
    __atomic_fetch_or(&datapath->state->epoch, 1, __ATOMIC_SEQ_CST);
}

void datapath_set_bridge(struct datapath *datapath, enum agent_down agent_down)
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
    PUBLISH(datapath, state->is_bridge, bridge->is_bridge);
    PUBLISH(datapath, state->vlan_protocol, htons(bridge->vlan_protocol));
    PUBLISH(datapath, state->vlan_aware, bridge->vlan_aware);
    PUBLISH(datapath, state->learning_period, period * NSEC_PER_MSEC);
    PUBLISH(datapath, state->hold, agent_down == AGENT_DOWN_HOLD);
}

void datapath_set_agent_cookie(struct datapath *datapath, uint64_t cookie)
{
    PUBLISH(datapath, datapath->state->agent_cookie, cookie);
}

void datapath_set_fast_path(struct datapath *datapath, msec_t now, bool on)
{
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

static void write_set(struct datapath *datapath, __u64 words[PORT_WORDS],
                      const struct port_set *set)
{
    for (size_t i = 0; i < PORT_WORDS; i++)
        PUBLISH(datapath, words[i], set->words[i]);
}

static const enum reports_to report_targets[] = {
    [REPORTS_FLOOD] = REPORTS_TO_ALL,
    [REPORTS_ROUTERS] = REPORTS_TO_ROUTERS,
    [REPORTS_PROXIED] = REPORTS_TO_NONE,
};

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

    /* Filtering begins after everything that it relies on is written, and ends before. */
    if (filtering && !entry->filtering)
        datapath_flush(datapath);
    if (!filtering)
        PUBLISH(datapath, entry->filtering, false);
    write_set(datapath, entry->routers, &domain->routers);
    write_set(datapath, entry->unregistered, unregistered);
    PUBLISH(datapath, entry->reports, report_targets[domain->reports]);
    memcpy(saved.address, &address, sizeof(saved.address));
    entry->querier = saved;
    PUBLISH(datapath, entry->filtering, filtering);
}

bool datapath_saved_domain(const struct datapath *datapath, unsigned vlan, enum family family,
                           struct domain_state *domain)
{
    const struct domain_entry *entry = &datapath->vlans[vlan].families[family];
    const struct saved_querier *saved = &entry->querier;

    if (!saved->known || saved->role > ROLE_OTHER || saved->flood_cause > FLOOD_TOPOLOGY)
        return false;
    *domain = (struct domain_state){
        .vlan = vlan,
        .family = family,
        .flood = saved->flood_cause,
        .querier = {.role = saved->role,
                    .address = addr_from_wire(family, saved->address),
                    .port = saved->port,
                    .version = saved->version,
                    .robustness = saved->robustness,
                    .query_interval = saved->query_interval_ms,
                    .response_interval = saved->response_interval_ms,
                    .deadline = saved->deadline_ms},
    };
    for (enum report_path path = REPORTS_FLOOD; path <= REPORTS_PROXIED; path++)
        if (report_targets[path] == entry->reports)
            domain->reports = path;
    memcpy(&domain->routers, entry->routers, sizeof(domain->routers));
    return true;
}

void datapath_clear_domain(struct datapath *datapath, unsigned vlan, enum family family)
{
    struct domain_entry *entry = &datapath->vlans[vlan].families[family];

    if (!entry->querier.known)
        return;
    PUBLISH(datapath, entry->filtering, false);
    *entry = (struct domain_entry){.reports = REPORTS_TO_ALL};
}
