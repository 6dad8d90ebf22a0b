// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The link layers, and the walk through all layers. */
#include <pcap/dlt.h>
#include <pcap/sll.h>
#include <stdarg.h>

#include "replay/layers.h"

#define LAYERS_MAX 24
#define LINKTYPE_RAW 101 /* what files hold for DLT_RAW */
#define PPP_IPV4 0x21
#define PPP_IPV6 0x57

void add_to_name(struct cursor *cursor, const char *format, ...)
{
    char *name = cursor->packet->network;
    size_t length = strlen(name);
    va_list arguments;

    if (length > 0 && length + 2 < NETWORK_NAME_SIZE)
        length = (size_t)(stpcpy(name + length, ", ") - name);
    va_start(arguments, format);
    vsnprintf(name + length, NETWORK_NAME_SIZE - length, format, arguments);
    va_end(arguments);
}

static unsigned take_ethernet(struct cursor *cursor)
{
    const uint8_t *header = take(cursor, ETHER_HDR_LEN);

    if (!header)
        return NOTHING;
    memcpy(cursor->packet->mac, header + MAC_SIZE, MAC_SIZE);
    return load_be16(header + offsetof(struct ether_header, ether_type));
}

static unsigned take_cooked(struct cursor *cursor, bool is_v2)
{
    struct sll2_header v2;
    struct sll_header v1;
    const uint8_t *header = take(cursor, is_v2 ? sizeof(v2) : sizeof(v1));

    if (!header)
        return NOTHING;
    cursor->packet->cooked = true;
    if (!is_v2) {
        memcpy(&v1, header, sizeof(v1));
        if (ntohs(v1.sll_halen) == MAC_SIZE)
            memcpy(cursor->packet->mac, v1.sll_addr, MAC_SIZE);
        return ntohs(v1.sll_protocol);
    }
    memcpy(&v2, header, sizeof(v2));
    if (v2.sll2_halen == MAC_SIZE)
        memcpy(cursor->packet->mac, v2.sll2_addr, MAC_SIZE);
    add_to_name(cursor, "ifindex %u", ntohl(v2.sll2_if_index));
    return ntohs(v2.sll2_protocol);
}

unsigned raw_ip_type(struct cursor *cursor)
{
    cursor->ran_out |= cursor->left == 0;
    return cursor->ran_out ? NOTHING : cursor->next[0] >> 4 == 4 ? ETH_P_IP : ETH_P_IPV6;
}

static unsigned take_tag(struct cursor *cursor)
{
    const uint8_t *tag = take(cursor, 4);

    if (!tag)
        return NOTHING;

    unsigned vlan = load_be16(tag) % VLAN_COUNT;

    if (vlan != 0 && cursor->tagged)
        add_to_name(cursor, "inner vlan %u", vlan);
    else if (vlan != 0)
        cursor->packet->vlan = vlan;
    cursor->tagged = true;
    return load_be16(tag + 2);
}

/* RFC 2516. An odd first byte is a protocol number that was compressed to one byte. */
static unsigned take_pppoe(struct cursor *cursor)
{
    const uint8_t *header = take(cursor, 7);
    const uint8_t *protocol = !header ? NULL : header[6] == 0 ? take(cursor, 1) : header + 6;

    if (!protocol)
        return NOTHING;
    add_to_name(cursor, "pppoe %u", load_be16(header + 2));
    return *protocol == PPP_IPV4 ? ETH_P_IP : *protocol == PPP_IPV6 ? ETH_P_IPV6 : NOTHING;
}

static unsigned take_layer(struct cursor *cursor, unsigned type)
{
    switch (type) {
    case ETH_P_TEB:
        return take_ethernet(cursor);
    case ETH_P_8021Q:
    case ETH_P_8021AD:
    case ETH_P_QINQ1:
    case ETH_P_QINQ2:
    case ETH_P_QINQ3:
        return take_tag(cursor);
    case ETH_P_PPP_SES:
        return take_pppoe(cursor);
    case ETH_P_IP:
        return take_ip(cursor, FAMILY_IPV4);
    case ETH_P_IPV6:
        return take_ip(cursor, FAMILY_IPV6);
    default:
        return NOTHING;
    }
}

static bool is_cooked(int link_type)
{
    return link_type == DLT_LINUX_SLL || link_type == DLT_LINUX_SLL2;
}

static bool is_raw_ip(int link_type)
{
    return link_type == DLT_RAW || link_type == LINKTYPE_RAW || link_type == DLT_IPV4 ||
           link_type == DLT_IPV6;
}

bool unwrap_knows(int link_type)
{
    return link_type == DLT_EN10MB || is_cooked(link_type) || is_raw_ip(link_type);
}

void unwrap(const struct raw_frame *frame, struct captured *packet)
{
    struct cursor cursor = {frame->bytes, frame->size, .packet = packet};
    unsigned type = frame->link_type == DLT_EN10MB ? ETH_P_TEB : NOTHING;

    *packet = (struct captured){.link_type = frame->link_type, .cut = frame->cut};
    if (*frame->interface)
        add_to_name(&cursor, "%s", frame->interface);
    if (is_cooked(frame->link_type))
        type = take_cooked(&cursor, frame->link_type == DLT_LINUX_SLL2);
    else if (is_raw_ip(frame->link_type))
        type = raw_ip_type(&cursor);
    for (unsigned layer = 0; layer < LAYERS_MAX && type != NOTHING; layer++)
        type = take_layer(&cursor, type);
    packet->unreadable = packet->cut && cursor.ran_out;
}
