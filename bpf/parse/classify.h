// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The header parser, compiled once for XDP and once for TC. It goes by the IP destination and never
 * by the MAC, and only tells what a frame is: snoop.h checks the messages. */
#pragma once

#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include "parse/frame.h"

#define IPV4_WITHOUT_OPTIONS 0x45 /* the version and the header length */
#define IPV4_FRAGMENT_BITS 0x3fff
#define IPV4_OFFSET_BITS 0x1fff
#define IPV6_OFFSET_BITS 0xfff8
#define VLAN_ID_BITS 0x0fff

static __always_inline __u16 checksum_fold(__u64 sum)
{
    sum = (sum & 0xffffffff) + (sum >> 32);
    sum = (sum & 0xffff) + (sum >> 16);
    sum = (sum & 0xffff) + (sum >> 16);
    return (sum & 0xffff) + (sum >> 16);
}

static __always_inline bool is_ordinary_ipv4(const __u32 words[5])
{
    const struct iphdr *ip = (const void *)words;

    return *(const __u8 *)ip == IPV4_WITHOUT_OPTIONS && bpf_ntohs(ip->tot_len) >= sizeof(*ip) &&
           checksum_fold((__u64)words[0] + words[1] + words[2] + words[3] + words[4]) == 0xffff;
}

static __always_inline enum packet_kind igmp_kind(__u8 type)
{
    switch (type) {
    case IGMP_TYPE_QUERY:
        return PACKET_QUERY;
    case IGMP_TYPE_V1_REPORT:
    case IGMP_TYPE_V2_REPORT:
    case IGMP_TYPE_V2_LEAVE:
    case IGMP_TYPE_V3_REPORT:
        return PACKET_REPORT;
    case IGMP_TYPE_DVMRP:
    case IGMP_TYPE_PIM_V1:
    case IGMP_TYPE_ADVERTISEMENT ... IGMP_TYPE_TERMINATION:
        return PACKET_ROUTER;
    default:
        return PACKET_UNKNOWN_IGMP;
    }
}

static __always_inline enum packet_kind icmpv6_kind(__u8 type)
{
    switch (type) {
    case MLD_TYPE_QUERY:
        return PACKET_QUERY;
    case MLD_TYPE_V1_REPORT:
    case MLD_TYPE_V1_DONE:
    case MLD_TYPE_V2_REPORT:
        return PACKET_REPORT;
    case MLD_TYPE_ADVERTISEMENT ... MLD_TYPE_TERMINATION:
        return PACKET_ROUTER;
    default:
        return PACKET_DATA;
    }
}

/* A message cut off before its checksum still has a type, and is counted as truncated. */
static __always_inline bool read_message_start(const struct frame *frame, struct packet *packet)
{
    __u32 offset = packet->ip_offset + packet->message_offset;

    return packet->message_offset < packet->ip_length &&
           (frame_copy(frame, offset, &packet->message.word, 4) ||
            frame_copy(frame, offset, &packet->message.type, 1));
}

static __always_inline void take_ipv4_header(const struct iphdr *ip, struct packet *packet)
{
    packet->family = FAMILY_IPV4;
    packet->source.halves[0] = join_words(ip->saddr, 0);
    packet->group.halves[0] = join_words(ip->daddr, 0);
    packet->link_scope = (ip->daddr & bpf_htonl(0xffffff00)) == bpf_htonl(0xe0000000);
    packet->ip_length = bpf_ntohs(ip->tot_len);
}

static __always_inline enum packet_kind classify_ipv4(const struct frame *frame,
                                                      struct packet *packet)
{
    union {
        struct iphdr ip;
        __u32 words[5];
    } header;
    __u16 fragment;

    if (!frame_ip_header(frame, packet->ip_offset, header.words, 5) ||
        (header.ip.daddr & bpf_htonl(0xf0000000)) != bpf_htonl(0xe0000000))
        return PACKET_OTHER;

    take_ipv4_header(&header.ip, packet);
    packet->message_offset = header.ip.ihl * 4;
    if (header.ip.protocol != IPPROTO_IGMP && header.ip.protocol != IPPROTO_PIM) {
        packet->ordinary = is_ordinary_ipv4(header.words);
        return PACKET_DATA;
    }

    fragment = bpf_ntohs(header.ip.frag_off);
    packet->protocol = header.ip.protocol;
    packet->fragment = (fragment & IPV4_FRAGMENT_BITS) != 0;
    if (!(fragment & IPV4_OFFSET_BITS))
        read_message_start(frame, packet);
    if (packet->protocol == IPPROTO_IGMP)
        return igmp_kind(packet->message.type);
    return packet->message.type == PIM_V2_HELLO ? PACKET_ROUTER : PACKET_DATA;
}

static __always_inline bool is_extension_header(__u8 protocol)
{
    return protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_DSTOPTS ||
           protocol == IPPROTO_ROUTING || protocol == IPPROTO_AH || protocol == IPPROTO_FRAGMENT;
}

/* False if what follows the headers cannot be a message's start. */
static __always_inline bool skip_extension_headers(const struct frame *frame, struct packet *packet)
{
    for (int i = 0; i < EXTENSION_HEADER_MAX && is_extension_header(packet->protocol); i++) {
        struct {
            __u8 next;
            __u8 length;
            __be16 fragment;
        } extension;

        if (!frame_copy(frame, packet->ip_offset + packet->message_offset, &extension,
                        sizeof(extension)))
            return false;
        if (packet->protocol == IPPROTO_FRAGMENT) {
            if (extension.fragment & bpf_htons(IPV6_OFFSET_BITS))
                return false;
            packet->fragment = true;
            packet->message_offset += 8;
        } else if (packet->protocol == IPPROTO_AH) {
            packet->message_offset += (extension.length + 2) * 4;
        } else {
            packet->message_offset += (extension.length + 1) * 8;
        }
        packet->protocol = extension.next;
    }
    return packet->protocol == IPPROTO_ICMPV6 || packet->protocol == IPPROTO_PIM;
}

static __always_inline void take_ipv6_header(const struct ipv6hdr *ip, struct packet *packet)
{
    packet->family = FAMILY_IPV6;
#pragma unroll
    for (int i = 0; i < 4; i += 2) {
        const __u32 *from = ip->saddr.in6_u.u6_addr32, *to = ip->daddr.in6_u.u6_addr32;

        packet->source.halves[i / 2] = join_words(from[i], from[i + 1]);
        packet->group.halves[i / 2] = join_words(to[i], to[i + 1]);
    }
    packet->link_scope = (ip->daddr.in6_u.u6_addr8[1] & 0x0f) <= 2;
    packet->ip_length = sizeof(*ip) + bpf_ntohs(ip->payload_len);
}

static __always_inline enum packet_kind classify_ipv6(const struct frame *frame,
                                                      struct packet *packet)
{
    union {
        struct ipv6hdr ip;
        __u32 words[10];
    } header;

    if (!frame_ip_header(frame, packet->ip_offset, header.words, 10) ||
        header.ip.daddr.in6_u.u6_addr8[0] != 0xff)
        return PACKET_OTHER;

    take_ipv6_header(&header.ip, packet);
    packet->protocol = header.ip.nexthdr;
    packet->message_offset = sizeof(header);
    packet->ordinary = header.ip.version == 6 && header.ip.nexthdr != IPPROTO_HOPOPTS;

    if (!skip_extension_headers(frame, packet) || !read_message_start(frame, packet))
        return PACKET_DATA;
    if (packet->protocol == IPPROTO_ICMPV6)
        return icmpv6_kind(packet->message.type);
    return packet->message.type == PIM_V2_HELLO ? PACKET_ROUTER : PACKET_DATA;
}

static __always_inline void add_tag(struct packet *packet, __be16 protocol, __be16 control)
{
    if (packet->tag_count == 0)
        packet->outer = (struct vlan_tag){protocol, control};
    else if (packet->tag_count == 1)
        packet->inner = (struct vlan_tag){protocol, control};
    packet->tag_count++;
}

/* Whether the frame is plainly of no interest. This is all that most packets cost. */
static __always_inline bool is_plainly_other(const struct frame *frame)
{
    const struct ethhdr *ethernet = frame->start;
    const struct iphdr *ipv4 = (const void *)(ethernet + 1);
    const struct ipv6hdr *ipv6 = (const void *)(ethernet + 1);

    if ((const void *)(ipv4 + 1) > frame->end)
        return false;
    if (ethernet->h_proto == bpf_htons(ETH_P_IP))
        return (ipv4->daddr & bpf_htonl(0xf0000000)) != bpf_htonl(0xe0000000);
    if (ethernet->h_proto == bpf_htons(ETH_P_IPV6) && (const void *)(ipv6 + 1) <= frame->end)
        return ipv6->daddr.in6_u.u6_addr8[0] != 0xff;
    return false;
}

static __always_inline __u64 sender_of(const struct ethhdr *ethernet)
{
    const __u16 *mac = (const __u16 *)ethernet->h_source;

    return join_words(join_shorts(mac[0], mac[1]), join_shorts(mac[2], 0));
}

static __always_inline bool has_ordinary_macs(const struct ethhdr *ethernet,
                                              const struct packet *packet)
{
    const __u8 *to = ethernet->h_dest;
    bool to_group = packet->family == FAMILY_IPV4 ? to[0] == 0x01 && to[1] == 0 && to[2] == 0x5e
                                                  : to[0] == 0x33 && to[1] == 0x33;

    return to_group && packet->sender != 0 && !(ethernet->h_source[0] & 1);
}

/* What each segment of a packet repeats. Multicast is segmented as UDP only. */
static __always_inline __u32 segment_header_length(const struct packet *packet)
{
    return packet->ip_offset + packet->message_offset + sizeof(struct udphdr);
}

/* UDP_SEGMENT and receive offloads make one buffer of many packets. */
static __always_inline __u16 count_segments(const struct __sk_buff *skb,
                                            const struct packet *packet)
{
    __u32 size = skb->gso_size, headers = segment_header_length(packet);

    if (!size || skb->len <= headers)
        return 1;
    /* What a guest hands to its tap comes without a count. */
    return skb->gso_segs ?: (skb->len - headers + size - 1) / size;
}

/* `packet` starts zeroed. */
static __always_inline enum packet_kind classify(const struct frame *frame, struct packet *packet)
{
    const struct ethhdr *ethernet = frame->start;
    enum packet_kind kind;
    bool hidden_header;
    __be16 protocol;

    if ((const void *)(ethernet + 1) > frame->end)
        return PACKET_OTHER;
    if (frame->hook == HOOK_TC) {
        const struct __sk_buff *skb = frame->context;

        if (is_looped_back(frame))
            return PACKET_OTHER;
        if (skb->vlan_present)
            add_tag(packet, skb->vlan_proto, bpf_htons(skb->vlan_tci));
    }
    protocol = ethernet->h_proto;
    packet->ip_offset = ETH_HLEN;
    packet->sender = sender_of(ethernet);
    hidden_header = frame->hook == HOOK_TC && hides_ethernet_header(frame);
    if (hidden_header) {
        struct ethhdr hidden __attribute__((aligned(2)));

        if (bpf_skb_load_bytes_relative(frame->context, 0, &hidden, ETH_HLEN, BPF_HDR_START_MAC))
            return PACKET_OTHER;
        protocol = hidden.h_proto;
        packet->ip_offset = 0;
        packet->sender = sender_of(&hidden);
    }
    for (int i = 0; i < TAG_MAX && is_tag(protocol); i++) {
        __be16 control_and_next[2];

        if (!frame_copy(frame, packet->ip_offset, control_and_next, sizeof(control_and_next)))
            return PACKET_OTHER;
        add_tag(packet, protocol, control_and_next[0]);
        protocol = control_and_next[1];
        packet->ip_offset += sizeof(control_and_next);
    }

    if (protocol == bpf_htons(ETH_P_IP))
        kind = classify_ipv4(frame, packet);
    else if (protocol == bpf_htons(ETH_P_IPV6))
        kind = classify_ipv6(frame, packet);
    else
        kind = is_tag(protocol) ? PACKET_BURIED : PACKET_OTHER;
    if (kind == PACKET_OTHER)
        return kind;

    packet->segments = frame->hook == HOOK_TC ? count_segments(frame->context, packet) : 1;
    packet->ordinary &=
        packet->segments == 1 && !hidden_header && has_ordinary_macs(ethernet, packet);
    packet->now = bpf_ktime_get_coarse_ns();
    packet->kind = kind;
    return kind;
}
