// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* RFC 1112 appendix I, RFC 2236 section 6, and RFC 9776 sections 5 and 7.2. */
#include "network.h"

#define OTHER_SOURCES (1U << (NET_SOURCES - 1))

static unsigned mode_of(const struct network *network, const struct net_host *host)
{
    for (unsigned version = 1; version < host->version; version++)
        if (host->older_until[version] > network->now)
            return version;
    return host->version;
}

static void report(struct network *network, struct net_host *host, unsigned group,
                   enum record_type type, unsigned mask)
{
    struct addr sources[NET_SOURCES];
    struct record record = {(uint8_t)type, net_group(network, group),
                            net_source_list(network, mask, sources), sources};
    struct message message = rig_message(network->names, MESSAGE_REPORT, host->number);

    message.version = mode_of(network, host);
    message.record_count = 1;
    message.records = &record;
    if (message.version < 3 && !host->groups[group].wanted)
        message.kind = MESSAGE_LEAVE;
    host->groups[group].reported_last = true;
    net_send(network, host, host->number, host->place, &message);
}

static unsigned listed(unsigned wanted)
{
    return wanted & OTHER_SOURCES ? NET_ALL_SOURCES & ~wanted : wanted;
}

void net_host_listen(struct network *network, struct net_host *host, unsigned group,
                     unsigned wanted)
{
    struct interest *interest = &host->groups[group];
    unsigned before = interest->wanted, mode = mode_of(network, host);

    interest->wanted = wanted;
    if (mode < 3) {
        if (wanted ? !before : before && mode == 2 && interest->reported_last)
            report(network, host, group, RECORD_IS_EX, 0);
    } else if ((before ^ wanted) & OTHER_SOURCES) {
        report(network, host, group, wanted & OTHER_SOURCES ? RECORD_TO_EX : RECORD_TO_IN,
               listed(wanted));
    } else {
        if (wanted & ~before)
            report(network, host, group, RECORD_ALLOW, wanted & ~before);
        if (before & ~wanted)
            report(network, host, group, RECORD_BLOCK, before & ~wanted);
    }
}

static void schedule(struct interest *interest, msec_t due, unsigned queried)
{
    bool whole = !queried || (interest->answer_at && !interest->queried);

    interest->queried = whole ? 0 : queried | (interest->answer_at ? interest->queried : 0);
    if (!interest->answer_at || due < interest->answer_at)
        interest->answer_at = due;
}

static void hear_query(struct network *network, struct net_host *host,
                       const struct message *message)
{
    const struct query *query = &message->query;
    unsigned asked = net_group_number(network, &query->group);

    if (host->quirk == QUIRK_NEVER_ANSWERS ||
        host->quirk == (net_has_no_address(network, message) ? QUIRK_NEEDS_ADDRESS
                                                             : QUIRK_FILTERS_ADDRESSES) ||
        (host->version == 1 && !addr_is_all_systems(&message->destination)))
        return;
    if (message->version < 3 && asked == NET_GROUPS)
        host->older_until[message->version] =
            network->now + 2 * NET_QUERY_INTERVAL + 10 * query->max_response;

    unsigned mode = mode_of(network, host);
    unsigned limit = (unsigned)(mode == 1 ? NET_RESPONSE : query->max_response);

    if (mode == 3 && asked == NET_GROUPS) {
        msec_t due = network->now + 1 + net_roll(network, limit);

        if (!host->general_at || due < host->general_at)
            host->general_at = due;
        return;
    }
    for (unsigned group = 0; group < NET_GROUPS; group++)
        if (host->groups[group].wanted && (mode == 1 || asked == NET_GROUPS || asked == group))
            schedule(&host->groups[group], network->now + 1 + net_roll(network, limit),
                     mode == 3 ? net_source_mask(network, query->sources, query->source_count) : 0);
}

void net_host_receive(struct network *network, struct net_host *host, const struct frame *frame,
                      const struct message *message)
{
    unsigned group = net_group_number(network, &message->destination);

    if ((message->to_one_station && frame->to[5] != host->number) ||
        !(addr_is_all_systems(&message->destination) ||
          (group < NET_GROUPS && host->groups[group].wanted)))
        return;
    if (message->kind == MESSAGE_QUERY) {
        hear_query(network, host, message);
    } else if (message->kind == MESSAGE_REPORT && mode_of(network, host) < 3 &&
               (host->version > 1 || message->version == 1)) {
        host->groups[group].answer_at = 0;
        host->groups[group].reported_last = false;
    }
}

msec_t net_host_advance(struct network *network, struct net_host *host)
{
    bool general = host->general_at && host->general_at <= network->now;
    msec_t next;

    if (general)
        host->general_at = 0;
    next = host->general_at ? host->general_at : MSEC_NEVER;
    for (unsigned group = 0; group < NET_GROUPS; group++) {
        struct interest *interest = &host->groups[group];
        bool due = interest->answer_at && interest->answer_at <= network->now;

        if (interest->wanted && (general || (due && !interest->queried)))
            report(network, host, group,
                   interest->wanted & OTHER_SOURCES ? RECORD_IS_EX : RECORD_IS_IN,
                   listed(interest->wanted));
        else if (due && (interest->wanted & interest->queried))
            report(network, host, group, RECORD_IS_IN, interest->wanted & interest->queried);
        if (due)
            interest->answer_at = 0;
        if (interest->answer_at && interest->answer_at < next)
            next = interest->answer_at;
    }
    return next;
}
