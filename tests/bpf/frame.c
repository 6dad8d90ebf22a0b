// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "frame.h"

#include "events.h"

const uint8_t test_sender_mac[ETH_ALEN] = {2, 0, 0, 0x12, 0x34, 0x56};

void frame_wrap(struct frame *frame, const uint8_t *packet, size_t size)
{
    static const uint8_t group_macs[2][ETH_ALEN] = {{1, 0, 0x5e, 0, 0, 1},
                                                    {0x33, 0x33, 0, 0, 0, 1}};
    bool ipv6 = size > 0 && packet[0] >> 4 == 6;
    struct ether_header header = {.ether_type = htobe16(ipv6 ? ETH_P_IPV6 : ETH_P_IP)};

    memcpy(header.ether_dhost, group_macs[ipv6], ETH_ALEN);
    memcpy(header.ether_shost, test_sender_mac, ETH_ALEN);
    memcpy(frame->bytes, &header, sizeof(header));
    memcpy(frame->bytes + sizeof(header), packet, size);
    frame->size = sizeof(header) + size;
}

void frame_tag(struct frame *frame, uint16_t protocol, uint16_t control)
{
    struct vlan_tag tag = {htobe16(protocol), htobe16(control)};
    size_t at = offsetof(struct ether_header, ether_type);

    memmove(frame->bytes + at + sizeof(tag), frame->bytes + at, frame->size - at);
    memcpy(frame->bytes + at, &tag, sizeof(tag));
    frame->size += sizeof(tag);
}
