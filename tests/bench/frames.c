// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "frames.h"

#include <net/ethernet.h>
#include <netinet/in.h>
#include <string.h>

#include "protocol.h"

#define UDP_PORT 5004
#define RESPONSE_TENTHS 1
#define ROBUSTNESS 2
#define QUERY_INTERVAL_SECONDS 125

/* IPv4 is in the first four bytes. */
struct address {
    uint8_t bytes[16];
};

/* The first of each kind of address, for IPv4 and for IPv6. */
static const struct address groups_from[] = {{{239}}, {{0xff, 0x15}}};
static const struct address sources_from[] = {{{198, 19, 0, 1}},
                                              {{0x20, 0x01, 0x0d, 0xb8, [15] = 1}}};
static const struct address neighbours_from[] = {{{198, 18, 0, 1}}, {{0xfe, 0x80, [15] = 1}}};
static const struct address link_groups_from[] = {{{224}}, {{0xff, 0x02}}};

enum {
    ALL_SYSTEMS = 1,
    REPORT_ROUTERS = 22
};

enum station {
    SENDER,
    LISTENER
};

static size_t address_size(bool ipv6)
{
    return ipv6 ? 16 : 4;
}

static struct address numbered(const struct address *from, bool ipv6, unsigned number)
{
    struct address address = from[ipv6];
    uint8_t *tail = address.bytes + address_size(ipv6) - 4;
    uint32_t value;

    memcpy(&value, tail, sizeof(value));
    value = htonl(ntohl(value) + number);
    memcpy(tail, &value, sizeof(value));
    return address;
}

static uint8_t *put_address(uint8_t *at, bool ipv6, struct address address)
{
    return mempcpy(at, address.bytes, address_size(ipv6));
}

static void put16(uint8_t *at, size_t value)
{
    at[0] = (uint8_t)(value >> 8);
    at[1] = (uint8_t)value;
}

static size_t add_up(const uint8_t *bytes, size_t length, size_t sum)
{
    for (size_t i = 0; i < length; i++)
        sum += i % 2 ? bytes[i] : (size_t)bytes[i] << 8;
    return sum;
}

static void put_checksum(uint8_t *at, size_t sum)
{
    put16(at, 0xffff - sum % 0xffff);
}

/* IGMP and MLD carry a Router Alert option. */
static size_t headers_size(bool ipv6, bool message)
{
    if (ipv6)
        return ETH_HLEN + (message ? 48 : 40);
    return ETH_HLEN + (message ? 24 : 20);
}

/* Puts the headers in front of a payload that is in place, and the checksum into it. */
static size_t finish(uint8_t *frame, bool ipv6, bool message, enum station station,
                     struct address source, struct address group, size_t length)
{
    static const uint8_t alert4[] = {148, 4, 0, 0},
                         alert6[] = {IPPROTO_ICMPV6, 0, 5, 2, 0, 0, 1, 0};
    uint8_t *ip = frame + ETH_HLEN, *payload = frame + headers_size(ipv6, message);
    uint8_t *addresses = ip + (ipv6 ? 8 : 12);
    uint8_t *options = put_address(put_address(addresses, ipv6, source), ipv6, group);
    size_t header = (size_t)(payload - ip), sum = add_up(payload, length, 0);

    frame[ETH_ALEN] = 0x02;
    frame[2 * ETH_ALEN - 1] = (uint8_t)(1 + station);
    put16(frame + ETH_HLEN - 2, ipv6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP);
    if (message)
        memcpy(options, ipv6 ? alert6 : alert4, ipv6 ? sizeof(alert6) : sizeof(alert4));
    if (ipv6) {
        frame[0] = frame[1] = 0x33;
        memcpy(frame + 2, group.bytes + 12, 4);
        ip[0] = 0x60;
        put16(ip + 4, header - 40 + length);
        ip[6] = message ? IPPROTO_HOPOPTS : IPPROTO_UDP;
        ip[7] = message ? 1 : 8;
    } else {
        memcpy(frame, (uint8_t[]){1, 0, 0x5e, group.bytes[1] & 0x7f}, 4);
        memcpy(frame + 4, group.bytes + 2, 2);
        ip[0] = (uint8_t)(0x40 + header / 4);
        put16(ip + 2, header + length);
        ip[8] = message ? 1 : 8;
        ip[9] = message ? IPPROTO_IGMP : IPPROTO_UDP;
        put_checksum(ip + 10, add_up(ip, header, 0));
    }
    if (ipv6 || !message)
        sum = add_up(addresses, 2 * address_size(ipv6),
                     sum + length + (message ? IPPROTO_ICMPV6 : IPPROTO_UDP));
    put_checksum(payload + (message ? 2 : 6), sum);
    return ETH_HLEN + header + length;
}

size_t frame_data(uint8_t *frame, bool ipv6, unsigned group, unsigned source, size_t length)
{
    uint8_t *udp = frame + headers_size(ipv6, false);

    length -= headers_size(ipv6, false);
    put16(udp, UDP_PORT);
    put16(udp + 2, UDP_PORT);
    put16(udp + 4, length);
    return finish(frame, ipv6, false, SENDER, numbered(sources_from, ipv6, source),
                  numbered(groups_from, ipv6, group), length);
}

bool frame_is_data(const uint8_t *frame, bool ipv6, unsigned group)
{
    struct address wanted = numbered(groups_from, ipv6, group);
    const uint8_t *ip = frame + ETH_HLEN;

    return ip[ipv6 ? 6 : 9] == IPPROTO_UDP &&
           memcmp(ip + (ipv6 ? 24 : 16), wanted.bytes, address_size(ipv6)) == 0;
}

size_t frame_query(uint8_t *frame, bool ipv6)
{
    uint8_t *query = frame + headers_size(ipv6, true);
    size_t length = ipv6 ? 28 : 12;

    query[0] = ipv6 ? MLD_TYPE_QUERY : IGMP_TYPE_QUERY;
    if (ipv6)
        put16(query + 4, RESPONSE_TENTHS * 100);
    else
        query[1] = RESPONSE_TENTHS;
    query[length - 4] = ROBUSTNESS;
    query[length - 3] = QUERY_INTERVAL_SECONDS;
    return finish(frame, ipv6, true, SENDER, numbered(neighbours_from, ipv6, SENDER),
                  numbered(link_groups_from, ipv6, ALL_SYSTEMS), length);
}

unsigned frame_records_per_report(bool ipv6, unsigned sources)
{
    return (unsigned)((FRAME_MAX_BYTES - headers_size(ipv6, true) - 8) /
                      (4 + address_size(ipv6) * (1 + sources)));
}

size_t frame_report(uint8_t *frame, bool ipv6, enum record_type type, unsigned first,
                    unsigned groups, unsigned sources)
{
    uint8_t *report = frame + headers_size(ipv6, true), *at = report + 8;

    report[0] = ipv6 ? MLD_TYPE_V2_REPORT : IGMP_TYPE_V3_REPORT;
    put16(report + 6, groups);
    for (unsigned group = first; group < first + groups; group++) {
        at[0] = (uint8_t)type;
        put16(at + 2, sources);
        at = put_address(at + 4, ipv6, numbered(groups_from, ipv6, group));
        for (unsigned source = 0; source < sources; source++)
            at = put_address(at, ipv6, numbered(sources_from, ipv6, source));
    }
    return finish(frame, ipv6, true, LISTENER, numbered(neighbours_from, ipv6, LISTENER),
                  numbered(link_groups_from, ipv6, REPORT_ROUTERS), (size_t)(at - report));
}
