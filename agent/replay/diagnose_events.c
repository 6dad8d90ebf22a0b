// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Findings about what a core discarded, and about what ran out. */
#include <sys/param.h>

#include "base/discard_text.h"
#include "replay/state.h"

struct membership_key {
    char text[80];
};

static struct membership_key membership_key(unsigned vlan, unsigned port, const struct addr *group)
{
    struct membership_key key;

    snprintf(key.text, sizeof(key.text), "%u %u %s", vlan, port, addr_text(group).text);
    return key;
}

static struct port_set members_of(const struct core *core, unsigned vlan,
                                  const struct addr *address)
{
    const struct core_group *group = core_find_group(core, vlan, address);
    struct group_ports ports = {0};

    if (group)
        core_group_ports(group, &ports);
    return ports.members;
}

/* A group is noted only for a member, so the notes are no more than the memberships. */
void diagnose_answer(struct capture_network *network, unsigned port)
{
    struct replay *replay = network->replay;
    const struct message *message = replay->delivery.message;
    unsigned vlan = replay->delivery.packet->vlan;

    for (size_t i = 0; i < message->record_count; i++) {
        const struct record *record = &message->records[i];
        struct membership_key key = membership_key(vlan, port, &record->group);
        struct port_set members = members_of(network->core, vlan, &record->group);
        bool leaves = !record_asks_for_traffic(record);

        if (!port_set_has(&members, port) || (!leaves && !replay->delivery.set_aside))
            json_object_del(network->last_words, key.text);
        else if (json_object_set_new(network->last_words, key.text,
                                     leaves ? json_true() : json_integer((json_int_t)replay->now)) <
                 0)
            replay->out_of_memory = true;
    }
}

/* Whether the host has left, or has answered since the report that its membership lived on. */
static bool spoke_in_vain(const struct capture_network *network, const struct core_event *event,
                          const struct querier_state *querier)
{
    const json_t *note = json_object_get(
        network->last_words, membership_key(event->vlan, event->port, event->group).text);
    msec_t last = MAX((msec_t)json_integer_value(note), network->senders.at[event->port].unread_at);
    msec_t patience = querier->robustness * querier->query_interval + querier->response_interval;

    return json_is_true(note) || (last && network->replay->now - last < patience);
}

/* Before version 3, a host that hears another's report keeps quiet. */
static bool may_be_suppressed(const struct capture_network *network, const struct core_event *event)
{
    struct port_set others = members_of(network->core, event->vlan, event->group);

    port_set_put(&others, event->port, false);
    return network->senders.at[event->port].version < 3 && !port_set_is_empty(&others);
}

static bool is_limit(enum discard reason)
{
    return reason == DISCARD_GROUP_LIMIT || reason == DISCARD_SOURCE_LIMIT ||
           reason == DISCARD_TABLE_FULL;
}

static void check_discard(struct replay *replay, struct finding finding,
                          const struct core_event *event)
{
    const struct message *message = replay->delivery.message;

    if (event->reason == DISCARD_SSM_ANY_SOURCE && event->group) {
        finding.kind = "ssm_any_source";
        if (message && message->kind == MESSAGE_REPORT)
            NOTE(replay, &finding,
                 "%s asks for %s from any source, which routers ignore in the source-specific "
                 "range. It has to name a source (%s), or ssm.map has to name one for it.",
                 finding.port, addr_text(event->group).text, protocol_name(event->family, 3));
    } else if (event->reason == DISCARD_BAD_CHECKSUM || event->reason == DISCARD_BAD_IP_CHECKSUM) {
        finding.kind = "bad_checksum";
        NOTE(replay, &finding,
             "%s sends messages with a bad checksum, which were ignored. If the capture was taken "
             "on that machine, checksum offload may explain them, and they were right on the wire.",
             finding.port);
    } else if (is_limit(event->reason)) {
        finding.kind = "limit_reached";
        finding.reason = event->reason;
        NOTE(replay, &finding,
             "Joins of %s were refused because %s, so the table lacks them. A policy can raise "
             "the limit.",
             finding.port, discard_meaning(event->reason));
    } else if (unwrap_is_query(replay->delivery.packet)) {
        finding.kind = "query_discarded";
        finding.reason = event->reason;
        NOTE(replay, &finding, "Queries of %s were discarded, and do not make it a querier: %s.%s",
             finding.port, discard_meaning(event->reason),
             event->reason == DISCARD_BAD_SOURCE && event->family == FAMILY_IPV6
                 ? " An MLD query must come from a link-local address."
                 : "");
    } else if (event->reason != DISCARD_OLDER_HOST) { /* which is the protocol at work */
        replay->unexplained[event->reason]++;
    }
}

static void check_timeout(struct capture_network *network, struct finding finding,
                          const struct core_event *event)
{
    struct replay *replay = network->replay;
    const struct history *history = network->histories[event->vlan][event->family];
    struct domain_state domain;
    bool has_querier = core_domain(network->core, event->vlan, event->family, &domain) &&
                       domain.querier.role == ROLE_OTHER;

    /* What runs out in a gap of the capture says nothing about the network. */
    if (replay->in_clock_jump || !history)
        return;
    if (event->kind == EVENT_QUERIER && !has_querier) {
        finding.kind = "querier_lost";
        finding.port = NULL;
        NOTE(replay, &finding,
             "The querier %s sent no more valid queries, and nobody took over. Hosts stop "
             "reporting, and a snooping switch then floods or cuts their streams.",
             addr_text(&history->elected).text);
    } else if (event->kind == EVENT_EXPIRE && has_querier && finding.port &&
               !may_be_suppressed(network, event) &&
               !spoke_in_vain(network, event, &domain.querier)) {
        finding.kind = "host_stopped_answering";
        NOTE(replay, &finding,
             "%s stopped answering queries for %s without leaving it. The host is gone, or the "
             "queries or its reports are lost on the way.",
             finding.port, addr_text(event->group).text);
    }
    if (finding.kind)
        replay->timeouts_after = replay->last_packet_at;
}

void diagnose_event(struct capture_network *network, const struct core_event *event,
                    const char *sender)
{
    struct finding finding = finding_in(network, event->vlan, event->family, sender);

    finding.group = event->group;
    if (event->kind == EVENT_DISCARD && sender && network->replay->delivery.packet)
        check_discard(network->replay, finding, event);
    if (event->kind == EVENT_EXPIRE || event->kind == EVENT_QUERIER)
        check_timeout(network, finding, event);
    if (event->kind == EVENT_EXPIRE || event->kind == EVENT_LEAVE)
        json_object_del(network->last_words,
                        membership_key(event->vlan, event->port, event->group).text);
}
