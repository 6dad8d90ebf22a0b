// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Messages from the ring go into the core; its answers go to the maps, the wire and the log. */

#include "bridge/internal.h"
#include "bridge/routing.h"

/* A port with mcast_flood off has no part in a flood, unless it is a router port. */
static void spare_members_only(const struct bridge *bridge, const struct domain_state *domain,
                               struct port_set *ports)
{
    port_set_for_each (number, links_ports(bridge->links)) {
        if (!links_port(bridge->links, number)->floods_multicast &&
            !port_set_has(&domain->routers, number))
            port_set_put(ports, number, false);
    }
}

static void write_domain(struct bridge *bridge, const struct domain_state *of_core)
{
    const struct domain_state state = bridge_forwarding_state(bridge, of_core), *domain = &state;
    enum unregistered mode = policy_for_vlan(bridge->policy, domain->vlan)->unregistered;
    struct port_set unregistered = bridge->flood_unregistered;

    for (size_t i = 0; i < PORT_WORDS && mode != UNREGISTERED_DROP; i++)
        unregistered.words[i] |= mode == UNREGISTERED_FLOOD ? UINT64_MAX : domain->routers.words[i];
    if (links_bridge(bridge->links)->wants_everything && port_set_has(&domain->routers, PORT_LOCAL))
        port_set_put(&unregistered, PORT_LOCAL, true);
    if (mode == UNREGISTERED_FLOOD)
        spare_members_only(bridge, domain, &unregistered);
    bridge->mdb.review = true;
    datapath_set_domain(bridge->datapath, domain, &unregistered);
}

static void write_vlan(struct bridge *bridge, unsigned vlan)
{
    for (enum family family = FAMILY_IPV4; family < FAMILY_COUNT; family++) {
        struct domain_state domain;

        if (core_domain(bridge->core, vlan, family, &domain))
            write_domain(bridge, &domain);
        else
            datapath_clear_domain(bridge->datapath, vlan, family);
    }
}

void bridge_write_domains(struct bridge *bridge)
{
    for (unsigned vlan = 0; bridge->live && vlan < VLAN_COUNT; vlan++)
        write_vlan(bridge, vlan);
}

static void on_filter_changed(void *context, const struct filter_change *change)
{
    mdb_change_filter(context, change);
    stations_change_filter(context, change);
    datapath_change_filter(((struct bridge *)context)->datapath, change);
    routing_filter_changed(context, change);
}

static void on_domain_changed(void *context, const struct domain_state *domain)
{
    struct bridge *bridge = context;

    if (bridge->live)
        write_domain(bridge, domain);
    routing_domain_changed(bridge, domain);
    remotes_domain_changed(bridge);
}

/* A router that ignores such a report sends no stream, and nothing else would say why. */
static void warn_of_anonymous_report(struct bridge *bridge, unsigned vlan,
                                     const struct message *message)
{
    struct domain_state domain;

    if (message->kind != MESSAGE_REPORT || message->family != FAMILY_IPV4 ||
        !addr_is_unspecified(&message->source) ||
        vlan_set_has(&bridge->reported_anonymously, vlan) ||
        !core_domain(bridge->core, vlan, FAMILY_IPV4, &domain) ||
        domain.querier.role != ROLE_OTHER || addr_is_unspecified(&domain.querier.address))
        return;
    vlan_set_put(&bridge->reported_anonymously, vlan, true);
    bridge_log_limited(
        bridge, &bridge->report_log, LEVEL_WARNING,
        "reporting to %s from 0.0.0.0, which some routers ignore; set querier.address to "
        "an address in its subnet",
        addr_text(&domain.querier.address).text);
}

static void on_send(void *context, unsigned vlan, const struct port_set *ports,
                    const struct message *message)
{
    struct bridge *bridge = context;
    struct port_set local = {0};

    /* Upstream we are a host, and ask only the machine's own stack. */
    if (bridge->policy->proxy_role == PROXY_UPSTREAM && message->kind == MESSAGE_QUERY) {
        port_set_put(&local, PORT_LOCAL, port_set_has(ports, PORT_LOCAL));
        ports = &local;
    }
    if (bridge->gone)
        return;
    /* A stream that this message calls for must find its entry. */
    datapath_flush(bridge->datapath);
    transmitter_send(bridge->transmitter, vlan, ports, message);
    warn_of_anonymous_report(bridge, vlan, message);
}

static void on_event(void *context, const struct core_event *event)
{
    struct bridge *bridge = context;

    if (event->kind == EVENT_DISCARD)
        datapath_count_discard(bridge->datapath, event->port, event->reason);
    bridge->shared->event(bridge->shared->context, bridge, event);
    bridge_log_event(bridge, event);
    bridge_watch_event(bridge, event);
}

static bool own_address(void *context, unsigned vlan, enum family family, struct addr *address)
{
    const struct links *links = ((struct bridge *)context)->links;
    const uint8_t *mac = links_bridge(links)->mac;

    if (links_address(links, vlan, family, address))
        return true;
    /* MLD needs a link-local source: the one that the MAC gives (RFC 4291 appendix A). */
    *address = (struct addr){
        {0xfe, 0x80, [8] = mac[0] ^ 0x02, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]}};
    return family == FAMILY_IPV6;
}

static bool is_local_source(void *context, unsigned vlan, const struct addr *address)
{
    return links_is_on_link(((struct bridge *)context)->links, vlan, address);
}

static enum flood_cause flood_cause(void *context, const struct domain_state *domain)
{
    const struct bridge *bridge = context;

    if (bridge->table_is_behind)
        return FLOOD_TABLE_BEHIND;
    if (domain->querier.role == ROLE_SELF &&
        !transmitter_reaches_all(bridge->transmitter, domain->vlan))
        return FLOOD_HOSTS_UNREACHED;
    return FLOOD_NONE;
}

const struct core_callbacks bridge_core_callbacks = {
    .filter_changed = on_filter_changed,
    .domain_changed = on_domain_changed,
    .send = on_send,
    .event = on_event,
    .own_address = own_address,
    .is_local_source = is_local_source,
    .flood_cause = flood_cause,
};

static void learn_tags(struct bridge *bridge, const struct ring_event *event)
{
    bool reached = transmitter_reaches_all(bridge->transmitter, event->vlan);

    transmitter_learn_tags(bridge->transmitter, event);
    if (reached && !transmitter_reaches_all(bridge->transmitter, event->vlan))
        core_review_flooding(bridge->core, clock_now());
}

static void on_message(void *context, const struct ring_event *event, const uint8_t *packet)
{
    struct bridge *bridge = context;
    const struct link_port *port = links_port(bridge->links, event->port);
    struct message message;
    enum discard reason = wire_decode(packet, event->length, bridge->shared->storage, &message);

    if (reason == DISCARD_NONE &&
        (!port || !port_set_has(&bridge->in_core, event->port) ||
         !port_carries_vlan(links_bridge(bridge->links), port, event->vlan)))
        reason = DISCARD_PORT_BLOCKED;
    if (reason == DISCARD_NONE && bridge->policy->proxy_role == PROXY_UPSTREAM &&
        event->port != PORT_LOCAL &&
        (message.kind == MESSAGE_REPORT || message.kind == MESSAGE_LEAVE))
        reason = DISCARD_UPSTREAM_REPORT;
    if (reason != DISCARD_NONE) {
        datapath_count_discard(bridge->datapath, event->port, reason);
        return;
    }
    /* A join in the wrong VLAN costs some traffic; a querier in the wrong VLAN would cut streams.
     */
    if (event->kind == RING_UNPLACED && message.kind != MESSAGE_REPORT)
        return;
    message.to_one_station = event->to_one_station;
    if (event->tag_count > 0)
        learn_tags(bridge, event);
    if (message.kind == MESSAGE_QUERY)
        mdb_query_seen(bridge, &message);
    remotes_charge(bridge, event);
    core_receive(bridge->core, clock_now(), event->vlan, event->port, event->sender, &message);
    core_charge(bridge->core, NULL, 0);
    stations_hear(bridge, event, &message);
    remotes_hear(bridge, event, packet, &message);
}

static void on_announced(void *context, const struct ring_event *event)
{
    core_station_seen(((struct bridge *)context)->core, clock_now(), event->vlan, event->port,
                      event->sender, true);
}

static void on_lost(void *context, unsigned port)
{
    struct bridge *bridge = context;
    struct port_set ports = port_set_of(port);

    core_refresh(bridge->core, clock_now(), CORE_ALL_VLANS, &ports);
}

static void on_stray(void *context)
{
    ((struct bridge *)context)->mdb.review = true;
}

static void on_woken(void *context)
{
    bridge_wake(context);
}

const struct ring_callbacks bridge_ring_callbacks = {
    .message = on_message,
    .counts_unseen = bridge_counts_unseen,
    .announced = on_announced,
    .stray = on_stray,
    .lost = on_lost,
    .woken = on_woken,
};
