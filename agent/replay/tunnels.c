// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* IP headers, and the tunnels that they may carry. */
#include <sys/param.h>

#include "replay/layers.h"

#define GRE_CHECKSUM 0x8000U
#define GRE_KEY 0x2000U
#define GRE_SEQUENCE 0x1000U
#define GRE_ROUTING_OR_VERSION 0x4007U
#define ERSPAN_TRUNCATED 0x0400U
#define ERSPAN_SESSION 0x03ffU
#define ERSPAN_FRAME_IP 2
#define VXLAN_HAS_VNI 0x08
#define TZSP_PADDING 0
#define TZSP_END 1

enum tunnel_port {
    UDP_VXLAN = 4789,
    UDP_GENEVE = 6081,
    UDP_VXLAN_LINUX = 8472,
    UDP_TZSP = 37008,
};

static unsigned load_be24(const uint8_t *bytes)
{
    return (unsigned)bytes[0] << 16 | load_be16(bytes + 1);
}

/* What a tunnel carries owes nothing to the frame around it. */
static unsigned enter_tunnel(struct cursor *cursor, unsigned vlan, unsigned type)
{
    memset(cursor->packet->mac, 0, MAC_SIZE);
    cursor->packet->vlan = vlan;
    cursor->packet->cooked = cursor->tagged = false;
    return type;
}

/* Both directions get one name. */
static void name_by_ends(struct cursor *cursor, const char *kind)
{
    bool ascending = addr_compare(&cursor->source, &cursor->target) < 0;

    add_to_name(cursor, "%s %s-%s", kind,
                addr_text(ascending ? &cursor->source : &cursor->target).text,
                addr_text(ascending ? &cursor->target : &cursor->source).text);
}

/* Types II and III. The header has the VLAN of a frame whose tag the switch took off. */
static unsigned take_erspan(struct cursor *cursor, bool is_type_3)
{
    const uint8_t *header = take(cursor, is_type_3 ? 12 : 8);

    if (!header || (is_type_3 && header[11] & 1 && !take(cursor, 8)))
        return NOTHING;

    unsigned frame_type = is_type_3 ? header[10] >> 2 & 0x1fU : 0;

    add_to_name(cursor, "erspan %u from %s", load_be16(header + 2) & ERSPAN_SESSION,
                addr_text(&cursor->source).text);
    cursor->packet->cut |= (load_be16(header + 2) & ERSPAN_TRUNCATED) != 0;
    return enter_tunnel(cursor, load_be16(header) % VLAN_COUNT,
                        frame_type == ERSPAN_FRAME_IP ? raw_ip_type(cursor) : ETH_P_TEB);
}

/* RFC 2784 and 2890. */
static unsigned take_gre(struct cursor *cursor)
{
    const uint8_t *header = take(cursor, 4);

    if (!header || load_be16(header) & GRE_ROUTING_OR_VERSION)
        return NOTHING;

    unsigned flags = load_be16(header), type = load_be16(header + 2);

    take(cursor, flags & GRE_CHECKSUM ? 4 : 0);

    const uint8_t *key = flags & GRE_KEY ? take(cursor, 4) : NULL;

    take(cursor, flags & GRE_SEQUENCE ? 4 : 0);
    if (type == ETH_P_ERSPAN2 || (type == ETH_P_ERSPAN && flags & GRE_SEQUENCE))
        return take_erspan(cursor, type == ETH_P_ERSPAN2);
    if (type == ETH_P_ERSPAN) { /* type I has no header */
        add_to_name(cursor, "erspan from %s", addr_text(&cursor->source).text);
        return enter_tunnel(cursor, 0, ETH_P_TEB);
    }
    name_by_ends(cursor, "gre");
    if (key)
        add_to_name(cursor, "key %u", (unsigned)key[0] << 24 | load_be24(key + 1));
    return enter_tunnel(cursor, 0, type);
}

/* Version 1, a received or a sent packet, Ethernet; then tagged fields up to an end tag. */
static unsigned take_tzsp(struct cursor *cursor)
{
    const uint8_t *header = take(cursor, 4), *tag;

    if (!header || header[0] != 1 || header[1] > 1 || load_be16(header + 2) != 1)
        return NOTHING;
    while ((tag = take(cursor, 1)) && *tag != TZSP_END) {
        const uint8_t *length = *tag == TZSP_PADDING ? NULL : take(cursor, 1);

        take(cursor, length ? *length : 0);
    }
    add_to_name(cursor, "tzsp from %s", addr_text(&cursor->source).text);
    return enter_tunnel(cursor, 0, ETH_P_TEB);
}

/* VXLAN is RFC 7348, and Geneve RFC 8926. */
static unsigned take_udp(struct cursor *cursor)
{
    const uint8_t *udp = cursor->left >= 8 ? take(cursor, 8) : NULL, *header;
    unsigned port = udp ? load_be16(udp + 2) : 0;

    if (port == UDP_TZSP)
        return take_tzsp(cursor);
    if (port != UDP_VXLAN && port != UDP_VXLAN_LINUX && port != UDP_GENEVE)
        return NOTHING;
    header = take(cursor, 8);
    if (!header || (port == UDP_GENEVE ? header[0] >> 6 != 0 : !(header[0] & VXLAN_HAS_VNI)))
        return NOTHING;
    add_to_name(cursor, "%s %u", port == UDP_GENEVE ? "geneve" : "vxlan", load_be24(header + 4));
    take(cursor, port == UDP_GENEVE ? 4U * header[0] : 0);
    return enter_tunnel(cursor, 0, port == UDP_GENEVE ? load_be16(header + 2) : ETH_P_TEB);
}

/* Returns the IP protocol, or IPPROTO_NONE for a fragment. */
static unsigned take_ip_header(struct cursor *cursor, enum family family)
{
    bool is_ipv4 = family == FAMILY_IPV4;
    const uint8_t *header = take(cursor, is_ipv4 ? IPV4_HEADER_SIZE : IPV6_HEADER_SIZE);

    if (!header)
        return IPPROTO_NONE;
    cursor->source = addr_from_wire(family, header + (is_ipv4 ? 12 : 8));
    cursor->target = addr_from_wire(family, header + (is_ipv4 ? 16 : 24));
    if (is_ipv4) {
        take(cursor, MAX((header[0] & 0x0fU) * 4, IPV4_HEADER_SIZE) - IPV4_HEADER_SIZE);
        return (load_be16(header + 6) & (IP_MF | IP_OFFMASK)) ? IPPROTO_NONE : header[9];
    }

    unsigned protocol = header[6];

    while (protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_DSTOPTS ||
           protocol == IPPROTO_ROUTING) {
        header = take(cursor, 8);
        protocol = header && take(cursor, (size_t)header[1] * 8) ? header[0] : IPPROTO_NONE;
    }
    return protocol;
}

unsigned take_ip(struct cursor *cursor, enum family family)
{
    cursor->ran_out |= cursor->left == 0;
    if (cursor->ran_out || cursor->next[0] >> 4 != (family == FAMILY_IPV4 ? 4 : 6))
        return NOTHING;
    cursor->packet->ip = cursor->next;
    cursor->packet->ip_size = cursor->left;

    unsigned protocol = take_ip_header(cursor, family);

    cursor->ran_out |= cursor->left == 0;
    if (protocol == IPPROTO_GRE)
        return take_gre(cursor);
    if (protocol == IPPROTO_UDP)
        return take_udp(cursor);
    if (protocol != IPPROTO_IPIP && protocol != IPPROTO_IPV6)
        return NOTHING;
    name_by_ends(cursor, "ipip");
    return enter_tunnel(cursor, 0, raw_ip_type(cursor));
}

bool unwrap_is_query(const struct captured *packet)
{
    struct cursor cursor = {.next = packet->ip, .left = packet->ip_size};
    unsigned protocol = take_ip_header(&cursor, captured_family(packet));
    const uint8_t *type = take(&cursor, 1);

    return type && ((protocol == IPPROTO_IGMP && *type == IGMP_TYPE_QUERY) ||
                    (protocol == IPPROTO_ICMPV6 && *type == MLD_TYPE_QUERY));
}
