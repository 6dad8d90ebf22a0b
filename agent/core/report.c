// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "core/report.h"

#include "core/admission.h"
#include "core/domain.h"
#include "core/proxy.h"
#include "core/specific_query.h"
#include "core/tracking.h"

#define LOOK_AHEAD 2U

/* A record as the policy leaves it. */
struct request {
    struct record record;
    bool mapped;
};

static bool is_any_source(const struct record *record)
{
    return record->type == RECORD_IS_EX || record->type == RECORD_TO_EX;
}

static bool asks_for_traffic(const struct record *record)
{
    return is_any_source(record) || (record->type != RECORD_BLOCK && record->source_count > 0);
}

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
    arrival->domain->core->ports[arrival->port].was_refused = true;
    discard(arrival, record, reason, rule);
}

/* An any-source join becomes a request for the mapped sources that it does not exclude. Returns
 * false for one that is to be ignored. */
static bool apply_ssm(const struct arrival *arrival, struct request *request)
{
    struct core *core = arrival->domain->core;
    struct record *record = &request->record;

    if (!is_any_source(record) && arrival->message->version == 3)
        return true;

    const struct ssm_mapping *mapping = policy_ssm_mapping(core->policy, &record->group);

    if (!mapping)
        return !policy_is_ssm(core->policy, &record->group);
    if (!is_any_source(record))
        return true;

    struct sorted_cursor excluded = {record->sources, record->source_count};
    size_t count = 0;

    for (size_t i = 0; i < mapping->source_count && count < ARRAY_SIZE(core->admitted); i++)
        if (!sorted_cursor_has(&excluded, &mapping->sources[i]))
            core->admitted[count++] = mapping->sources[i];
    *record = (struct record){RECORD_ALLOW, record->group, count, core->admitted};
    request->mapped = true;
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

    if (rules && is_any_source(record)) {
        const struct rule *rule = rules_deny_group(rules, &record->group);

        if (rule) {
            refuse(arrival, record, DISCARD_JOIN_DENIED, rule);
            return false;
        }
    }
    if (record->source_count > 0)
        screen_sources(arrival, record,
                       is_any_source(record) || record->type == RECORD_BLOCK ? NULL : rules);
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

        event.group = &membership->group->address;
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

/* Part of a change. Returns why some or all of the record was set aside. */
static enum discard apply_request(const struct arrival *arrival,
                                  const struct membership_change *change, struct request *request)
{
    const struct domain *domain = arrival->domain;
    struct membership *membership = change->membership;
    struct record *record = &request->record;
    struct transition_result transition;
    enum discard limit;

    if (!apply_compatibility(domain, membership, record))
        return DISCARD_OLDER_HOST;
    if (transition_apply(membership, record, refreshed_until(arrival, membership),
                         admission_of_sources(domain->core, membership,
                                              transition_staying(membership, record), &limit),
                         domain->core->scratch.merged, &transition) < 0)
        return DISCARD_NO_MEMORY;

    if (asks_for_traffic(record))
        membership->leaving = false;
    if (request->mapped)
        membership->mapped = true;
    if (arrival->message->version < 3 && arrival->message->kind == MESSAGE_REPORT)
        note_older_host(arrival, membership);
    tracking_record(membership, arrival, record, transition.orphaned_hosts);
    if (transition.query_sources != QUERY_NO_SOURCES)
        specific_query_start(change, record, &transition);
    return transition.cut_short ? limit : DISCARD_NONE;
}

static enum discard update_membership(const struct arrival *arrival, struct request *request)
{
    struct domain *domain = arrival->domain;
    struct core *core = domain->core;
    const struct record *record = &request->record;
    struct membership *membership =
        membership_find(core, domain->state.vlan, arrival->port, &record->group);
    size_t held = membership ? membership->source_count + membership_static_sources(membership) : 0;

    if (!membership && !asks_for_traffic(record))
        return DISCARD_NONE;
    if (membership_reserve(core, held + record->source_count) < 0)
        return DISCARD_NO_MEMORY;
    if (!membership) {
        enum discard reason = admission_of_group(core, arrival->port);

        if (reason != DISCARD_NONE)
            return reason;
        membership = membership_create(domain, arrival->port, &record->group);
        if (!membership)
            return DISCARD_NO_MEMORY;
    }

    struct membership_change change = membership_begin(domain, membership, arrival->now);

    change.reporter = &arrival->message->source;
    membership_expire(membership, arrival->now);

    enum discard reason = apply_request(arrival, &change, request);

    membership_commit(&change);
    return reason;
}

/* Returns whether the record may go on to the routers. */
static bool receive_record(const struct arrival *arrival, const struct record *record)
{
    struct request request = {.record = *record};

    if (record->type < RECORD_IS_IN || record->type > RECORD_BLOCK) {
        discard(arrival, record, DISCARD_UNKNOWN_RECORD, NULL);
        return false;
    }
    if (addr_family(&record->group) != arrival->message->family ||
        !addr_is_multicast(&record->group)) {
        discard(arrival, record, DISCARD_BAD_GROUP, NULL);
        return false;
    }
    if (addr_is_link_scope_group(&record->group))
        return true;
    if (!apply_ssm(arrival, &request)) {
        refuse(arrival, record, DISCARD_SSM_ANY_SOURCE, NULL);
        return false;
    }
    if (!apply_rules(arrival, &request.record))
        return false;

    enum discard reason = update_membership(arrival, &request);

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
    const struct group_table *groups = &arrival->domain->core->groups;
    unsigned vlan = arrival->domain->state.vlan;

    if (index + 2 * LOOK_AHEAD < message->record_count)
        group_table_prefetch_bucket(groups, vlan, &message->records[index + 2 * LOOK_AHEAD].group);
    if (index + LOOK_AHEAD < message->record_count)
        group_table_prefetch_group(groups, vlan, &message->records[index + LOOK_AHEAD].group);
}

void report_receive(const struct arrival *arrival)
{
    struct relay relay;
    bool proxied = arrival->domain->state.reports == REPORTS_PROXIED;

    relay.count = 0;
    for (size_t i = 0; i < arrival->message->record_count; i++) {
        look_ahead(arrival, i);
        if (receive_record(arrival, &arrival->message->records[i]) && proxied)
            proxy_relay_record(&relay, arrival, &arrival->message->records[i]);
    }
    proxy_relay_flush(&relay, arrival);
}
