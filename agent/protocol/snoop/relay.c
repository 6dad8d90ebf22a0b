// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/relay.h"

#include "protocol/snoop/probe.h"
#include "protocol/snoop/proxy_reporting.h"

/* Linux sends its first report some ticks after a join, and never if it hears another's by then.
 * Hosts that join together have all reported after this long. */
#define JOINING_TOGETHER_MSEC 250U

struct port_set relay_router_ports(const struct domain *domain)
{
    struct port_set ports = domain->state.routers;

    if (domain_may_hide_routers(domain)) {
        ports = domain->core->forwarding;
        port_set_remove_all(&ports, &domain->core->never_routers);
        port_set_put(&ports, PORT_LOCAL, port_set_has(&domain->state.routers, PORT_LOCAL));
    }
    return ports;
}

/* Where the bridge would flood a frame from the port, less the router ports. */
static struct port_set hiding_places(const struct domain *domain, unsigned from)
{
    struct port_set ports = relay_router_ports(domain);

    port_set_remove_all(&ports, &domain->state.routers);
    port_set_for_each (port, &ports)
        port_set_put(&ports, port, core_passes(domain->core, from, port));
    return ports;
}

/* Those of the ports on which an older report for the group could silence a host that we need to
 * hear: the group's members, and all that are answering a General Query. */
static struct port_set easily_silenced(const struct domain *domain, msec_t now,
                                       const struct addr *address, const struct port_set *ports)
{
    const struct core_group *group =
        group_find(&domain->core->table.groups, domain->state.vlan, address);
    struct port_set found = {0};

    port_set_for_each (port, ports)
        port_set_put(&found, port,
                     !port_set_has(&domain->state.routers, port) &&
                         ((group && group_find_member(group, port)) ||
                          querier_awaits_answers(domain, now, port)));
    return found;
}

/* An older report in a form that no host takes notice of. As version 3 it has no source, because
 * it may stand for several hosts. Otherwise it goes to the routers' own group, where they must
 * accept it (RFC 9776 section 4.2.15). */
static void send_quietly(struct domain *domain, msec_t now, const struct port_set *ports,
                         struct message report)
{
    if (report.version == 2 && domain->state.querier.version == 3 && !domain->state.older_ssm) {
        report.version = 3;
        report.source = unspecified_source(report.family);
    }
    report.readdressed = true;
    domain_send(domain, now, ports, &report);
}

void relay_own_report(struct domain *domain, msec_t now, const struct message *report)
{
    struct port_set ports = relay_router_ports(domain);
    struct message message = *report;

    message.source = querier_own_address(domain);
    if (report->kind == MESSAGE_REPORT && report->version < 3) {
        struct port_set quiet = easily_silenced(domain, now, &report->records[0].group, &ports);

        port_set_remove_all(&ports, &quiet);
        send_quietly(domain, now, &quiet, message);
    }
    domain_send(domain, now, &ports, &message);
}

/* Quietly at once. A router that knows only the usual form gets that when it can do no harm. */
void relay_older_report(const struct membership_change *change, const struct message *report)
{
    struct domain *domain = change->domain;
    struct membership *membership = change->membership;
    struct port_set ports = hiding_places(domain, membership->port);
    struct message copy = *report;

    copy.to_one_station = false;
    send_quietly(domain, change->now, &ports, copy);
    if (!membership->relay_owed)
        membership->next_probe =
            msec_max(change->now + JOINING_TOGETHER_MSEC, domain->querier.answers_due + 1);
    membership->relay_owed = true;
}

static struct message report_of(const struct domain *domain, unsigned version,
                                const struct record *record)
{
    return (struct message){
        .kind = MESSAGE_REPORT,
        .family = domain->state.family,
        .version = version,
        .source = unspecified_source(domain->state.family),
        .router_alert = true,
        .record_count = 1,
        .records = record,
    };
}

void relay_pay_owed(const struct membership_change *change)
{
    struct domain *domain = change->domain;
    struct membership *membership = change->membership;
    struct record record = {.type = RECORD_IS_EX, .group = membership->group->node.address};
    struct message report = report_of(domain, membership_version(membership), &record);
    struct port_set ports = hiding_places(domain, membership->port);
    struct port_set spared = easily_silenced(domain, change->now, &record.group, &ports);

    membership->relay_owed = false;
    if (report.version != 2 || membership->group_lowered || domain->state.reports != REPORTS_SPREAD)
        return;
    if (membership->hosts & 1)
        report.source = membership->first_host.address;
    port_set_remove_all(&ports, &spared);
    domain_send(domain, change->now, &ports, &report);
}

/* Returns whether that told the port to send every source. */
static bool speak_for(struct domain *domain, msec_t now, const struct membership *membership,
                      unsigned port)
{
    const struct scratch *scratch = &domain->core->table.scratch;
    struct filter filter = membership_filter(membership, scratch->forward, scratch->block);
    struct port_set ports = port_set_of(port);
    enum family family = domain->state.family;
    struct record record = {.type = RECORD_IS_EX, .group = membership->group->node.address};
    unsigned version =
        (unsigned)msec_min(domain->state.querier.version, membership_version(membership));
    struct message report = report_of(domain, version, &record);
    size_t mtu = core_mtu(domain->core, &ports);
    size_t headers = wire_empty_report_size(family) + wire_record_size(family, 0);
    size_t most = msec_max(1, (mtu - msec_min(mtu, headers)) / family_addr_size(family));

    if (filter.mode == FILTER_EXCLUDE || domain->state.querier.version < 3) {
        send_quietly(domain, now, &ports, report);
        return true;
    }
    report.version = 3;
    for (size_t sent = 0; sent < filter.count; sent += most) {
        record = (struct record){RECORD_IS_IN, record.group, msec_min(most, filter.count - sent),
                                 filter.sources + sent};
        domain_send(domain, now, &ports, &report);
    }
    return false;
}

static void speak_for_others(struct domain *domain, msec_t now, const struct core_group *group,
                             unsigned port, bool unanswered_only)
{
    for (size_t i = 0; group && i < group->node.member_count; i++) {
        const struct membership *other = group->members[i].membership;

        if (core_passes(domain->core, other->port, port) &&
            (!unanswered_only || probe_has_unanswered(domain, other)) &&
            speak_for(domain, now, other, port))
            return;
    }
}

void relay_after_query(const struct membership_change *change, const struct message *query)
{
    struct domain *domain = change->domain;
    const struct membership *membership = change->membership;

    if (!domain_may_hide_routers(domain) || membership->port == PORT_LOCAL ||
        port_set_has(&domain->core->never_routers, membership->port))
        return;
    if (domain->state.reports != REPORTS_PROXIED)
        speak_for_others(domain, change->now, membership->group, membership->port, false);
    proxy_hear_query(domain, change->now, query);
}

void relay_answer_poll(const struct arrival *arrival)
{
    struct domain *domain = arrival->domain;

    speak_for_others(
        domain, arrival->now,
        group_find(&domain->core->table.groups, domain->state.vlan, &arrival->message->query.group),
        arrival->port, true);
}

static bool is_passed_as_it_is(const struct arrival *arrival)
{
    return proxy_leaves_to_hosts(arrival->domain, arrival->port);
}

/* Two kinds of record go on. One came by a router port, for the other routers. The other is of
 * link scope: we keep no state for it, but a switch further up may snoop it, and would then hold
 * back neighbour discovery. That kind goes under our address, for every host here that listens, so
 * it is always a join of all sources and never a leave. */
void relay_record(struct relay *relay, const struct arrival *arrival, const struct record *record)
{
    if (is_passed_as_it_is(arrival))
        relay->records[relay->count++] = *record;
    else if (policy_always_floods(arrival->domain->core->policy, &record->group) &&
             record_asks_for_traffic(record) &&
             (arrival->message->family == FAMILY_IPV6 || arrival->port == PORT_LOCAL))
        relay->records[relay->count++] = (struct record){
            .type = record->type == RECORD_TO_EX ? RECORD_TO_EX : RECORD_IS_EX,
            .group = record->group,
        };
    if (relay->count == RELAY_RECORDS_MAX)
        relay_flush(relay, arrival);
}

void relay_flush(struct relay *relay, const struct arrival *arrival)
{
    if (relay->count == 0)
        return;

    struct port_set ports = relay_router_ports(arrival->domain);
    struct message message = *arrival->message;

    if (!is_passed_as_it_is(arrival))
        message.source = querier_own_address(arrival->domain);
    port_set_for_each (port, &ports)
        port_set_put(&ports, port, core_passes(arrival->domain->core, arrival->port, port));
    message.records = relay->records;
    message.record_count = relay->count;
    message.to_one_station = false;
    message.readdressed = !addr_equal(&message.destination, &relay->records[0].group);
    domain_send(arrival->domain, arrival->now, &ports, &message);
    relay->count = 0;
}
