// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* From a message to a whole IP packet. A time that its field cannot hold is rounded down. */
#include <sys/param.h>

#include "wire/envelope.h"
#include "wire/layout.h"

#define IP_MAX_SIZE 65535U

/* 224.0.0.x or ff02::x */
static struct addr well_known(enum family family, uint8_t ipv4_last, uint8_t ipv6_last)
{
    const uint8_t ipv4[4] = {224, 0, 0, ipv4_last};
    const uint8_t ipv6[16] = {0xff, 0x02, [15] = ipv6_last};

    return addr_from_wire(family, family == FAMILY_IPV4 ? ipv4 : ipv6);
}

struct addr wire_destination(const struct message *message)
{
    switch (message->kind) {
    case MESSAGE_QUERY:
        if (message->version == 1 || message->readdressed ||
            addr_is_unspecified(&message->query.group))
            return well_known(message->family, 1, 1);
        return message->query.group;
    case MESSAGE_REPORT:
        /* Linux hosts that forward IPv6 listen on ff02::2, so MLD has the other routers' group. */
        if (message->version < 3 && message->readdressed)
            return well_known(message->family, 2, 0x16);
        if (message->version < 3 && message->record_count > 0)
            return message->records[0].group;
        return well_known(message->family, 22, 0x16);
    case MESSAGE_LEAVE:
    case MESSAGE_SOLICITATION:
        return well_known(message->family, 2, 2);
    case MESSAGE_PIM_HELLO:
        return well_known(message->family, 13, 0x0d);
    case MESSAGE_DVMRP_PROBE:
        return well_known(message->family, 4, 4);
    default:
        return well_known(message->family, 106, 0x6a);
    }
}

/* A Linux bridge stops querying when it hears any General Query, but does not snoop broadcasts.
 * Hosts take IP multicast in one (RFC 1122 section 3.3.6). */
void wire_destination_mac(const struct message *message, uint8_t mac[MAC_SIZE])
{
    const struct addr to = wire_destination(message);
    const uint8_t *last = to.bytes + 12;
    const uint8_t ipv4[MAC_SIZE] = {0x01, 0x00, 0x5e, last[1] & 0x7f, last[2], last[3]};
    const uint8_t ipv6[MAC_SIZE] = {0x33, 0x33, last[0], last[1], last[2], last[3]};

    if (message->to_one_station)
        memcpy(mac, message->station, MAC_SIZE);
    else if (message->kind == MESSAGE_QUERY && message->query.purpose != QUERY_OF_QUERIER &&
             addr_is_all_systems(&to))
        memset(mac, 0xff, MAC_SIZE);
    else
        memcpy(mac, message->family == FAMILY_IPV4 ? ipv4 : ipv6, MAC_SIZE);
}

size_t wire_query_size(enum family family, size_t source_count)
{
    return envelope_size(family) + layout_older_size(family) + QUERY_EXTENSION_SIZE +
           source_count * family_addr_size(family);
}

size_t wire_empty_report_size(enum family family)
{
    return envelope_size(family) + REPORT_HEADER_SIZE;
}

size_t wire_record_size(enum family family, size_t source_count)
{
    return RECORD_HEADER_SIZE + (1 + source_count) * family_addr_size(family);
}

/* 0 for a message that has no encoding. */
static size_t packet_size(const struct message *message)
{
    enum family family = message->family;
    size_t older_size = envelope_size(family) + layout_older_size(family);

    if (message->kind == MESSAGE_SOLICITATION)
        return envelope_size(family) + MESSAGE_MIN_SIZE;
    if (message->kind == MESSAGE_QUERY)
        return message->version < 3 ? older_size
                                    : wire_query_size(family, message->query.source_count);
    if (message->kind != MESSAGE_REPORT && message->kind != MESSAGE_LEAVE)
        return 0;
    if (message->kind == MESSAGE_LEAVE || message->version < 3)
        return message->record_count == 1 ? older_size : 0;

    size_t size = wire_empty_report_size(family);

    for (size_t i = 0; i < message->record_count; i++)
        size += wire_record_size(family, message->records[i].source_count);
    return size;
}

static uint8_t *put_addrs(uint8_t *bytes, enum family family, const struct addr *addrs,
                          size_t count)
{
    for (size_t i = 0; i < count; i++, bytes += family_addr_size(family))
        envelope_put_addr(bytes, family, &addrs[i]);
    return bytes;
}

static void put_max_response(uint8_t *bytes, const struct message *message)
{
    msec_t time = message->query.max_response;
    msec_t tenths = time / IGMP_TIME_UNIT_MSEC;

    if (message->family == FAMILY_IPV6)
        store_be16(bytes + 4, message->version < 3 ? MIN(time, UINT16_MAX)
                                                   : value_to_code(time, LONG_CODE_MANTISSA));
    else if (message->version == 3)
        bytes[1] = (uint8_t)value_to_code(tenths, SHORT_CODE_MANTISSA);
    else if (message->version == 2) /* a code of 0 would make it a version 1 query */
        bytes[1] = tenths == 0 ? 1 : (uint8_t)MIN(tenths, UINT8_MAX);
}

static void put_query(uint8_t *bytes, const struct message *message)
{
    enum family family = message->family;
    const struct query *query = &message->query;
    uint8_t *extension = bytes + layout_older_size(family);

    bytes[0] = family == FAMILY_IPV4 ? IGMP_TYPE_QUERY : MLD_TYPE_QUERY;
    put_max_response(bytes, message);
    if (message->version > 1)
        envelope_put_addr(bytes + layout_group_offset(family), family, &query->group);
    if (message->version < 3)
        return;
    if (query->robustness <= QUERY_MAX_ROBUSTNESS)
        extension[0] = (uint8_t)query->robustness;
    if (query->suppress)
        extension[0] |= QUERY_FLAG_SUPPRESS;
    extension[1] = (uint8_t)value_to_code(query->interval / MSEC_PER_SECOND, SHORT_CODE_MANTISSA);
    store_be16(extension + 2, query->source_count);
    put_addrs(extension + QUERY_EXTENSION_SIZE, family, query->sources, query->source_count);
}

static void put_older(uint8_t *bytes, const struct message *message)
{
    enum family family = message->family;

    if (message->kind == MESSAGE_LEAVE)
        bytes[0] = family == FAMILY_IPV4 ? IGMP_TYPE_V2_LEAVE : MLD_TYPE_V1_DONE;
    else if (family == FAMILY_IPV6)
        bytes[0] = MLD_TYPE_V1_REPORT;
    else
        bytes[0] = message->version == 1 ? IGMP_TYPE_V1_REPORT : IGMP_TYPE_V2_REPORT;
    envelope_put_addr(bytes + layout_group_offset(family), family, &message->records[0].group);
}

static void put_report(uint8_t *bytes, const struct message *message)
{
    enum family family = message->family;

    bytes[0] = family == FAMILY_IPV4 ? IGMP_TYPE_V3_REPORT : MLD_TYPE_V2_REPORT;
    store_be16(bytes + 6, message->record_count);
    bytes += REPORT_HEADER_SIZE;
    for (size_t i = 0; i < message->record_count; i++) {
        const struct record *record = &message->records[i];

        bytes[0] = record->type;
        store_be16(bytes + 2, record->source_count);
        bytes = put_addrs(bytes + RECORD_HEADER_SIZE, family, &record->group, 1);
        bytes = put_addrs(bytes, family, record->sources, record->source_count);
    }
}

size_t wire_encode(const struct message *message, uint8_t *packet, size_t room)
{
    size_t size = packet_size(message);

    if (size == 0 || size > room || size > IP_MAX_SIZE)
        return 0;

    uint8_t *payload = packet + envelope_size(message->family);
    size_t payload_size = size - envelope_size(message->family);
    struct addr destination = wire_destination(message);
    bool is_poll = message->kind == MESSAGE_QUERY && message->query.purpose != QUERY_OF_QUERIER;

    memset(payload, 0, payload_size);
    if (message->kind == MESSAGE_QUERY)
        put_query(payload, message);
    else if (message->kind == MESSAGE_SOLICITATION)
        payload[0] =
            message->family == FAMILY_IPV4 ? IGMP_TYPE_SOLICITATION : MLD_TYPE_SOLICITATION;
    else if (message->kind == MESSAGE_LEAVE || message->version < 3)
        put_older(payload, message);
    else
        put_report(payload, message);
    envelope_seal(packet, payload_size, message->family, &message->source, &destination,
                  is_poll ? (uint16_t)(POLL_LABEL + message->query.purpose) : 0);
    return size;
}
