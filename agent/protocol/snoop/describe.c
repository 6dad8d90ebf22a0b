// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The core's events and causes in words. */
#include <stdarg.h>

#include "base/discard_text.h"
#include "protocol/snoop/inspect.h"

#define SOURCES_SPELLED_OUT 4U

struct sentence {
    char *end;
    size_t room;
};

const char *flood_cause_name(enum flood_cause cause)
{
    static const char *const names[] = {
        [FLOOD_NONE] = "none",
        [FLOOD_NO_QUERIER] = "no_querier",
        [FLOOD_LEARNING] = "learning",
        [FLOOD_TOPOLOGY] = "topology_change",
        [FLOOD_TABLE_BEHIND] = "datapath",
        [FLOOD_HOSTS_UNREACHED] = "datapath",
    };

    return cause < ARRAY_SIZE(names) ? names[cause] : "unknown";
}

const char *flood_cause_meaning(enum flood_cause cause)
{
    static const char *const meanings[] = {
        [FLOOD_NONE] = "a querier keeps the memberships fresh",
        [FLOOD_NO_QUERIER] = "no querier is known, so memberships would run out",
        [FLOOD_LEARNING] = "hosts are still answering the querier's first query",
        [FLOOD_TOPOLOGY] = "the spanning tree changed, and hosts and routers may have moved",
        [FLOOD_TABLE_BEHIND] = "a write to the flow table failed, and is being retried",
        [FLOOD_HOSTS_UNREACHED] =
            "hosts are behind more inner VLAN tags than our queries can carry",
    };

    return cause < ARRAY_SIZE(meanings) ? meanings[cause] : "the cause is unknown";
}

const char *router_evidence_name(enum router_evidence evidence)
{
    static const char *const names[ROUTER_EVIDENCE_COUNT] = {
        [ROUTER_BY_QUERY] = "query",       [ROUTER_BY_PIM] = "pim",
        [ROUTER_BY_DVMRP] = "dvmrp",       [ROUTER_BY_ADVERTISEMENT] = "advertisement",
        [ROUTER_BY_POLICY] = "policy",     [ROUTER_BY_SYSTEM] = "system",
        [ROUTER_BY_ADOPTION] = "adoption",
    };

    return evidence < ARRAY_SIZE(names) ? names[evidence] : "unknown";
}

const char *core_event_name(enum core_event_kind kind)
{
    static const char *const names[] = {
        [EVENT_JOIN] = "join",
        [EVENT_CHANGE] = "change",
        [EVENT_LEAVE] = "leave",
        [EVENT_EXPIRE] = "expire",
        [EVENT_DISCARD] = "discard",
        [EVENT_QUERIER] = "querier",
        [EVENT_ROUTER_ADDED] = "router_added",
        [EVENT_ROUTER_REMOVED] = "router_removed",
        [EVENT_FILTERING] = "filtering",
        [EVENT_FLOODING] = "flooding",
        [EVENT_OLDER_QUERIER] = "older_querier",
        [EVENT_NEWER_QUERIER] = "newer_querier",
        [EVENT_OLDER_HOST] = "older_host",
        [EVENT_NO_ADDRESS] = "no_address",
    };

    return kind < ARRAY_SIZE(names) ? names[kind] : "unknown";
}

PRINTF_LIKE(2, 3) static void say(struct sentence *sentence, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);

    int length = vsnprintf(sentence->end, sentence->room, format, arguments);

    va_end(arguments);
    if (length < 0 || sentence->room == 0)
        return;

    size_t used = (size_t)length < sentence->room ? (size_t)length : sentence->room - 1;

    sentence->end += used;
    sentence->room -= used;
}

static void say_address(struct sentence *sentence, const char *before, const struct addr *address)
{
    if (address)
        say(sentence, "%s%s", before, addr_text(address).text);
}

static const char *protocol_name(const struct core_event *event)
{
    return event->family == FAMILY_IPV4 ? "IGMP" : "MLD";
}

static void say_version(struct sentence *sentence, const char *before,
                        const struct core_event *event)
{
    say(sentence, "%s%sv%u", before, protocol_name(event),
        event->family == FAMILY_IPV4 ? event->version : event->version - 1);
}

static void say_filter(struct sentence *sentence, const struct filter *filter)
{
    if (!filter)
        return;
    say(sentence, " from");
    if (filter->mode == FILTER_EXCLUDE)
        say(sentence, " any source%s", filter->count > 0 ? " but" : "");
    for (size_t i = 0; i < filter->count && i < SOURCES_SPELLED_OUT; i++)
        say_address(sentence, i == 0 ? " " : ", ", &filter->sources[i]);
    if (filter->count > SOURCES_SPELLED_OUT)
        say(sentence, " and %zu more", filter->count - SOURCES_SPELLED_OUT);
}

static void say_membership(struct sentence *sentence, const char *verb,
                           const struct core_event *event)
{
    say_address(sentence, verb, event->group);
    say_filter(sentence, event->filter);
    say_address(sentence, ", reported by ", event->address);
}

static void say_discard(struct sentence *sentence, const struct core_event *event)
{
    say(sentence, "set aside a %s", event->group ? "record" : "message");
    say_address(sentence, " for ", event->group);
    say_address(sentence, " from ", event->address);
    say(sentence, ": %s", discard_meaning(event->reason));
    if (event->rule_line)
        say(sentence, " (line %u)", event->rule_line);
}

static void say_querier(struct sentence *sentence, const struct core_event *event)
{
    if (!event->address) {
        say(sentence, "there is no %s querier", protocol_name(event));
        return;
    }
    say_version(sentence, "the ", event);
    say(sentence, " querier is %s", event->port == PORT_COUNT ? "this switch, " : "");
    say_address(sentence, "", event->address);
}

static void say_other_version(struct sentence *sentence, const char *how,
                              const struct core_event *event)
{
    say_version(sentence, "a general query in ", event);
    say_address(sentence, " from ", event->address);
    say(sentence, " is %s than querier.version; all queriers of a link should use one version",
        how);
}

void core_event_describe(const struct core_event *event, char *text, size_t size)
{
    struct sentence sentence = {text, size};

    if (size > 0)
        text[0] = '\0';
    switch (event->kind) {
    case EVENT_JOIN:
        say_membership(&sentence, "joined ", event);
        break;
    case EVENT_CHANGE:
        say_membership(&sentence, "now wants ", event);
        break;
    case EVENT_LEAVE:
        say_membership(&sentence, "left ", event);
        break;
    case EVENT_EXPIRE:
        say_address(&sentence, "nobody answered for ", event->group);
        say(&sentence, ", so it expired");
        break;
    case EVENT_DISCARD:
        say_discard(&sentence, event);
        break;
    case EVENT_QUERIER:
        say_querier(&sentence, event);
        break;
    case EVENT_ROUTER_ADDED:
        say(&sentence, "is now a router port for %s", protocol_name(event));
        say_address(&sentence, ", having heard ", event->address);
        break;
    case EVENT_ROUTER_REMOVED:
        say(&sentence, "is no longer a router port for %s", protocol_name(event));
        break;
    case EVENT_FILTERING:
        say(&sentence, "filtering %s multicast", family_name(event->family));
        break;
    case EVENT_FLOODING:
        say(&sentence, "flooding %s multicast: %s", family_name(event->family),
            flood_cause_meaning(event->flood));
        break;
    case EVENT_OLDER_QUERIER:
    case EVENT_NEWER_QUERIER:
        say_other_version(&sentence, event->kind == EVENT_OLDER_QUERIER ? "older" : "newer", event);
        break;
    case EVENT_OLDER_HOST:
        say_address(&sentence, "", event->group);
        say_version(&sentence, " falls back to ", event);
        say_address(&sentence, " for ", event->address);
        break;
    case EVENT_NO_ADDRESS:
        say(&sentence, "querying from %s, which some devices ignore; set querier.address",
            event->family == FAMILY_IPV4 ? "0.0.0.0" : "no address of our own");
        break;
    }
}
