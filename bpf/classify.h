// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The header parser, compiled once for XDP and once for TC. It goes by the IP destination and never
 * by the MAC, and only tells what a frame is: snoop.h checks the messages. */
#pragma once

#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>

#include "tables.h"

#define IS_LITTLE_ENDIAN (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__)
#define IPV4_WITHOUT_OPTIONS 0x45 /* the version and the header length */
#define IPV4_FRAGMENT_BITS 0x3fff
#define IPV4_OFFSET_BITS 0x1fff
#define IPV6_OFFSET_BITS 0xfff8
#define VLAN_ID_BITS 0x0fff

enum hook {
    HOOK_XDP,
    HOOK_TC
};

enum packet_kind {
    PACKET_OTHER,  /* unicast, or not IP */
    PACKET_BURIED, /* under more tags than we look through */
    PACKET_DATA,
    PACKET_REPORT, /* this and all below are messages for the agent */
    PACKET_QUERY,
    PACKET_ROUTER, /* PIM hello, DVMRP, RFC 4286 */
    PACKET_UNKNOWN_IGMP,
};

struct packet {
    union packet_address source;
    union packet_address group; /* the destination */
    __u64 sender;               /* the six bytes of the source MAC as they lie in memory */
    __u64 now;
    struct vlan_tag outer;
    struct vlan_tag inner;
    union {
        __u8 type;
        __u32 word;
    } message; /* its first four bytes */
    __u32 ip_length;
    __u16 ip_offset;
    __u16 message_offset; /* from the IP header */
    __u16 vlan;
    __u8 kind;
    __u8 family;
    __u8 protocol;
    __u8 tag_count;
    __u8 link_scope;
    __u8 fragment;
    __u8 ordinary; /* nothing about it would make a bridge treat it specially */
};

struct frame {
    void *context;
    enum hook hook;
    const void *start;
    const void *end; /* of the linear part */
};

/* The verifier turns these numbers back into pointers. */
/* NOLINTBEGIN(performance-no-int-to-ptr) */
static __always_inline struct frame frame_from_xdp(struct xdp_md *context)
{
    return (struct frame){context, HOOK_XDP, (void *)(long)context->data,
                          (void *)(long)context->data_end};
}

static __always_inline struct frame frame_from_skb(struct __sk_buff *skb)
{
    return (struct frame){skb, HOOK_TC, (void *)(long)skb->data, (void *)(long)skb->data_end};
}
/* NOLINTEND(performance-no-int-to-ptr) */

static __always_inline bool frame_copy(const struct frame *frame, __u32 offset, void *to,
                                       __u64 size)
{
    if (frame->hook == HOOK_XDP)
        return bpf_xdp_load_bytes(frame->context, offset, to, size) == 0;
    return bpf_skb_load_bytes(frame->context, offset, to, size) == 0;
}

/* The IP header of an untagged frame is nearly always in reach without a helper call. */
static __always_inline bool frame_ip_header(const struct frame *frame, __u32 offset, __u32 *words,
                                            const __u32 count)
{
    const __u32 *direct = (const void *)((const __u8 *)frame->start + ETH_HLEN);

    if (offset != ETH_HLEN || (const void *)(direct + count) > frame->end)
        return frame_copy(frame, offset, words, count * sizeof(*words));
#pragma unroll
    for (__u32 i = 0; i < count; i++)
        words[i] = direct[i];
    return true;
}

/* A CPU stalls when it reads as one number what it has just written in parts. So the parts are put
 * together in a register, the way they would lie in memory. */
static __always_inline __u64 join_words(__u32 first, __u32 second)
{
    return IS_LITTLE_ENDIAN ? (__u64)second << 32 | first : (__u64)first << 32 | second;
}

static __always_inline __u32 join_shorts(__u16 first, __u16 second)
{
    return IS_LITTLE_ENDIAN ? (__u32)second << 16 | first : (__u32)first << 16 | second;
}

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

    packet->family = FAMILY_IPV4;
    packet->source.halves[0] = join_words(header.ip.saddr, 0);
    packet->group.halves[0] = join_words(header.ip.daddr, 0);
    packet->link_scope = (header.ip.daddr & bpf_htonl(0xffffff00)) == bpf_htonl(0xe0000000);
    packet->ip_length = bpf_ntohs(header.ip.tot_len);
    if (header.ip.protocol != IPPROTO_IGMP && header.ip.protocol != IPPROTO_PIM) {
        packet->ordinary = is_ordinary_ipv4(header.words);
        return PACKET_DATA;
    }

    fragment = bpf_ntohs(header.ip.frag_off);
    packet->protocol = header.ip.protocol;
    packet->fragment = (fragment & IPV4_FRAGMENT_BITS) != 0;
    packet->message_offset = header.ip.ihl * 4;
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

    packet->family = FAMILY_IPV6;
#pragma unroll
    for (int i = 0; i < 4; i += 2) {
        const __u32 *from = header.ip.saddr.in6_u.u6_addr32, *to = header.ip.daddr.in6_u.u6_addr32;

        packet->source.halves[i / 2] = join_words(from[i], from[i + 1]);
        packet->group.halves[i / 2] = join_words(to[i], to[i + 1]);
    }
    packet->link_scope = (header.ip.daddr.in6_u.u6_addr8[1] & 0x0f) <= 2;
    packet->ip_length = sizeof(header) + bpf_ntohs(header.ip.payload_len);
    packet->protocol = header.ip.nexthdr;
    packet->message_offset = sizeof(header);
    packet->ordinary = header.ip.version == 6 && header.ip.nexthdr != IPPROTO_HOPOPTS;

    if (!skip_extension_headers(frame, packet) || !read_message_start(frame, packet))
        return PACKET_DATA;
    if (packet->protocol == IPPROTO_ICMPV6)
        return icmpv6_kind(packet->message.type);
    return packet->message.type == PIM_V2_HELLO ? PACKET_ROUTER : PACKET_DATA;
}

static __always_inline bool is_tag(__be16 protocol)
{
    return protocol == bpf_htons(ETH_P_8021Q) || protocol == bpf_htons(ETH_P_8021AD);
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
    /* XDP has no business with multicast data either. */
    if (ethernet->h_proto == bpf_htons(ETH_P_IP))
        return (ipv4->daddr & bpf_htonl(0xf0000000)) != bpf_htonl(0xe0000000) ||
               (frame->hook == HOOK_XDP && ipv4->protocol != IPPROTO_IGMP &&
                ipv4->protocol != IPPROTO_PIM);
    if (ethernet->h_proto == bpf_htons(ETH_P_IPV6) && (const void *)(ipv6 + 1) <= frame->end)
        return ipv6->daddr.in6_u.u6_addr8[0] != 0xff ||
               (frame->hook == HOOK_XDP && ipv6->nexthdr == IPPROTO_UDP);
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

/* After a multi-buffer program on generic XDP, some kernels (6.18 for one) start the data past the
 * Ethernet header at TC ingress. Ours is not multi-buffer there, but somebody else's may be. */
static __always_inline bool hides_ethernet_header(const struct frame *frame)
{
    const struct ethhdr *ethernet = frame->start;
    struct __sk_buff *skb = frame->context;
    __u8 byte;

    if ((const void *)(ethernet + 1) > frame->end)
        return false;
    /* A sender can make its IP header pass for an Ethernet header, but not without its version. */
    if (ethernet->h_proto == skb->protocol && !is_tag(ethernet->h_proto) &&
        (ethernet->h_dest[0] & 0xd0) != 0x40)
        return false;
    /* Counted from the real header, there is then more than the data holds. */
    return bpf_skb_load_bytes_relative(skb, (const __u8 *)frame->end - (const __u8 *)frame->start,
                                       &byte, 1, BPF_HDR_START_MAC) == 0;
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

    packet->ordinary &= !hidden_header && has_ordinary_macs(ethernet, packet);
    packet->now = bpf_ktime_get_coarse_ns();
    packet->kind = kind;
    return kind;
}
