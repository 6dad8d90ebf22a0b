// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A test run repeats one packet. This makes it the next of its RTP stream each time, and then
 * hands it to the program that is timed. */
#include <linux/bpf.h>
#include <linux/if_ether.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define RTP_TYPE_TS 33
#define TS_PACKETS 7

struct media {
    __u8 flags, type;
    __be16 sequence;
    __be32 timestamp, ssrc;
    __u8 ts[TS_PACKETS][188];
};

struct {
    __uint(type, BPF_MAP_TYPE_PROG_ARRAY);
    __type(key, __u32);
    __type(value, __u32);
    __uint(max_entries, 1);
} timed SEC(".maps");

char LICENSE[] SEC("license") = "Dual BSD/GPL";

SEC("tc")
int advance(struct __sk_buff *skb)
{
    /* NOLINTBEGIN(performance-no-int-to-ptr) */
    __u8 *start = (void *)(long)skb->data;
    const void *end = (void *)(long)skb->data_end;
    /* NOLINTEND(performance-no-int-to-ptr) */
    struct media *media = (void *)(start + (skb->protocol == bpf_htons(ETH_P_IP) ? 42 : 62));

    if ((const void *)(media + 1) > end)
        return -1;
    media->sequence = bpf_htons(bpf_ntohs(media->sequence) + 1);
    media->timestamp = bpf_htonl(bpf_ntohl(media->timestamp) + 1);
    if (media->type == RTP_TYPE_TS)
        for (int i = 0; i < TS_PACKETS; i++)
            media->ts[i][3] = 0x10 | ((media->ts[i][3] + TS_PACKETS) & 0x0f);
    bpf_tail_call(skb, &timed, 0);
    return -1;
}
