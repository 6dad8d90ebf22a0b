// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reads a frame's bytes alike in XDP and TC, and knows where the kernel has moved its start. */
#pragma once

#include <linux/if_ether.h>
#include <linux/if_packet.h>

#include "parse/packet.h"

enum hook {
    HOOK_XDP,
    HOOK_TC,
    HOOK_NONE /* to the meter: all of the frame is linear, so no helper is needed */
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

static __always_inline bool is_tag(__be16 protocol)
{
    return protocol == bpf_htons(ETH_P_8021Q) || protocol == bpf_htons(ETH_P_8021AD);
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

/* The copy that a sender's own machine gets never left it, and has no Ethernet header. A multicast
 * router may forward that copy, which then has a header and keeps its type. */
static __always_inline bool is_looped_back(const struct frame *frame)
{
    struct __sk_buff *skb = frame->context;
    __u32 last = (const __u8 *)frame->end - (const __u8 *)frame->start - 1;
    __u8 byte;

    return skb->pkt_type == PACKET_LOOPBACK &&
           bpf_skb_load_bytes_relative(skb, last, &byte, 1, BPF_HDR_START_NET) == 0;
}
