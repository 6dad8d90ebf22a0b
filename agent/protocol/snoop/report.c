// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/report.h"

#include "protocol/router/tracking.h"
#include "protocol/snoop/domain.h"
#include "protocol/snoop/follower.h"
#include "protocol/snoop/leave.h"
#include "protocol/snoop/probe.h"
#include "protocol/snoop/proxy_reporting.h"
#include "protocol/snoop/relay.h"

#define LOOK_AHEAD 2U

/* A record as the policy leaves it. */
struct screened_record {
    struct record record;
    uint8_t type_as_sent;
    bool mapped;
};

static void discard(const struct arrival *arrival, const struct record *record, enum discard reason,
                    const struct rule *rule)
{
    const struct domain *domain = arrival->domain;
    struct core_event event = domain_event(domain, EVENT_DISCARD, arrival->port);

    event.group = &record->group;
    event.address = &arrival->message->source;
    event.reason = reason;
    event.rule_line = rule ? rule->line : 0;
    core_emit(domain->core, &event);
}

static void refuse(const struct arrival *arrival, const struct record *record, enum discard reason,
                   const struct rule *rule)
{
    port_set_put(&arrival->domain->core->refused, arrival->port, true);
    discard(arrival, record, reason, rule);
}

/* After an older query, a host that wants one source can only report the group (RFC 4604 section
 * 2.2.3). Ignoring that would cut its stream. */
static bool cannot_name_sources(const struct arrival *arrival, const struct addr *group)
{
    const struct domain *domain = arrival->domain;

    return arrival->message->version < 3 &&
           (domain->state.older_ssm ||
            (arrival->now < domain->slow_older_hosts_until &&
             membership_find(&domain->core->table, domain->state.vlan, arrival->port, group)));
}

/* An any-source join becomes a request for the mapped sources that it does not exclude. Returns
 * false for one that is to be ignored. */
static bool apply_ssm(const struct arrival *arrival, struct screened_record *screened)
{
    struct core *core = arrival->domain->core;
    struct record *record = &screened->record;

    if (!record_is_any_source(record) && arrival->message->version == 3)
        return true;

    const struct ssm_mapping *mapping = policy_ssm_mapping(core->policy, &record->group);

    if (!mapping)
        return !policy_is_ssm(core->policy, &record->group) ||
               cannot_name_sources(arrival, &record->group);
    if (!record_is_any_source(record))
        return true;

    struct sorted_cursor excluded = {record->sources, record->source_count};
    size_t count = 0;

    for (size_t i = 0; i < mapping->source_count && count < ARRAY_SIZE(core->admitted); i++)
        if (!sorted_cursor_has(&excluded, &mapping->sources[i]))
            core->admitted[count++] = mapping->sources[i];
    *record = (struct record){RECORD_ALLOW, record->group, count, core->admitted};
    screened->mapped = true;
    port_set_put(&core->refused, arrival->port, true); /* the sources that are not mapped */
    return true;
}

static bool can_send(enum family family, const struct addr *source)
{
    const uint8_t *wire = source->bytes + 12;

    if (addr_family(source) != family)
        return false;
    if (family == FAMILY_IPV4)
        return (wire[0] & 0xf0) != 0xe0 && (wire[0] | wire[1] | wire[2] | wire[3]) != 0;
    return !addr_is_multicast(source) && !addr_is_unspecified(source);
}

/* Takes out addresses that no packet comes from and, of wanted sources, those that `rules` deny.
 * An any-source join stays one: the same rules hold for the data. */
static void screen_sources(const struct arrival *arrival, struct record *record,
                           const struct rule_list *rules)
{
    struct core *core = arrival->domain->core;
    const struct rule *denial = NULL;
    bool invalid = false;
    size_t count = 0;

    for (size_t i = 0; i < record->source_count && count < ARRAY_SIZE(core->admitted); i++) {
        const struct addr *source = &record->sources[i];
        const struct rule *rule = rules ? rules_match(rules, source, &record->group) : NULL;

        if (!can_send(arrival->message->family, source))
            invalid = true;
        else if (rule && rule->deny)
            denial = denial ? denial : rule;
        else
            core->admitted[count++] = *source;
    }
    record->sources = core->admitted;
    record->source_count = count;
    if (invalid)
        discard(arrival, record, DISCARD_BAD_SOURCE, NULL);
    if (denial)
        refuse(arrival, record, DISCARD_JOIN_DENIED, denial);
}

static bool apply_rules(const struct arrival *arrival, struct record *record)
{
    const struct rule_list *rules =
        arrival->domain->core->ports[arrival->port].config.policy.receive;

    if (rules && record_is_any_source(record)) {
        const struct rule *rule = rules_deny_group(rules, &record->group);

        if (rule) {
            refuse(arrival, record, DISCARD_JOIN_DENIED, rule);
            return false;
        }
    }
    if (record->source_count > 0)
        screen_sources(arrival, record,
                       record_is_any_source(record) || record->type == RECORD_BLOCK ? NULL : rules);
    return true;
}

/* Section 7.3.2. Returns false for a record that the group's mode ignores. A version 2 leave counts
 * in any mode, since we may not have seen the report before it. */
static bool apply_compatibility(const struct domain *domain, const struct membership *membership,
                                struct record *record)
{
    unsigned version = membership_version(membership);

    if (record->type == RECORD_TO_IN)
        return version > 1 && (domain->state.querier.version > 1 || record->source_count > 0);
    /* A mapped version 2 host holds sources like any other, and answers when they are queried. */
    if (record->type == RECORD_BLOCK)
        return version == 3 || (version == 2 && membership->mapped);
    if (record->type == RECORD_TO_EX && version < 3)
        record->source_count = 0;
    return true;
}

static void note_older_host(const struct arrival *arrival, struct membership *membership)
{
    const struct domain *domain = arrival->domain;
    unsigned version = arrival->message->version;
    msec_t until = arrival->now + domain->timers.older_host_present_interval;

    if (version < membership_version(membership)) {
        struct core_event event = domain_event(domain, EVENT_OLDER_HOST, arrival->port);

        event.group = &membership->group->node.address;
        event.address = &arrival->message->source;
        event.version = version;
        core_emit(domain->core, &event);
    }
    if (version == 1)
        membership->v1_host_present = until + domain->timers.v1_grace;
    else
        membership->v2_host_present = until;
}

static msec_t refreshed_until(const struct arrival *arrival, const struct membership *membership)
{
    const struct timers *timers = &arrival->domain->timers;
    bool has_v1_host = arrival->message->version == 1 || membership_version(membership) == 1;

    return arrival->now + timers->group_membership_interval + (has_v1_host ? timers->v1_grace : 0);
}

static size_t free_entries(const struct arrival *arrival)
{
    const struct core *core = arrival->domain->core;

    return membership_free_entries(&core->table, &core->ports[arrival->port].memberships,
                                   core->policy->datapath.max_entries, core->port_count);
}

static const struct membership *charged_membership(const struct domain *domain,
                                                   const struct addr *group)
{
    return membership_find(&domain->core->charged.follower->table, domain->state.vlan,
                           domain->core->charged.port, group);
}

/* Whether max-groups allows the record. `membership` is the port's, or NULL. */
static bool admit_group(const struct arrival *arrival, const struct membership *membership,
                        const struct record *record)
{
    struct core *core = arrival->domain->core;
    const struct port *port = &core->ports[arrival->port];
    size_t limit = port->config.policy.max_groups, pending = 0;

    if (!record_asks_for_traffic(record))
        return true;
    if (core->charged.follower) {
        port = &core->charged.follower->ports[core->charged.port];
        membership = charged_membership(arrival->domain, &record->group);
        pending = membership ? 0 : core->charged.new_groups++;
    }
    return membership || left_of(port->memberships.count, port->statics.count) + pending < limit;
}

/* How many sources max-sources lets the record add to the port's membership. */
static size_t source_room(const struct arrival *arrival, const struct membership *membership,
                          const struct record *record)
{
    const struct core *core = arrival->domain->core;
    size_t limit = core->ports[arrival->port].config.policy.max_sources, paid_for = 0;
    const struct membership *charged =
        core->charged.follower ? charged_membership(arrival->domain, &record->group) : membership;

    if (!charged)
        return limit;
    /* A record from behind another port of the follower may have deleted them here. */
    for (size_t i = 0; charged != membership && i < record->source_count; i++)
        paid_for += membership_source(charged, &record->sources[i]) &&
                    !membership_source(membership, &record->sources[i]);
    return left_of(limit, transition_staying(charged, record)) + paid_for;
}

/* The limits refuse what is new and never evict. Part of a change. Returns why some or all of the
 * record was set aside. */
static enum discard apply_record(const struct arrival *arrival,
                                 const struct membership_change *change,
                                 struct screened_record *screened)
{
    const struct domain *domain = arrival->domain;
    struct membership *membership = change->membership;
    struct record *record = &screened->record;
    struct transition_result transition;
    msec_t refreshed = refreshed_until(arrival, membership);
    bool is_answer = probe_is_answer(arrival, membership, screened->type_as_sent, refreshed);

    if (!apply_compatibility(domain, membership, record))
        return DISCARD_OLDER_HOST;

    /* Sources that go make no room in the table: their entries outlast the writing of the new. */
    size_t by_table = free_entries(arrival);
    size_t by_port = source_room(arrival, membership, record);
    enum discard limit = by_table < by_port ? DISCARD_TABLE_FULL : DISCARD_SOURCE_LIMIT;

    if (transition_apply(membership, record, refreshed, by_table < by_port ? by_table : by_port,
                         domain->core->table.scratch.merged, &transition) < 0)
        return DISCARD_NO_MEMORY;

    probe_note_refresh(membership, refreshed, is_answer);
    if (is_answer)
        expiries_hear_answer(&domain->core->ports[arrival->port].expiries, &record->group);
    if (record_asks_for_traffic(record))
        membership->leaving = false;
    if (screened->mapped)
        membership->mapped = true;
    if (arrival->message->version < 3 && arrival->message->kind == MESSAGE_REPORT) {
        note_older_host(arrival, membership);
        if (domain->state.reports == REPORTS_SPREAD && proxy_leaves_to_hosts(domain, arrival->port))
            relay_older_report(change, arrival->message);
    }
    tracking_record(membership, arrival->message, record,
                    arrival->now + domain->timers.group_membership_interval,
                    transition.orphaned_hosts);
    if (transition.query_sources != QUERY_NO_SOURCES)
        leave_start(change, record, &transition);
    return transition.cut_short ? limit : DISCARD_NONE;
}

static enum discard update_membership(const struct arrival *arrival,
                                      struct screened_record *screened)
{
    struct domain *domain = arrival->domain;
    struct core *core = domain->core;
    const struct record *record = &screened->record;
    struct membership *membership =
        membership_find(&core->table, domain->state.vlan, arrival->port, &record->group);

    if (!admit_group(arrival, membership, record))
        return DISCARD_GROUP_LIMIT;
    if (membership)
        follower_renew_unanswered(domain, membership, arrival->now);
    else if (!record_asks_for_traffic(record))
        return DISCARD_NONE;
    else if (free_entries(arrival) == 0)
        return DISCARD_TABLE_FULL;
    membership =
        membership_prepare(domain, membership, arrival->port, &record->group, record->source_count);
    if (!membership)
        return DISCARD_NO_MEMORY;

    struct membership_change change = membership_begin(domain, membership, arrival->now);

    change.reporter = &arrival->message->source;
    probe_keep_unanswered(&change);
    membership_expire(membership, arrival->now);

    enum discard reason = apply_record(arrival, &change, screened);

    membership_commit(&change);
    return reason;
}

/* Returns whether the record may go on to the routers. */
static bool receive_record(const struct arrival *arrival, const struct record *record)
{
    struct screened_record screened = {.record = *record, .type_as_sent = record->type};

    if (record->type < RECORD_IS_IN || record->type > RECORD_BLOCK) {
        discard(arrival, record, DISCARD_UNKNOWN_RECORD, NULL);
        return false;
    }
    if (addr_family(&record->group) != arrival->message->family ||
        !addr_is_multicast(&record->group)) {
        discard(arrival, record, DISCARD_BAD_GROUP, NULL);
        return false;
    }
    if (policy_always_floods(arrival->domain->core->policy, &record->group))
        return true;
    if (!apply_ssm(arrival, &screened)) {
        refuse(arrival, record, DISCARD_SSM_ANY_SOURCE, NULL);
        return false;
    }
    if (!apply_rules(arrival, &screened.record))
        return false;

    enum discard reason = update_membership(arrival, &screened);

    if (reason == DISCARD_OLDER_HOST)
        discard(arrival, record, reason, NULL);
    else if (reason != DISCARD_NONE)
        refuse(arrival, record, reason, NULL);
    return true;
}

/* In a large table, waiting for memory is most of a record's cost. */
static void look_ahead(const struct arrival *arrival, size_t index)
{
    const struct message *message = arrival->message;
    const struct group_table *groups = &arrival->domain->core->table.groups;
    unsigned vlan = arrival->domain->state.vlan;

    if (index + 2 * LOOK_AHEAD < message->record_count)
        group_table_prefetch_bucket(groups, vlan, &message->records[index + 2 * LOOK_AHEAD].group);
    if (index + LOOK_AHEAD < message->record_count)
        group_table_prefetch_group(groups, vlan, &message->records[index + LOOK_AHEAD].group);
}

void report_receive(const struct arrival *arrival)
{
    struct relay relay;
    const struct domain_state *state = &arrival->domain->state;
    bool stops_here = state->reports == REPORTS_PROXIED ||
                      (arrival->port == PORT_LOCAL && state->speaks_for_local);

    relay.count = 0;
    for (size_t i = 0; i < arrival->message->record_count; i++) {
        look_ahead(arrival, i);
        if (receive_record(arrival, &arrival->message->records[i]) && stops_here)
            relay_record(&relay, arrival, &arrival->message->records[i]);
    }
    relay_flush(&relay, arrival);
}
