// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the routed proxy (RFC 4605) adds to the maps. It has no table of groups: a stream goes to a
 * downstream interface if that interface's own `flows` has a listener for it. */
#pragma once

#include <linux/types.h>

#include "protocol.h"

#define ROUTE_LINKS 32
#define ROUTE_UPSTREAMS 32
#define ROUTE_PREFIXES 1024
#define ROUTE_SUBNETS 8
#define HOME_PREFIX_BITS 16
#define SITE_SCOPE 5

enum proxy_role {
    PROXY_NONE,
    PROXY_UPSTREAM,
    PROXY_DOWNSTREAM
};

struct route_prefix {
    __u64 halves[2]; /* as in a union packet_address */
    __u8 length;
    __u8 family;
    __u8 upstream; /* for groups: the entry that serves them */
};

/* The end of `state`: how streams enter and leave by this interface. */
struct route_link {
    __u8 role; /* enum proxy_role */
    __u8 lost_election[FAMILY_COUNT];
    __u8 port;  /* where its discards are counted */
    __u16 vlan; /* that the interface itself is in */
    __u8 subnet_count;
    __u32 mtu; /* 0 while it is down */
    /* The programs write these three, of the latest packet that they discarded for the reason. */
    __u32 too_big_length;
    __u64 too_big_at, expired_at;
    struct route_prefix subnets[ROUTE_SUBNETS];
};

/* An entry of proxy.upstream. */
struct route_upstream {
    __u32 ifindex; /* 0 while it is missing */
    __u16 first_source, source_count;
    __u8 own_subnet;
    __u8 send;
};

struct route_plan {
    __u32 link_count, group_count;
    __u32 bridges[ROUTE_LINKS]; /* the ids of the interfaces */
    struct route_upstream upstreams[ROUTE_UPSTREAMS];
    struct route_prefix prefixes[ROUTE_PREFIXES]; /* the groups in order, then the sources */
};

/* Why a stream does or does not leave by an interface. The first that applies is given. */
enum route_cause {
    ROUTE_FORWARDED,
    ROUTE_SAME_LINK,
    ROUTE_NOT_SENT, /* upstream, without `send` or not the group's own */
    ROUTE_NOT_JOINED,
    ROUTE_NOT_QUERIER,
    ROUTE_LINK_DOWN,
    ROUTE_LINK_SCOPE, /* of the group or the source */
    ROUTE_NO_UPSTREAM,
    ROUTE_WRONG_UPSTREAM,
    ROUTE_SOURCE_REFUSED,
    ROUTE_FOREIGN_SOURCE, /* from beyond a link on which another router is the querier */
    ROUTE_CAUSE_COUNT
};

/* The agent fills it in, and runs mcsnoop_route for the cause. */
struct route_inquiry {
    __u64 source[2], group[2];
    __u32 from, to; /* bridge ids */
    __u8 family, link_scope;
};

/* `routing`, which is not pinned. The agent writes the idle plan, and then changes over. */
struct route_table {
    __u32 active;
    struct route_inquiry inquiry;
    struct route_plan plans[2];
};

/* For a group of the home network, the shortest prefix that names it; 0 for any other group. They
 * are 239.255.0.0/16 (RFC 2365 section 6.1), IPv6 up to site scope, and SSDP's ff0x::c, which UPnP
 * devices join in the wider scopes too. */
static inline __attribute__((always_inline)) __u8 home_prefix_bits(__u8 family, const __u8 *group)
{
    __u8 unlike_ssdp = group[1] & 0xf0;

    if (family == FAMILY_IPV4)
        return group[0] == 239 && group[1] == 255 ? HOME_PREFIX_BITS : 0;
    if ((group[1] & 0x0f) <= SITE_SCOPE)
        return HOME_PREFIX_BITS;
    for (int i = 2; i < 15; i++)
        unlike_ssdp |= group[i];
    return !unlike_ssdp && group[15] == 0x0c ? 128 : 0;
}
