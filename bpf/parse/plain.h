// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The short way through XDP's parser, for a frame that is a stream's and nothing special: UDP to a
 * group, with a sound IP header, no options, ordinary MACs and one VLAN tag at most. */
#pragma once

#include "parse/classify.h"

/* Enough to know that it is no message for the agent. */
static __always_inline bool is_plainly_udp(const struct frame *frame)
{
    const struct ethhdr *ethernet = frame->start;
    const struct iphdr *ipv4 = (const void *)(ethernet + 1);
    const struct ipv6hdr *ipv6 = (const void *)(ethernet + 1);

    if ((const void *)(ipv4 + 1) > frame->end)
        return false;
    if (ethernet->h_proto == bpf_htons(ETH_P_IP))
        return ipv4->protocol == IPPROTO_UDP;
    return ethernet->h_proto == bpf_htons(ETH_P_IPV6) && ipv6->nexthdr == IPPROTO_UDP;
}

static __always_inline bool read_plain_ipv4(const struct iphdr *ip, const void *end,
                                            struct packet *packet)
{
    if ((const void *)(ip + 1) > end || ip->protocol != IPPROTO_UDP ||
        (ip->daddr & bpf_htonl(0xf0000000)) != bpf_htonl(0xe0000000) ||
        !is_ordinary_ipv4((const __u32 *)ip))
        return false;
    take_ipv4_header(ip, packet);
    return true;
}

/* Fragments too, or they would fall behind the stream's shorter packets. */
static __always_inline bool read_plain_ipv6(const struct ipv6hdr *ip, const void *end,
                                            struct packet *packet)
{
    const __u8 *next = (const __u8 *)(ip + 1);

    if ((const void *)(next + 1) > end || ip->version != 6 || ip->daddr.in6_u.u6_addr8[0] != 0xff ||
        (ip->nexthdr == IPPROTO_FRAGMENT ? *next : ip->nexthdr) != IPPROTO_UDP)
        return false;
    take_ipv6_header(ip, packet);
    return true;
}

/* `packet` starts zeroed. It gets neither its time nor its kind. */
static __always_inline bool read_plain(const struct frame *frame, struct packet *packet)
{
    const struct ethhdr *ethernet = frame->start;
    const __be16 *next = (const __be16 *)(ethernet + 1);
    __be16 protocol;
    bool plain;

    if ((const void *)(next + 2) > frame->end)
        return false;
    protocol = ethernet->h_proto;
    packet->ip_offset = ETH_HLEN;
    if (is_tag(protocol)) {
        add_tag(packet, protocol, next[0]);
        protocol = next[1];
        next += 2;
        packet->ip_offset += sizeof(struct vlan_tag);
    }
    if (protocol == bpf_htons(ETH_P_IP))
        plain = read_plain_ipv4((const void *)next, frame->end, packet);
    else
        plain = protocol == bpf_htons(ETH_P_IPV6) &&
                read_plain_ipv6((const void *)next, frame->end, packet);
    packet->sender = sender_of(ethernet);
    packet->segments = 1;
    return plain && has_ordinary_macs(ethernet, packet);
}
