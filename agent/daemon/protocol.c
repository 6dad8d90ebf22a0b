// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Messages from the ring go into the core; its answers go to the maps, the wire and the log. */

#include "control/control.h"
#include "daemon/internal.h"

static bool misses_hosts(const struct transmitter *transmitter, const struct domain_state *domain)
{
    return domain->querier.role == ROLE_SELF && !transmitter_reaches_all(transmitter, domain->vlan);
}

static void write_domain(struct daemon *daemon, const struct domain_state *state)
{
    enum unregistered mode = policy_for_vlan(daemon->policy, state->vlan)->unregistered;
    struct port_set unregistered = daemon->flood_unregistered;
    struct domain_state domain = *state;

    for (size_t i = 0; i < PORT_WORDS && mode != UNREGISTERED_DROP; i++)
        unregistered.words[i] |= mode == UNREGISTERED_FLOOD ? UINT64_MAX : domain.routers.words[i];
    if (links_bridge(daemon->links)->wants_everything && port_set_has(&domain.routers, PORT_LOCAL))
        port_set_put(&unregistered, PORT_LOCAL, true);
    if (misses_hosts(daemon->transmitter, &domain))
        domain.flood = FLOOD_NO_QUERIER;
    datapath_set_domain(daemon->datapath, &domain, &unregistered);
}

const char *daemon_flood_override(const struct daemon_view *view, const struct domain_state *domain)
{
    if (datapath_flow_error(view->datapath))
        return "a write to the flow table failed, and is being retried";
    if (misses_hosts(view->transmitter, domain))
        return "hosts are behind more inner VLAN tags than our queries can carry";
    return NULL;
}

static void write_vlan(struct daemon *daemon, unsigned vlan)
{
    for (enum family family = FAMILY_IPV4; family < FAMILY_COUNT; family++) {
        struct domain_state domain;

        if (core_domain(daemon->core, vlan, family, &domain))
            write_domain(daemon, &domain);
        else
            datapath_clear_domain(daemon->datapath, vlan, family);
    }
}

void daemon_write_domains(struct daemon *daemon)
{
    for (unsigned vlan = 0; daemon->live && vlan < VLAN_COUNT; vlan++)
        write_vlan(daemon, vlan);
}

static void on_filter_changed(void *context, const struct filter_change *change)
{
    datapath_change_filter(((struct daemon *)context)->datapath, change);
}

static void on_domain_changed(void *context, const struct domain_state *domain)
{
    struct daemon *daemon = context;

    if (daemon->live)
        write_domain(daemon, domain);
}

/* A router that ignores such a report sends no stream, and nothing else would say why. */
static void warn_of_anonymous_report(struct daemon *daemon, unsigned vlan,
                                     const struct message *message)
{
    struct domain_state domain;

    if (message->kind != MESSAGE_REPORT || message->family != FAMILY_IPV4 ||
        !addr_is_unspecified(&message->source) ||
        vlan_set_has(&daemon->reported_anonymously, vlan) ||
        !core_domain(daemon->core, vlan, FAMILY_IPV4, &domain) ||
        domain.querier.role != ROLE_OTHER || addr_is_unspecified(&domain.querier.address))
        return;
    vlan_set_put(&daemon->reported_anonymously, vlan, true);
    log_limited(&daemon->report_log, LEVEL_WARNING,
                "reporting to %s from 0.0.0.0, which some routers ignore; set querier.address to "
                "an address in its subnet",
                addr_text(&domain.querier.address).text);
}

static void on_send(void *context, unsigned vlan, const struct port_set *ports,
                    const struct message *message)
{
    struct daemon *daemon = context;

    /* A stream that this message calls for must find its entry. */
    datapath_flush(daemon->datapath);
    transmitter_send(daemon->transmitter, vlan, ports, message);
    warn_of_anonymous_report(daemon, vlan, message);
}

static void on_event(void *context, const struct core_event *event)
{
    struct daemon *daemon = context;

    if (event->kind == EVENT_DISCARD)
        datapath_count_discard(daemon->datapath, event->port, event->reason);
    if (daemon->control)
        control_publish(daemon->control, event);
    daemon_log_event(daemon, event);
}

static bool own_address(void *context, unsigned vlan, enum family family, struct addr *address)
{
    const struct links *links = ((struct daemon *)context)->links;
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
    return links_is_on_link(((struct daemon *)context)->links, vlan, address);
}

const struct core_callbacks daemon_core_callbacks = {
    .filter_changed = on_filter_changed,
    .domain_changed = on_domain_changed,
    .send = on_send,
    .event = on_event,
    .own_address = own_address,
    .is_local_source = is_local_source,
};

static void learn_tags(struct daemon *daemon, const struct ring_event *event)
{
    bool reached = transmitter_reaches_all(daemon->transmitter, event->vlan);

    transmitter_learn_tags(daemon->transmitter, event);
    if (reached && !transmitter_reaches_all(daemon->transmitter, event->vlan))
        write_vlan(daemon, event->vlan);
}

static void on_message(void *context, const struct ring_event *event, const uint8_t *packet)
{
    struct daemon *daemon = context;
    const struct link_port *port = links_port(daemon->links, event->port);
    struct message message;
    enum discard reason = wire_decode(packet, event->length, &daemon->storage, &message);

    if (reason == DISCARD_NONE &&
        (!port || !port_set_has(&daemon->in_core, event->port) ||
         !port_carries_vlan(links_bridge(daemon->links), port, event->vlan)))
        reason = DISCARD_PORT_BLOCKED;
    if (reason != DISCARD_NONE) {
        datapath_count_discard(daemon->datapath, event->port, reason);
        return;
    }
    /* A join in the wrong VLAN costs some traffic; a querier in the wrong VLAN would cut streams.
     */
    if (event->kind == RING_UNPLACED && message.kind != MESSAGE_REPORT)
        return;
    if (event->tag_count > 0)
        learn_tags(daemon, event);
    core_receive(daemon->core, clock_now(), event->vlan, event->port, event->sender, &message);
}

static void on_lost(void *context, unsigned port)
{
    struct daemon *daemon = context;
    struct port_set ports = port_set_of(port);

    core_refresh(daemon->core, clock_now(), CORE_ALL_VLANS, &ports);
}

const struct ring_callbacks daemon_ring_callbacks = {.message = on_message, .lost = on_lost};
