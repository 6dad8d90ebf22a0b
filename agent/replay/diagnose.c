// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Findings about queriers and versions, from the messages that counted. */
#include <inttypes.h>
#include <pcap/dlt.h>
#include <sys/param.h>

#include "replay/state.h"

/* Queries closer together than this are copies of one, as a mirror port makes them. */
#define SAME_ROUND_MSEC 100

const char *protocol_name(enum family family, unsigned version)
{
    static const char *const names[FAMILY_COUNT][4] = {
        [FAMILY_IPV4] = {"IGMP", "IGMPv1", "IGMPv2", "IGMPv3"},
        [FAMILY_IPV6] = {"MLD", "MLDv1", "MLDv1", "MLDv2"},
    };

    return names[family][version];
}

struct finding finding_in(const struct capture_network *network, unsigned vlan, enum family family,
                          const char *sender)
{
    return (struct finding){.time = network->replay->now,
                            .in_domain = true,
                            .network = network->name,
                            .vlan = vlan,
                            .family = family,
                            .port = sender};
}

/* Returns the time of the same address's previous General Query, or 0. */
static msec_t remember_querier(struct history *history, const struct addr *address, msec_t now)
{
    struct heard_querier *entry = &history->queriers[0];
    msec_t previous = 0;

    for (size_t i = 0; i < QUERIERS_REMEMBERED && !previous; i++) {
        if (addr_equal(&history->queriers[i].address, address))
            previous = history->queriers[i].last_query;
        if (previous || history->queriers[i].last_query < entry->last_query)
            entry = &history->queriers[i];
    }
    *entry = (struct heard_querier){*address, now};
    return previous;
}

static bool is_elected_elsewhere(const struct replay *replay, const struct history *here,
                                 const struct addr *address, msec_t since)
{
    const struct history *other;

    TAILQ_FOREACH (other, &replay->histories, link) {
        if (other != here && other->elected_last_query >= since &&
            addr_equal(&other->elected, address))
            return true;
    }
    return false;
}

/* A cooked capture shows a trunk's VLANs without their tags, and version 1 of that format shows all
 * interfaces as one. A querier that wins on another interface or VLAN belongs there. */
static void note_competitor(struct replay *replay, const struct history *history,
                            struct finding finding, const struct addr *winner, msec_t since)
{
    const struct captured *packet = replay->delivery.packet;
    const struct addr *loser = &replay->delivery.message->source;

    if (packet->cooked && is_elected_elsewhere(replay, history, loser, since))
        return;
    if (packet->cooked && packet->link_type == DLT_LINUX_SLL && packet->vlan == 0) {
        finding.kind = "mixed_interfaces";
        finding.port = NULL;
        NOTE(replay, &finding,
             "%s and %s both query, but this capture does not record interfaces, so they may be "
             "on separate links. Capture on one interface, or with tcpdump -y LINUX_SLL2.",
             addr_text(winner).text, addr_text(loser).text);
        return;
    }
    finding.kind = "competing_queriers";
    NOTE(replay, &finding,
         "%s keeps querying although %s won the election. It does not hear the winner, or is "
         "set to ignore it, and switches may disagree on where the router is.",
         addr_text(loser).text, addr_text(winner).text);
}

static void check_first_query(struct replay *replay, const struct history *history,
                              struct finding finding, msec_t patience)
{
    if (!history->first_report || replay->now - history->first_report <= patience ||
        replay->clock_jumped_at >= history->first_report)
        return;
    finding.kind = "no_querier";
    finding.time = history->first_report;
    finding.port = NULL;
    NOTE(replay, &finding,
         "No querier: hosts report, but the first valid %s General Query came only %" PRIu64
         " s later. Meanwhile a snooping switch floods or cuts streams.",
         protocol_name(finding.family, 0), (replay->now - finding.time) / MSEC_PER_SECOND);
}

/* A router may query once before it hears a better one. It competes if it then goes on. */
static void check_general_query(struct replay *replay, struct history *history,
                                struct finding finding, const struct querier_state *elected)
{
    const struct message *message = replay->delivery.message;
    const struct vlan_policy *policy = policy_for_vlan(&replay->policy, finding.vlan);
    msec_t previous = remember_querier(history, &message->source, replay->now);
    msec_t interval = MAX(message->query.interval, policy->timers.query_interval);

    if (!history->has_general_query)
        check_first_query(replay, history, finding,
                          2 * interval + policy->timers.query_response_interval);
    history->may_be_mixed |=
        replay->delivery.packet->cooked && history->has_general_query && !previous;
    history->has_general_query = true;
    history->last_query_in[message->version] = replay->now;
    if (addr_equal(&elected->address, &message->source)) {
        history->elected = message->source;
        history->elected_last_query = replay->now;
    } else if (elected->role == ROLE_OTHER && !addr_is_unspecified(&message->source) && previous &&
               previous <= history->elected_last_query &&
               replay->now > previous + SAME_ROUND_MSEC && replay->now - previous <= 2 * interval) {
        note_competitor(replay, history, finding, &elected->address, previous);
    }
    if (message->version >=
        MAX(policy->querier.version, history->may_be_mixed ? 0 : history->newest_host_version))
        return;
    finding.kind = "version_downgrade";
    finding.version = message->version;
    finding.of_query = true;
    NOTE(replay, &finding,
         "%s queries in %s. Every host that hears it falls back to that version, and can no "
         "longer ask for particular sources.",
         addr_text(&message->source).text, protocol_name(message->family, message->version));
}

/* Hosts follow the oldest query that they have heard lately, whoever sent it. */
static bool follows_a_query(const struct history *history, const struct querier_state *querier,
                            unsigned version, msec_t now)
{
    msec_t heard = history->last_query_in[version];

    return version >= querier->version ||
           (heard && now - heard <= querier->robustness * querier->query_interval +
                                        querier->response_interval);
}

/* Without a querier no router keeps a version for the group, and none does for link scope. */
static void check_report(struct replay *replay, const struct history *history,
                         struct finding finding, const struct querier_state *querier)
{
    const struct message *message = replay->delivery.message;

    if (querier->role != ROLE_OTHER ||
        follows_a_query(history, querier, message->version, replay->now) ||
        addr_is_link_scope_group(&message->records[0].group))
        return;
    finding.kind = "version_downgrade";
    finding.group = &message->records[0].group;
    finding.version = message->version;
    NOTE(replay, &finding,
         "%s reports %s in %s on an %s network. Routers then treat the whole group in the older "
         "version, which cannot block sources.",
         addr_text(&message->source).text, addr_text(finding.group).text,
         protocol_name(message->family, message->version),
         protocol_name(message->family, querier->version));
}

static struct history *history_of(struct capture_network *network, unsigned vlan,
                                  enum family family)
{
    struct history **history = &network->histories[vlan][family];

    if (!*history) {
        *history = calloc(1, sizeof(**history));
        if (*history)
            TAILQ_INSERT_TAIL(&network->replay->histories, *history, link);
    }
    network->replay->out_of_memory |= !*history;
    return *history;
}

void diagnose_message(struct capture_network *network, unsigned port)
{
    struct replay *replay = network->replay;
    const struct delivery *delivery = &replay->delivery;
    const struct message *message = delivery->message;
    unsigned vlan = delivery->packet->vlan;
    struct history *history = history_of(network, vlan, message->family);
    struct finding finding =
        finding_in(network, vlan, message->family, senders_name(&network->senders, port));
    struct domain_state domain;

    if (!history)
        return;
    if (!core_domain(network->core, vlan, message->family, &domain))
        domain = (struct domain_state){0};
    if (message->kind == MESSAGE_QUERY && !delivery->rejected &&
        addr_is_unspecified(&message->query.group))
        check_general_query(replay, history, finding, &domain.querier);
    if (message->kind != MESSAGE_REPORT)
        return;
    network->senders.at[port].version = message->version;
    history->first_report = history->first_report ?: replay->now;
    history->newest_host_version = MAX(history->newest_host_version, message->version);
    if (!delivery->set_aside)
        check_report(replay, history, finding, &domain.querier);
}

void diagnose_querier_seen(struct capture_network *network, unsigned vlan, enum family family)
{
    struct replay *replay = network->replay;
    const struct history *history = network->histories[vlan][family];
    struct finding finding = finding_in(network, vlan, family, NULL);
    msec_t interval = policy_for_vlan(&replay->policy, vlan)->timers.query_interval;
    msec_t duration = replay->now - CAPTURE_EPOCH;

    if (history->has_general_query || !history->first_report)
        return;
    finding.kind = "no_querier";
    finding.time = history->first_report;
    NOTE(replay, &finding,
         "No querier: hosts report, but no valid %s General Query came in %" PRIu64 " s. %s",
         protocol_name(family, 0), duration / MSEC_PER_SECOND,
         duration < interval
             ? "That is less than a query interval, so capture for longer to be sure."
             : "Without one, memberships run out and a snooping switch floods or cuts streams.");
}
