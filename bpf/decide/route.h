// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Which interfaces of the routed proxy get a stream (RFC 4605 section 4.2). Whether a bridge floods
 * plays no part, so nothing but a join ever brings a stream into another network. */
#pragma once

#include "decide/verdict.h"

DEFINE_MAP(routing, BPF_MAP_TYPE_ARRAY, __u32, struct route_table, 1, BPF_F_MMAPABLE);

/* One packet's way. */
struct route {
    struct packet packet; /* a copy, which is put into one bridge after another */
    __u32 plan, link_count;
    __u32 from;    /* the bridge id */
    __u32 send_to; /* the ifindex of the upstream that is to get it, or 0 */
    __u32 refusal; /* the enum route_cause that holds wherever it is wanted */
    __u32 length;
    __u32 exits; /* bit N: the plan's link N */
    __u32 is_wanted;
};

static __always_inline const struct route_plan *plan_at(__u32 index)
{
    const struct route_table *table = entry_at(&routing, 0);

    if (!table)
        return NULL;
    return index ? &table->plans[1] : &table->plans[0];
}

static __always_inline bool prefix_covers(const struct route_prefix *prefix, __u8 family,
                                          const union packet_address *address)
{
    __u64 high = bpf_be64_to_cpu(prefix->halves[0] ^ address->halves[0]);
    __u64 low = bpf_be64_to_cpu(prefix->halves[1] ^ address->halves[1]);
    __u32 length = prefix->length;

    if (prefix->family != family)
        return false;
    if (length <= 64)
        return length == 0 || high >> (64 - length) == 0;
    return high == 0 && low >> (128 - length) == 0;
}

struct prefix_search {
    union packet_address address;
    __u32 plan, first;
    __u32 found; /* the prefix's `upstream`, plus one */
    __u8 family, shortest;
};

static long visit_prefix(__u32 index, struct prefix_search *search)
{
    const struct route_plan *plan = plan_at(search->plan);
    const struct route_prefix *prefix;
    __u64 at = search->first + index;

    barrier_var(at);
    if (!plan || at >= ROUTE_PREFIXES)
        return 1;
    prefix = &plan->prefixes[at];
    if (prefix->length < search->shortest ||
        !prefix_covers(prefix, search->family, &search->address))
        return 0;
    search->found = prefix->upstream + 1;
    return 1;
}

/* The number of the group's entry in proxy.upstream, from 1; or 0. */
__noinline __u32 find_upstream(const struct packet *packet, __u32 plan, __u32 count)
{
    struct prefix_search search = {.plan = plan};

    if (!packet)
        return 0;
    search.address = packet->group;
    search.family = packet->family;
    search.shortest = home_prefix_bits(packet->family, packet->group.bytes);
    bpf_loop(count, visit_prefix, &search, 0);
    return search.found;
}

__noinline __u32 is_listed_source(const struct packet *packet, __u32 plan, __u32 first, __u32 count)
{
    struct prefix_search search = {.plan = plan, .first = first};

    if (!packet)
        return 0;
    search.address = packet->source;
    search.family = packet->family;
    bpf_loop(count, visit_prefix, &search, 0);
    return search.found;
}

__noinline int is_in_own_subnet(const struct packet *packet, const struct route_link *link)
{
    for (__u32 i = 0; packet && link && i < ROUTE_SUBNETS && i < link->subnet_count; i++)
        if (prefix_covers(&link->subnets[i], packet->family, &packet->source))
            return true;
    return false;
}

/* Unspecified, loopback, link-local and multicast sources stay on their link. */
static __always_inline bool has_routable_source(const struct packet *packet)
{
    const __u8 *source = packet->source.bytes;

    if (packet->family == FAMILY_IPV4)
        return source[0] != 0 && source[0] != 127 && source[0] < 224 &&
               !(source[0] == 169 && source[1] == 254);
    return packet->source.halves[0] != 0 && source[0] != 0xff &&
           !(source[0] == 0xfe && (source[1] & 0xc0) == 0x80);
}

static __always_inline bool has_lost_election(const struct route_link *link,
                                              const struct packet *packet)
{
    return packet->family == FAMILY_IPV4 ? link->lost_election[FAMILY_IPV4]
                                         : link->lost_election[FAMILY_IPV6];
}

/* Begins the route of a packet that has arrived at the bridge `route->from`. Returns its refusal.
 */
__noinline __u32 judge_arrival(struct route *route)
{
    const struct route_table *table = entry_at(&routing, 0);
    const struct bridge_state *from = route ? bridge_at(route->from) : NULL;
    const struct route_upstream *upstream;
    const struct route_plan *plan;
    __u64 entry;

    if (!table || !from)
        return ROUTE_LINK_DOWN;

    const struct packet *packet = &route->packet;

    route->plan = READ_ONCE(table->active);
    plan = plan_at(route->plan);
    route->link_count = plan ? plan->link_count : 0;
    if (!plan || packet->link_scope || !has_routable_source(packet))
        return ROUTE_LINK_SCOPE;
    /* The querier has brought every other stream here, and sends this link's own upstream. Doing
     * either again would close a loop with it. */
    if (from->route.role == PROXY_DOWNSTREAM && has_lost_election(&from->route, packet))
        return is_in_own_subnet(packet, &from->route) ? ROUTE_FORWARDED : ROUTE_FOREIGN_SOURCE;
    entry = (__u64)find_upstream(packet, route->plan, plan->group_count) - 1;
    barrier_var(entry);
    if (entry >= ROUTE_UPSTREAMS)
        return from->route.role == PROXY_DOWNSTREAM ? ROUTE_FORWARDED : ROUTE_NO_UPSTREAM;
    upstream = &plan->upstreams[entry];
    if (from->route.role == PROXY_DOWNSTREAM) {
        route->send_to = upstream->send ? upstream->ifindex : 0;
        return ROUTE_FORWARDED;
    }
    if (upstream->ifindex != from->header.ifindex)
        return ROUTE_WRONG_UPSTREAM;
    if ((!upstream->source_count && !upstream->own_subnet) ||
        (upstream->own_subnet && is_in_own_subnet(packet, &from->route)) ||
        is_listed_source(packet, route->plan, upstream->first_source, upstream->source_count))
        return ROUTE_FORWARDED;
    return ROUTE_SOURCE_REFUSED;
}

/* The machine's own sockets do not count: they join on the upstream interface. */
static __always_inline bool has_listener(const struct flow_entry *entry, __u32 bank)
{
    __u64 any = READ_ONCE(entry->ports[0]) & ~((__u64)(bank == 0) << PORT_LOCAL);

#pragma unroll
    for (int i = 1; i < BANK_WORDS; i++)
        any |= READ_ONCE(entry->ports[i]);
    return any != 0;
}

/* As find_listeners(), with a fraction of its stack. */
__noinline int has_listener_in_bank(const struct packet *packet, __u32 bank)
{
    const struct flow_entry *any = packet ? find_flow(packet, bank, false) : NULL;
    bool wanted = any && has_listener(any, bank);

    for (int attempt = 0; any && attempt < 2; attempt++) {
        const struct flow_entry *named =
            READ_ONCE(any->has_sources) ? find_flow(packet, bank, true) : NULL;

        if (named)
            return has_listener(named, bank);
        if (has_listener(any, bank) == wanted)
            break;
        wanted = !wanted;
    }
    return wanted;
}

static __always_inline bool is_joined_at(struct packet *packet, __u32 id,
                                         const struct bridge_state *to)
{
    packet->bridge = id;
    packet->vlan = to->route.vlan;
    for (__u32 bank = 0; bank < BANK_COUNT && bank < to->banks; bank++)
        if (has_listener_in_bank(packet, bank))
            return true;
    return false;
}

static __always_inline enum route_cause judge_exit(struct route *route, __u32 id,
                                                   const struct bridge_state *to)
{
    struct packet *packet = &route->packet;
    const struct bridge_state *from = bridge_at(route->from);

    /* During a takeover an interface has two ids. */
    if (!from || from->header.ifindex == to->header.ifindex)
        return ROUTE_SAME_LINK;
    if (to->route.role != PROXY_DOWNSTREAM) {
        if (route->send_to != to->header.ifindex)
            return ROUTE_NOT_SENT;
    } else if (!is_joined_at(packet, id, to)) {
        return ROUTE_NOT_JOINED;
    } else if (has_lost_election(&to->route, packet)) {
        return ROUTE_NOT_QUERIER;
    }
    return to->route.mtu ? route->refusal : ROUTE_LINK_DOWN;
}

static __always_inline int answer_route_inquiry(void)
{
    const struct route_table *table = entry_at(&routing, 0);
    const struct bridge_state *to = table ? bridge_at(table->inquiry.to) : NULL;
    struct route route = {};

    if (!to)
        return ROUTE_LINK_DOWN;
    __builtin_memcpy(&route.packet.source, table->inquiry.source, sizeof(route.packet.source));
    __builtin_memcpy(&route.packet.group, table->inquiry.group, sizeof(route.packet.group));
    route.packet.family = table->inquiry.family;
    route.packet.link_scope = table->inquiry.link_scope;
    route.from = table->inquiry.from;
    route.refusal = judge_arrival(&route);
    return judge_exit(&route, table->inquiry.to, to);
}
