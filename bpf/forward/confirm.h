// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Tells the agent that a message has come out of the bridge, and so has passed all that the bridge
 * and its firewall check on the way in. The first copy to reach egress does that, also if egress
 * then withholds it. */
#pragma once

#include "forward/snoop.h"
#include "forward/vlan.h"

/* The bridge makes all copies of a message well within this time. */
#define COPIES_TIME (NSEC_PER_SECOND / 50)

/* The copies nearly always follow on the same CPU, before its next message. With a queue in
 * between (ifb, NFQUEUE, RPS) they do not, and the frame alone has to tell. */
struct latest_message {
    __u64 sender;
    __u32 digest;
    __u32 ifindex;
    __u64 confirmed;
    __u64 confirmed_until;
};

DEFINE_MAP(latest_message, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct latest_message, 1, 0);

/* From a valid source to a group MAC, other than broadcast and those that IEEE 802.1Q reserves. */
static __always_inline bool has_snooped_macs(const struct __sk_buff *skb,
                                             const struct packet *packet)
{
    __u8 macs[ETH_ALEN + 1];

    if (!packet->sender || skb->pkt_type != PACKET_MULTICAST ||
        bpf_skb_load_bytes_relative(skb, 0, macs, sizeof(macs), BPF_HDR_START_MAC) ||
        macs[ETH_ALEN] & 1)
        return false;
    return !(macs[0] == 0x01 && macs[1] == 0x80 && macs[2] == 0xc2 && !macs[3] && !macs[4] &&
             macs[5] < 0x10);
}

/* Returns an enum ring_passage. */
__noinline int note_arrival(const struct __sk_buff *skb, const struct packet *packet)
{
    struct latest_message *noted = entry_at(&latest_message, 0);

    if (!noted || !packet)
        return PASSAGE_NONE;
    *noted = (struct latest_message){
        .sender = packet->sender, .digest = message_digest(packet), .ifindex = skb->ifindex};
    return has_snooped_macs(skb, packet) ? PASSAGE_MULTICAST : PASSAGE_ODD_MACS;
}

__noinline int confirm_message(const struct __sk_buff *skb, const struct packet *packet,
                               struct port_entry *exit)
{
    struct latest_message *noted = entry_at(&latest_message, 0);
    struct ring_event event __attribute__((aligned(8)));
    __u32 ifindex = READ_ONCE(skb->ingress_ifindex);
    struct port_entry *entry;
    __u64 identity;

    if (!noted || !packet || !exit)
        return 0;
    /* On its way up, the bridge device has taken the port's place in the packet. */
    if (exit->kind == PORT_KIND_LOCAL)
        ifindex = noted->sender == packet->sender && noted->digest == message_digest(packet)
                      ? noted->ifindex
                      : exit->ifindex;
    /* The mark tells apart the same message in several VLANs. */
    identity =
        digest_of(packet) ^ join_words(message_digest(packet), ifindex << 16 ^ skb->tc_index);
    if (!ifindex || (noted->confirmed == identity && packet->now < noted->confirmed_until))
        return 0;
    entry = port_by_ifindex(ifindex);
    if (!entry || entry->bridge != exit->bridge || packet->ip_length > MESSAGE_MAX_BYTES)
        return 0;
    noted->confirmed = identity;
    noted->confirmed_until = packet->now + COPIES_TIME;
    describe(&event, packet, entry, RING_CONFIRMATION);
    publish(entry, BUDGET_PLACEMENTS, packet->now, &event, sizeof(event));
    return 0;
}
