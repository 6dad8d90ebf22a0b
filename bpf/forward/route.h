// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Sends a copy of a packet out of each interface that the routed proxy has for it. The packet
 * itself goes on as it came, to the machine's own sockets. */
#pragma once

#include <asm-generic/errno.h>

#include "decide/route.h"
#include "forward/fast_path.h"

/* All that a router changes in a frame. */
struct hop {
    union {
        struct {
            __u8 ttl, protocol;
            __be16 checksum;
        } ipv4;
        struct {
            __be16 length;
            __u8 next, hop_limit;
        } ipv6;
        __u32 word;
    };
    struct ethhdr ethernet;
};

struct routed_packet {
    struct route route;
    struct hop before, after;
};

/* The stack has no room for it. No copy is routed again before this CPU is done with the packet. */
DEFINE_MAP(routed, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct routed_packet, 1, 0);

static __always_inline __u32 hop_word_offset(const struct packet *packet)
{
    return packet->family == FAMILY_IPV4 ? offsetof(struct iphdr, ttl)
                                         : offsetof(struct ipv6hdr, payload_len);
}

static __always_inline struct bridge_state *link_at(const struct route *route, __u64 link,
                                                    __u32 *id)
{
    const struct route_plan *plan = plan_at(route->plan);

    barrier_var(link);
    if (!plan || link >= ROUTE_LINKS)
        return NULL;
    *id = plan->bridges[link];
    return bridge_at(*id);
}

__noinline int consider_exit(struct route *route, __u32 link)
{
    __u32 id = 0;
    struct bridge_state *to = route ? link_at(route, link, &id) : NULL;
    enum route_cause cause = to ? judge_exit(route, id, to) : ROUTE_LINK_DOWN;

    if (!to || (cause != ROUTE_FORWARDED && cause != route->refusal))
        return 0;
    route->is_wanted = true;
    if (cause != ROUTE_FORWARDED)
        return 0;
    /* Our own copy has come back, because two of the interfaces are on one wire. */
    if (route->packet.sender == to->own_mac)
        return count_discards(id, to->route.port, DISCARD_NOT_ROUTABLE, route->packet.segments);
    if (route->length <= to->route.mtu) {
        route->exits |= 1U << link;
        return 0;
    }
    to->route.too_big_length = route->length;
    to->route.too_big_at = route->packet.now;
    return count_discards(id, to->route.port, DISCARD_TOO_BIG, route->packet.segments);
}

/* The kernel takes the Ethernet header off for a tunnel. */
__noinline int take_exit(struct __sk_buff *skb, const struct route *route, __u32 link)
{
    __u32 id = 0;
    const struct bridge_state *to = route ? link_at(route, link, &id) : NULL;
    __u64 mac;
    long error;

    if (!to || !(route->exits >> link & 1))
        return 0;
    mac = to->own_mac;
    error = bpf_skb_store_bytes(skb, ETH_ALEN, &mac, ETH_ALEN, 0)
                ?: bpf_clone_redirect(skb, to->header.ifindex, 0);
    /* A rule or a queue that drops the copy counts it itself. */
    if (error < 0 && error != -ENOBUFS)
        count_discards(id, to->route.port, DISCARD_COPY_FAILED, 1);
    return 0;
}

static __always_inline bool write_hop(struct __sk_buff *skb, const struct packet *packet,
                                      const struct hop *hop)
{
    return bpf_skb_store_bytes(skb, 0, &hop->ethernet, ETH_HLEN, 0) == 0 &&
           bpf_skb_store_bytes(skb, ETH_HLEN + hop_word_offset(packet), &hop->word,
                               sizeof(hop->word), BPF_F_RECOMPUTE_CSUM) == 0;
}

/* RFC 1624 for the checksum; RFC 1112 section 6.4 and RFC 2464 section 7 for the MAC. */
static __always_inline void advance_hop(struct hop *hop, const struct packet *packet)
{
    const __u8 *group = packet->group.bytes;
    __u8 *mac = hop->ethernet.h_dest;

    if (packet->family == FAMILY_IPV4) {
        __u32 sum = hop->ipv4.checksum + bpf_htons(0x0100);

        hop->ipv4.ttl--;
        hop->ipv4.checksum = sum + (sum >= 0xffff);
        mac[0] = 0x01;
        mac[1] = 0;
        mac[2] = 0x5e;
        mac[3] = group[1] & 0x7f;
        mac[4] = group[2];
        mac[5] = group[3];
        hop->ethernet.h_proto = bpf_htons(ETH_P_IP);
    } else {
        hop->ipv6.hop_limit--;
        mac[0] = mac[1] = 0x33;
        __builtin_memcpy(mac + 2, group + 12, 4);
        hop->ethernet.h_proto = bpf_htons(ETH_P_IPV6);
    }
}

static __always_inline enum discard discard_for(const struct route *route, __u8 ttl)
{
    if (route->refusal == ROUTE_SOURCE_REFUSED)
        return DISCARD_SOURCE_REFUSED;
    if (route->refusal != ROUTE_FORWARDED)
        return DISCARD_NOT_ROUTABLE;
    return ttl <= 1 ? DISCARD_TTL_EXPIRED : DISCARD_NONE;
}

__noinline int count_unrouted(const struct route *route, __u32 reason)
{
    struct bridge_state *from = route ? bridge_at(route->from) : NULL;

    if (!from)
        return 0;
    if (reason == DISCARD_TTL_EXPIRED)
        from->route.expired_at = route->packet.now;
    return count_discards(route->from, from->route.port, reason, route->packet.segments);
}

/* A priority tag names no VLAN. Any other is for a VLAN device, which is an interface of its own.
 */
static __always_inline bool is_for_this_interface(const struct __sk_buff *skb,
                                                  const struct packet *packet, bool bare)
{
    return packet->ip_offset == (bare ? 0 : ETH_HLEN) && !outer_vlan(packet) &&
           skb->pkt_type != PACKET_OTHERHOST && skb->len >= packet->ip_offset + packet->ip_length;
}

/* Returns whether the frame is now as it is to leave. */
__noinline int rewrite_frame(struct __sk_buff *skb, const struct packet *packet,
                             struct routed_packet *work)
{
    if (!packet || !work || (packet->ip_offset == 0 && bpf_skb_change_head(skb, ETH_HLEN, 0)) ||
        (packet->tag_count && bpf_skb_vlan_pop(skb)) ||
        bpf_skb_load_bytes(skb, 0, &work->before.ethernet, ETH_HLEN))
        return false;
    work->after = work->before;
    advance_hop(&work->after, packet);
    return write_hop(skb, packet, &work->after);
}

/* Returns whether the packet is one to consider. */
__noinline int begin_route(struct __sk_buff *skb, const struct packet *packet,
                           struct routed_packet *work, int bare)
{
    if (!packet || !work || packet->link_scope || !is_for_this_interface(skb, packet, bare) ||
        bpf_skb_load_bytes(skb, packet->ip_offset + hop_word_offset(packet), &work->before.word,
                           sizeof(work->before.word)))
        return false;
    __builtin_memset(&work->route, 0, sizeof(work->route));
    work->route.packet = *packet;
    work->route.from = packet->bridge;
    work->route.length = packet->segments > 1
                             ? packet->message_offset + sizeof(struct udphdr) + skb->gso_size
                             : packet->ip_length;
    return true;
}

/* Call at TC ingress of the interface itself. A `bare` packet, which has no Ethernet header, may
 * have one afterwards; the kernel skips that. It is cut into small steps because the egress program
 * leaves it little of the stack. */
__noinline int route_packet(struct __sk_buff *skb, const struct packet *arrived, int bare)
{
    struct routed_packet *work = entry_at(&routed, 0);
    enum discard reason;

    if (!work || !begin_route(skb, arrived, work, bare))
        return 0;

    const struct packet *packet = &work->route.packet;

    work->route.refusal = judge_arrival(&work->route);
    for (__u32 link = 0; link < ROUTE_LINKS && link < work->route.link_count; link++)
        consider_exit(&work->route, link);
    if (!work->route.is_wanted)
        return 0;
    reason = discard_for(&work->route, packet->family == FAMILY_IPV4 ? work->before.ipv4.ttl
                                                                     : work->before.ipv6.hop_limit);
    if (reason != DISCARD_NONE)
        return count_unrouted(&work->route, reason);
    if (!work->route.exits)
        return 0;
    if (!rewrite_frame(skb, packet, work))
        return count_unrouted(&work->route, DISCARD_COPY_FAILED);
    for (__u32 link = 0; link < ROUTE_LINKS && link < work->route.link_count; link++)
        take_exit(skb, &work->route, link);
    return write_hop(skb, packet, &work->before);
}

/* For what a bridge delivers to the machine. Returns the TC action. */
static __always_inline int route_from_bridge(struct __sk_buff *skb, const struct packet *packet)
{
    const struct bridge_state *bridge = bridge_at(packet->bridge);

    if (bridge && bridge->route.role && packet->kind == PACKET_DATA)
        route_packet(skb, packet, false);
    return TC_CONTINUE;
}
