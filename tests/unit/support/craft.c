// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "craft.h"

#include <netinet/in.h>

static struct addr numbered(enum family family, const char *ipv4, const char *ipv6, unsigned number)
{
    struct addr address;

    if (addr_parse(family == FAMILY_IPV4 ? ipv4 : ipv6, &address) < 0)
        abort();
    for (size_t i = 15; number > 0; i--, number >>= 8) {
        number += address.bytes[i];
        address.bytes[i] = (uint8_t)number;
    }
    return address;
}

struct addr craft_group(enum family family, unsigned number)
{
    return numbered(family, "239.1.0.0", "ff15::100:0", number);
}

struct addr craft_source(enum family family, unsigned number)
{
    return numbered(family, "198.19.0.0", "2001:db8::", number);
}

struct addr craft_host(enum family family, unsigned number)
{
    return numbered(family, "198.18.0.0", "fe80::", number);
}

void craft_bytes(struct crafted *packet, size_t count, const uint8_t *bytes)
{
    if (packet->size + count > sizeof(packet->bytes))
        abort();
    for (size_t i = 0; i < count; i++)
        packet->bytes[packet->size++] = bytes ? bytes[i] : 0;
}

void craft_u16(struct crafted *packet, unsigned value)
{
    craft_bytes(packet, 2, (const uint8_t[]){(uint8_t)(value >> 8), (uint8_t)value});
}

void craft_addr(struct crafted *packet, struct addr address)
{
    size_t size = family_addr_size(packet->family);

    craft_bytes(packet, size, address.bytes + sizeof(address.bytes) - size);
}

void craft_begin_bare(struct crafted *packet, enum family family, uint8_t protocol)
{
    packet->family = family;
    packet->size = 0;
    if (family == FAMILY_IPV4)
        craft_bytes(packet, 12, (const uint8_t[12]){0x45, [8] = 1, protocol});
    else
        craft_bytes(packet, 8, (const uint8_t[8]){0x60, [6] = protocol, 1});
    craft_addr(packet, craft_host(family, 1));
    craft_addr(packet, numbered(family, "224.0.0.1", "ff02::1", 0));
    packet->message = packet->size;
}

void craft_extension(struct crafted *packet, uint8_t kind, uint16_t second_field)
{
    uint8_t *link = &packet->bytes[packet->size == 40 ? 6 : packet->size - 8];

    craft_bytes(packet, 2, (const uint8_t[]){*link, 0});
    craft_u16(packet, second_field);
    craft_bytes(packet, 4, NULL);
    *link = kind;
    packet->message = packet->size;
}

void craft_begin(struct crafted *packet, enum family family)
{
    craft_begin_bare(packet, family, family == FAMILY_IPV4 ? IPPROTO_IGMP : IPPROTO_ICMPV6);
    if (family == FAMILY_IPV6) {
        craft_extension(packet, IPPROTO_HOPOPTS, 0x0502);
        return;
    }
    craft_bytes(packet, 4, (const uint8_t[]){0x94, 4, 0, 0});
    packet->bytes[0]++;
    packet->message = packet->size;
}

void craft_set_source(struct crafted *packet, struct addr source)
{
    memcpy(packet->bytes + (packet->family == FAMILY_IPV4 ? 12 : 8), addr_wire(&source),
           family_addr_size(packet->family));
}

void craft_set_destination(struct crafted *packet, struct addr destination)
{
    memcpy(packet->bytes + (packet->family == FAMILY_IPV4 ? 16 : 24), addr_wire(&destination),
           family_addr_size(packet->family));
}

void craft_type(struct crafted *packet, uint8_t igmp_type, uint8_t mld_type, uint8_t code)
{
    craft_bytes(packet, 4,
                (const uint8_t[4]){packet->family == FAMILY_IPV4 ? igmp_type : mld_type, code});
}

void craft_older(struct crafted *packet, uint8_t igmp_type, uint8_t mld_type, unsigned code,
                 struct addr group)
{
    craft_type(packet, igmp_type, mld_type, packet->family == FAMILY_IPV4 ? (uint8_t)code : 0);
    if (packet->family == FAMILY_IPV6) {
        craft_u16(packet, code);
        craft_u16(packet, 0);
    }
    craft_addr(packet, group);
}

static void put_sources(struct crafted *packet, unsigned count)
{
    for (; count > 0; count--)
        craft_addr(packet, craft_source(packet->family, count));
}

void craft_query(struct crafted *packet, unsigned code, struct addr group, uint8_t flags,
                 uint8_t interval_code, unsigned source_count)
{
    craft_older(packet, 0x11, 130, code, group);
    craft_bytes(packet, 2, (const uint8_t[]){flags, interval_code});
    craft_u16(packet, source_count);
    put_sources(packet, source_count);
}

void craft_report(struct crafted *packet, unsigned record_count)
{
    craft_type(packet, 0x22, 143, 0);
    craft_u16(packet, 0);
    craft_u16(packet, record_count);
}

void craft_record(struct crafted *packet, uint8_t type, unsigned group, unsigned source_count,
                  uint8_t aux_words)
{
    craft_bytes(packet, 2, (const uint8_t[]){type, aux_words});
    craft_u16(packet, source_count);
    craft_addr(packet, craft_group(packet->family, group));
    put_sources(packet, source_count);
    for (unsigned i = 0; i < 2U * aux_words; i++)
        craft_u16(packet, 0xa5a5);
}

static size_t add_bytes(size_t sum, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        sum += i % 2 ? bytes[i] : bytes[i] * 256U;
    return sum;
}

static void put_checksum(uint8_t *field, size_t sum, const uint8_t *bytes, size_t size)
{
    field[0] = field[1] = 0;
    sum = add_bytes(sum, bytes, size);
    while (sum > 0xffff)
        sum = (sum & 0xffff) + (sum >> 16);
    field[0] = (uint8_t)(~sum >> 8);
    field[1] = (uint8_t)~sum;
}

static void fix_ipv6_checksum(uint8_t *bytes, size_t size)
{
    size_t total = 40 + add_bytes(0, bytes + 4, 2), at = 40;
    uint8_t next = bytes[6];

    while (total <= size && at + 4 <= total) {
        if (next == IPPROTO_ICMPV6 || next == IPPROTO_PIM) {
            put_checksum(bytes + at + 2, add_bytes(total - at + next, bytes + 8, 32), bytes + at,
                         total - at);
            return;
        }

        size_t length = next == IPPROTO_AH ? 8 + 4U * bytes[at + 1] : 8 + 8U * bytes[at + 1];

        next = bytes[at];
        at += length;
    }
}

void craft_fix_checksums(uint8_t *bytes, size_t size)
{
    if (size >= 40 && bytes[0] >> 4 == 6)
        fix_ipv6_checksum(bytes, size);
    if (size < 20 || bytes[0] >> 4 != 4)
        return;

    size_t header = (bytes[0] & 0x0fU) * 4, total = add_bytes(0, bytes + 2, 2);

    if (header >= 20 && header <= size)
        put_checksum(bytes + 10, 0, bytes, header);
    if (header >= 20 && header + 4 <= total && total <= size)
        put_checksum(bytes + header + 2, 0, bytes + header, total - header);
}

void craft_finish(struct crafted *packet)
{
    size_t length = packet->family == FAMILY_IPV4 ? packet->size : packet->size - 40;
    uint8_t *field = packet->bytes + (packet->family == FAMILY_IPV4 ? 2 : 4);

    field[0] = (uint8_t)(length >> 8);
    field[1] = (uint8_t)length;
    craft_fix_checksums(packet->bytes, packet->size);
}
