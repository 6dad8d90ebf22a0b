// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The checks on a message as a whole (RFC 9776 section 9, RFC 4286), and who gets it next. */
#include "protocol/snoop/leave.h"
#include "protocol/snoop/proxy_reporting.h"
#include "protocol/snoop/report.h"

#define STATION_POLL_MSEC 10U
#define STATION_POLL_BURST 500U

static bool is_general(const struct message *message)
{
    return addr_is_unspecified(&message->query.group);
}

static bool is_misaddressed(const struct message *message)
{
    struct addr prescribed = wire_destination(message);

    return !addr_equal(&message->destination, &prescribed);
}

static enum discard check_source(const struct core *core, unsigned vlan,
                                 const struct message *message)
{
    if (!core->policy->require_local_source || message->family != FAMILY_IPV4 ||
        addr_is_unspecified(&message->source) || !core->callbacks.is_local_source ||
        core->callbacks.is_local_source(core->context, vlan, &message->source))
        return DISCARD_NONE;
    return DISCARD_FOREIGN_SOURCE;
}

static enum discard check_version_and_alert(const struct policy *policy,
                                            const struct message *message)
{
    if (message->version < 1 || message->version > 3 ||
        !(policy->accept_versions & (1U << message->version)))
        return DISCARD_VERSION_REFUSED;
    /* A version 1 query never has the option, and hosts obey it all the same. */
    if (policy->require_router_alert && !message->router_alert &&
        !(message->kind == MESSAGE_QUERY && message->version == 1))
        return DISCARD_NO_ROUTER_ALERT;
    return DISCARD_NONE;
}

static enum discard check_query(const struct core *core, unsigned port,
                                const struct message *message)
{
    const struct addr *group = &message->query.group;

    if (port_set_has(&core->never_routers, port))
        return DISCARD_QUERY_FORBIDDEN;
    if (addr_family(group) != message->family)
        return DISCARD_BAD_GROUP;
    /* Hosts do not answer a General Query that lists sources, so it must not count as one. */
    if (is_general(message) ? message->query.source_count > 0 : !addr_is_multicast(group))
        return DISCARD_BAD_GROUP;
    if (is_general(message) && is_misaddressed(message))
        return DISCARD_BAD_DESTINATION;
    /* Nor do they answer an MLD query without the option (RFC 9777 section 6.2). */
    if (message->family == FAMILY_IPV6 && !message->router_alert)
        return DISCARD_NO_ROUTER_ALERT;
    return check_version_and_alert(core->policy, message);
}

static enum discard check(const struct core *core, unsigned vlan, unsigned port,
                          const struct message *message)
{
    enum discard reason;

    if (vlan >= VLAN_COUNT || port >= PORT_COUNT || !port_set_has(&core->forwarding, port))
        return DISCARD_PORT_BLOCKED;
    switch (message->kind) {
    case MESSAGE_QUERY:
        return check_query(core, port, message);
    case MESSAGE_REPORT:
    case MESSAGE_LEAVE:
        reason = check_version_and_alert(core->policy, message);
        return reason != DISCARD_NONE ? reason : check_source(core, vlan, message);
    case MESSAGE_ADVERTISEMENT:
    case MESSAGE_TERMINATION:
        return is_misaddressed(message) ? DISCARD_BAD_DESTINATION
                                        : check_source(core, vlan, message);
    default:
        return DISCARD_NONE;
    }
}

static void receive_query(const struct arrival *arrival)
{
    struct domain *domain = arrival->domain;
    const struct message *message = arrival->message;

    if (message->version < 3)
        domain_older_query(domain, arrival->now, message);
    if (is_general(message)) {
        querier_hear_general(arrival);
        domain_update(domain, arrival->now);
    } else {
        leave_hear_query(arrival);
    }
    proxy_hear_query(domain, arrival->now, message);
}

/* Our own message, come back by a loop. On the bridge device it is a local program's. */
static bool is_echo(const struct core *core, unsigned port, const uint8_t sender_mac[MAC_SIZE])
{
    return core->has_mac && port != PORT_LOCAL && memcmp(sender_mac, core->mac, MAC_SIZE) == 0;
}

static bool is_of_no_use(const struct core *core, unsigned port, const uint8_t sender_mac[MAC_SIZE],
                         const struct message *message)
{
    if (message->kind == MESSAGE_REPORT || message->kind == MESSAGE_LEAVE)
        return false;
    if (message->kind == MESSAGE_QUERY)
        return is_echo(core, port, sender_mac);
    return message->kind == MESSAGE_SOLICITATION || port_set_has(&core->never_routers, port);
}

static void discard(struct core *core, unsigned vlan, unsigned port, const struct message *message,
                    enum discard reason)
{
    struct core_event event = {
        .kind = EVENT_DISCARD,
        .vlan = vlan,
        .family = message->family,
        .port = port < PORT_COUNT ? port : PORT_COUNT,
        .address = &message->source,
        .reason = reason,
        .version = message->version,
    };

    if (port < PORT_COUNT && reason != DISCARD_PORT_BLOCKED && message->kind == MESSAGE_REPORT)
        port_set_put(&core->refused, port, true);
    core_emit(core, &event);
}

static void poll_station(struct core *core, msec_t now, unsigned vlan, unsigned port,
                         const uint8_t mac[MAC_SIZE])
{
    /* A MAC that a loop shows on two ports in turn must not start a storm. */
    core->poll_limit = msec_max(core->poll_limit, now);
    if (core->poll_limit >= now + STATION_POLL_BURST * STATION_POLL_MSEC)
        return;
    core->poll_limit += STATION_POLL_MSEC;
    for (enum family family = 0; family < FAMILY_COUNT && core->vlans[vlan]; family++)
        querier_poll_station(domain_find(core, vlan, family), now, port, mac);
}

void core_station_seen(struct core *core, msec_t now, unsigned vlan, unsigned port,
                       const uint8_t mac[MAC_SIZE], bool announced)
{
    if (vlan < VLAN_COUNT && port < PORT_COUNT &&
        (listeners_place(&core->listeners, vlan, port, mac, false) || announced))
        poll_station(core, now, vlan, port, mac);
}

void core_receive(struct core *core, msec_t now, unsigned vlan, unsigned port,
                  const uint8_t sender_mac[MAC_SIZE], const struct message *message)
{
    enum discard reason = check(core, vlan, port, message);

    if (reason != DISCARD_NONE) {
        discard(core, vlan, port, message, reason);
        /* The bridge has passed these on, and hosts may be less particular than we are. */
        if (message->kind == MESSAGE_QUERY && message->version < 3 &&
            (reason == DISCARD_NO_ROUTER_ALERT || reason == DISCARD_BAD_DESTINATION ||
             reason == DISCARD_BAD_GROUP) &&
            domain_find(core, vlan, message->family))
            domain_older_query(domain_find(core, vlan, message->family), now, message);
        return;
    }
    if (is_of_no_use(core, port, sender_mac, message))
        return;

    struct arrival arrival = {domain_get(core, now, vlan, message->family), now, port, sender_mac,
                              message};

    if (!arrival.domain) {
        discard(core, vlan, port, message, DISCARD_NO_MEMORY);
        return;
    }
    domain_catch_up(arrival.domain, now);
    if (message->kind == MESSAGE_QUERY) {
        receive_query(&arrival);
    } else if (message->kind == MESSAGE_REPORT || message->kind == MESSAGE_LEAVE) {
        report_receive(&arrival);
        if (listeners_place(&core->listeners, vlan, port, sender_mac, true))
            poll_station(core, now, vlan, port, sender_mac);
    } else {
        router_ports_hear(&arrival);
        domain_update(arrival.domain, now);
    }
}
