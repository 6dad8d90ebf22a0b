// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A router without PIM (RFC 9776 sections 6 and 7.3), with one timer for each source. It takes the
 * election literally, and so gives way to a General Query from 0.0.0.0 too. */
#include "network.h"

#define LAST_MEMBER_RESPONSE SECONDS(1)

static bool is_querier(const struct network *network)
{
    return !network->router.silent && network->router.other_querier_until <= network->now;
}

static void lower(struct network *network, unsigned group, unsigned mask, msec_t response)
{
    msec_t *timers = network->router.wanted_until[group];

    for (unsigned source = 0; source < NET_SOURCES; source++)
        if (mask >> source & 1 && timers[source] > network->now + 2 * response)
            timers[source] = network->now + 2 * response;
}

static void send_query(struct network *network, unsigned group, unsigned mask)
{
    struct net_router *router = &network->router;
    struct message message = rig_general_query(network->names, router->address, router->version);
    struct addr sources[NET_SOURCES];

    if (router->version == 3)
        message.query.interval = NET_QUERY_INTERVAL;
    if (group < NET_GROUPS) {
        message.query.group = net_group(network, group);
        message.query.max_response = LAST_MEMBER_RESPONSE;
        message.query.sources = sources;
        message.query.source_count = net_source_list(network, mask, sources);
    }
    net_send(network, router, 1, router->place, &message);
}

static void hear_record(struct network *network, unsigned version, const struct record *record)
{
    struct net_router *router = &network->router;
    unsigned group = net_group_number(network, &record->group);
    unsigned named = net_source_mask(network, record->sources, record->source_count);
    unsigned wanted = record_is_any_source(record) ? NET_ALL_SOURCES & ~named : named;
    bool names_what_goes = record->type == RECORD_BLOCK || record->type == RECORD_TO_EX;

    if (version == 1)
        router->v1_host_until[group] = network->now + NET_MEMBERSHIP;
    for (unsigned source = 0; source < NET_SOURCES && record->type != RECORD_BLOCK; source++)
        if (wanted >> source & 1)
            router->wanted_until[group][source] = network->now + NET_MEMBERSHIP;
    if (!is_querier(network) || router->version == 1 ||
        router->v1_host_until[group] > network->now ||
        (names_what_goes ? !named : record->type != RECORD_TO_IN))
        return;
    lower(network, group, names_what_goes ? named : NET_ALL_SOURCES & ~named, LAST_MEMBER_RESPONSE);
    send_query(network, group, names_what_goes ? named : 0);
}

void router_receive(struct network *network, const struct message *message)
{
    struct net_router *router = &network->router;
    const struct query *query = &message->query;
    struct addr own = rig_host(network->names, router->address);
    unsigned group = net_group_number(network, &query->group);

    for (size_t i = 0; i < message->record_count; i++)
        hear_record(network, message->version, &message->records[i]);
    if (message->kind != MESSAGE_QUERY)
        return;
    if (group == NET_GROUPS && addr_compare(&message->source, &own) < 0)
        router->other_querier_until = network->now + 2 * NET_QUERY_INTERVAL + NET_RESPONSE / 2;
    if (group < NET_GROUPS && !query->suppress && router->v1_host_until[group] <= network->now)
        lower(network, group,
              query->source_count ? net_source_mask(network, query->sources, query->source_count)
                                  : NET_ALL_SOURCES,
              query->max_response);
}

msec_t router_advance(struct network *network)
{
    struct net_router *router = &network->router;

    if (!router->running || router->silent)
        return MSEC_NEVER;
    if (!is_querier(network)) {
        router->next_query = router->other_querier_until;
    } else if (router->next_query <= network->now) {
        send_query(network, NET_GROUPS, 0);
        router->next_query = network->now + NET_QUERY_INTERVAL;
    }
    return router->next_query;
}
