// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Every reason for which a packet, a message or one record of a message is set aside.
 * The names appear in JSON and metrics, and the order is part of the pinned layout. */
#pragma once

/* X(constant, name, meaning) */
#define DISCARD_REASONS(X)                                                             \
    X(TRUNCATED, truncated, "the message is shorter than its headers say")             \
    X(BAD_IP_HEADER, bad_ip_header, "the IP header is not valid")                      \
    X(BAD_IP_CHECKSUM, bad_ip_checksum, "the IPv4 header checksum is wrong")           \
    X(BAD_CHECKSUM, bad_checksum, "the IGMP, MLD or PIM checksum is wrong")            \
    X(FRAGMENT, fragment, "the message is fragmented")                                 \
    X(BAD_LENGTH, bad_length, "the query has the length of no version")                \
    X(BAD_HOP_LIMIT, bad_hop_limit, "the MLD hop limit is not 1")                      \
    X(BAD_SOURCE, bad_source, "a source address is not of a valid kind")               \
    X(TOO_LONG, too_long, "the message is too long to snoop, and was passed on")       \
    X(TOO_MANY_TAGS, too_many_tags, "VLAN tags hide the frame from the port's rules")  \
    X(RATE_LIMIT, rate_limit, "the port is over its igmp-rate")                        \
    X(RING_FULL, ring_full, "the ring buffer had no room; the message was passed on")  \
    X(UNPAIRED, unpaired, "only one of XDP and TC saw the message")                    \
    X(QUERY_FORBIDDEN, query_forbidden, "a query came from a port with router: never") \
    X(SEND_DENIED, send_denied, "a send rule denies the flow")                         \
    X(RECEIVE_DENIED, receive_denied, "a receive rule denies the flow")                \
    X(NO_LISTENER, no_listener, "no port wants the flow that arrived here")            \
    X(NOT_MEMBER, not_member, "this port does not want the flow")                      \
    X(REPORT_WITHHELD, report_withheld, "reports go to router ports only")             \
    X(COPY_FAILED, copy_failed, "the fast path could not hand a copy to this port")    \
    X(PORT_BLOCKED, port_blocked, "the bridge or its firewall refused the message")    \
    X(UNKNOWN_TYPE, unknown_type, "the message type is unknown, and was passed on")    \
    X(UNKNOWN_RECORD, unknown_record, "the record type is unknown")                    \
    X(BAD_GROUP, bad_group, "the group is not a multicast address")                    \
    X(BAD_DESTINATION, bad_destination, "the message was sent to the wrong address")   \
    X(VERSION_REFUSED, version_refused, "accept-versions leaves the version out")      \
    X(NO_ROUTER_ALERT, no_router_alert, "a required Router Alert is missing")          \
    X(FOREIGN_SOURCE, foreign_source, "require-local-source is set")                   \
    X(SSM_ANY_SOURCE, ssm_any_source, "an any-source join in the SSM range")           \
    X(OLDER_HOST, older_host, "the group's compatibility mode ignores the record")     \
    X(JOIN_DENIED, join_denied, "a receive rule denies the join")                      \
    X(GROUP_LIMIT, group_limit, "the port is at max-groups")                           \
    X(SOURCE_LIMIT, source_limit, "the group is at max-sources")                       \
    X(TABLE_FULL, table_full, "the table is at max-entries")                           \
    X(NO_MEMORY, no_memory, "the agent is out of memory")                              \
    X(SEND_FAILED, send_failed, "the agent could not send its own message")            \
    X(TTL_EXPIRED, ttl_expired, "the proxy does not route a packet with a TTL of 1")   \
    X(TOO_BIG, too_big, "the routed packet is larger than this interface's MTU")       \
    X(SOURCE_REFUSED, source_refused, "the upstream's sources leave the sender out")   \
    X(NOT_ROUTABLE, not_routable, "the proxy may not route the joined flow from here") \
    X(UPSTREAM_REPORT, upstream_report, "the proxy ignores reports from upstream")

enum discard {
    DISCARD_NONE,
#define X(constant, name, meaning) DISCARD_##constant,
    DISCARD_REASONS(X)
#undef X
    DISCARD_COUNT
};
