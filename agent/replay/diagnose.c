// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Turns messages and the core's events into findings. */
#include <inttypes.h>
#include <sys/param.h>

#include "replay/state.h"

#define NOTE(replay, finding, ...) \
    ((replay)->out_of_memory |= !findings_add((replay)->findings, finding, __VA_ARGS__))

static const char *protocol_name(enum family family, unsigned version)
{
    static const char *const names[FAMILY_COUNT][4] = {
        [FAMILY_IPV4] = {"IGMP", "IGMPv1", "IGMPv2", "IGMPv3"},
        [FAMILY_IPV6] = {"MLD", "MLDv1", "MLDv1", "MLDv2"},
    };

    return names[family][version];
}

static struct finding in_domain(const struct replay *replay, const char *kind, unsigned vlan,
                                enum family family, const char *sender)
{
    return (struct finding){kind, replay->now, true, vlan, family, sender, NULL};
}

static struct querier_state querier_of(const struct replay *replay, unsigned vlan,
                                       enum family family)
{
    struct domain_state domain;

    return core_domain(replay->core, vlan, family, &domain) ? domain.querier
                                                            : (struct querier_state){0};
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

/* A router may query once before it hears a better one. It competes if it then goes on. */
static void check_general_query(struct replay *replay, struct history *history,
                                struct finding *finding, const struct message *message)
{
    const struct vlan_policy *policy = policy_for_vlan(&replay->policy, finding->vlan);
    struct querier_state elected = querier_of(replay, finding->vlan, message->family);
    msec_t previous = remember_querier(history, &message->source, replay->now);
    msec_t interval = MAX(message->query.interval, policy->timers.query_interval);

    if (!history->has_general_query && history->first_report &&
        replay->now - history->first_report >
            2 * interval + policy->timers.query_response_interval &&
        replay->clock_jumped_at < history->first_report) {
        struct finding late = in_domain(replay, "no_querier", finding->vlan, message->family, NULL);

        late.time = history->first_report;
        NOTE(replay, &late,
             "No querier: hosts report, but the first %s General Query came only %" PRIu64
             " s later. Meanwhile a snooping switch floods or cuts streams.",
             protocol_name(message->family, 0), (replay->now - late.time) / MSEC_PER_SECOND);
    }
    history->has_general_query = true;
    if (addr_equal(&elected.address, &message->source)) {
        history->elected = message->source;
        history->elected_last_query = replay->now;
    } else if (elected.role == ROLE_OTHER && !addr_is_unspecified(&message->source) && previous &&
               previous < history->elected_last_query && replay->now - previous <= 2 * interval) {
        finding->kind = "competing_queriers";
        NOTE(replay, finding,
             "%s keeps querying although %s won the election. It does not hear the winner, or is "
             "set to ignore it, and switches may disagree on where the router is.",
             addr_text(&message->source).text, addr_text(&elected.address).text);
    }
    if (message->version < MAX(policy->querier.version, history->newest_host_version)) {
        finding->kind = "version_downgrade";
        NOTE(replay, finding,
             "%s queries in %s. Every host that hears it falls back to that version, and can no "
             "longer ask for particular sources.",
             addr_text(&message->source).text, protocol_name(message->family, message->version));
    }
}

static void check_report(struct replay *replay, struct history *history, struct finding *finding,
                         const struct message *message)
{
    struct querier_state querier = querier_of(replay, finding->vlan, message->family);
    unsigned expected = querier.role == ROLE_OTHER ? querier.version : history->newest_host_version;

    if (!history->first_report)
        history->first_report = replay->now;
    history->newest_host_version = MAX(history->newest_host_version, message->version);
    if (message->version >= MIN(expected, 3))
        return;
    finding->kind = "version_downgrade";
    finding->group = &message->records[0].group;
    NOTE(replay, finding,
         "%s reports %s in %s on an %s network. Routers then treat the whole group in the older "
         "version, which cannot block sources.",
         addr_text(&message->source).text, addr_text(finding->group).text,
         protocol_name(message->family, message->version),
         protocol_name(message->family, expected));
}

void diagnose_message(struct replay *replay, unsigned vlan, unsigned port,
                      const struct message *message)
{
    struct history **history = &replay->histories[vlan][message->family];
    struct finding finding =
        in_domain(replay, NULL, vlan, message->family, senders_name(&replay->senders, port));

    if (!*history)
        *history = calloc(1, sizeof(**history));
    if (!*history) {
        replay->out_of_memory = true;
    } else if (message->kind == MESSAGE_QUERY && addr_is_unspecified(&message->query.group)) {
        check_general_query(replay, *history, &finding, message);
    } else if (message->kind == MESSAGE_REPORT) {
        replay->senders.at[port].version = message->version;
        check_report(replay, *history, &finding, message);
    }
}

/* Before version 3, a host that hears another's report keeps quiet. */
static bool may_be_suppressed(const struct replay *replay, const struct core_event *event)
{
    const struct core_group *group = core_find_group(replay->core, event->vlan, event->group);
    struct group_ports ports;

    if (!group || replay->senders.at[event->port].version == 3)
        return false;
    core_group_ports(group, &ports);
    port_set_put(&ports.members, event->port, false);
    return !port_set_is_empty(&ports.members);
}

static void check_discard(struct replay *replay, struct finding *finding,
                          const struct core_event *event)
{
    if (event->reason == DISCARD_SSM_ANY_SOURCE && event->group) {
        finding->kind = "ssm_any_source";
        NOTE(replay, finding,
             "%s asks for %s from any source, which routers ignore in the source-specific range. "
             "It has to name a source (%s), or ssm.map has to name one for it.",
             finding->port, addr_text(event->group).text, protocol_name(event->family, 3));
    } else if (event->reason == DISCARD_BAD_CHECKSUM || event->reason == DISCARD_BAD_IP_CHECKSUM) {
        finding->kind = "bad_checksum";
        NOTE(replay, finding,
             "%s sends messages with a bad checksum, which were ignored. If the capture was taken "
             "on that machine, checksum offload may explain them, and they were right on the wire.",
             finding->port);
    }
}

void diagnose_event(struct replay *replay, const struct core_event *event, const char *sender)
{
    struct finding finding = in_domain(replay, NULL, event->vlan, event->family, sender);
    const struct history *history = replay->histories[event->vlan][event->family];

    finding.group = event->group;
    if (event->kind == EVENT_DISCARD && sender)
        check_discard(replay, &finding, event);
    /* What runs out in a gap of the capture says nothing about the network. */
    if (replay->in_clock_jump || !history ||
        (event->kind != EVENT_EXPIRE && event->kind != EVENT_QUERIER))
        return;

    bool has_querier = querier_of(replay, event->vlan, event->family).role == ROLE_OTHER;

    if (event->kind == EVENT_QUERIER && !has_querier) {
        finding.kind = "querier_lost";
        finding.port = NULL;
        NOTE(replay, &finding,
             "The querier %s fell silent and nobody took over. Hosts stop reporting, and a "
             "snooping switch then floods or cuts their streams.",
             addr_text(&history->elected).text);
    } else if (event->kind == EVENT_EXPIRE && has_querier && sender &&
               !may_be_suppressed(replay, event)) {
        finding.kind = "host_stopped_answering";
        NOTE(replay, &finding,
             "%s stopped answering queries for %s without leaving it. The host is gone, or the "
             "queries or its reports are lost on the way.",
             sender, addr_text(event->group).text);
    }
}

void diagnose_clock_jump(struct replay *replay, int64_t jump)
{
    struct finding finding = {.kind = jump < 0 ? "clock_back" : "clock_forward",
                              .time = replay->now};

    replay->clock_jumped_at = replay->now;
    NOTE(replay, &finding,
         "The capture's clock jumps %s by %" PRId64 " s before packet %" PRIu64 ". %s",
         jump < 0 ? "back" : "forward", imaxabs(jump) / MSEC_PER_SECOND, replay->counters.packets,
         jump < 0 ? "The replay goes on as if no time had passed."
                  : "Timers ran on through the gap, and what ran out in it is no finding.");
}

static void check_querier_seen(struct replay *replay, unsigned vlan, enum family family)
{
    const struct history *history = replay->histories[vlan][family];
    struct finding finding = in_domain(replay, "no_querier", vlan, family, NULL);
    msec_t interval = policy_for_vlan(&replay->policy, vlan)->timers.query_interval;
    msec_t duration = replay->now - CAPTURE_EPOCH;

    if (!history || history->has_general_query || !history->first_report)
        return;
    finding.time = history->first_report;
    NOTE(replay, &finding,
         "No querier: hosts report, but no %s General Query came in %" PRIu64 " s. %s",
         protocol_name(family, 0), duration / MSEC_PER_SECOND,
         duration < interval
             ? "That is less than a query interval, so capture for longer to be sure."
             : "Without one, memberships run out and a snooping switch floods or cuts streams.");
}

void diagnose_end(struct replay *replay, const char *damage)
{
    const struct replay_counters *counters = &replay->counters;
    struct finding finding = {.time = replay->now};

    for (unsigned vlan = 0; vlan < VLAN_COUNT; vlan++)
        for (enum family family = 0; family < FAMILY_COUNT; family++)
            check_querier_seen(replay, vlan, family);
    finding.kind = "short_snap_length";
    if (counters->skipped_snap_length > 0)
        NOTE(replay, &finding,
             "Packets skipped because the snap length cut them short: %" PRIu64
             ". Capture whole packets (tcpdump -s 0).",
             counters->skipped_snap_length);
    finding.kind = "too_many_senders";
    if (counters->skipped_senders > 0)
        NOTE(replay, &finding,
             "Messages skipped because replay follows %d senders at a time: %" PRIu64
             ". Filter the capture by VLAN or by sender.",
             SENDER_MAX_HOSTS, counters->skipped_senders);
    finding.kind = "damaged_file";
    if (damage)
        NOTE(replay, &finding,
             "The file is cut off or damaged after packet %" PRIu64
             ", and the rest was skipped: %s.",
             counters->packets, damage);
}
