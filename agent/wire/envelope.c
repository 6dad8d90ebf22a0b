// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* IPv4 and IPv6 headers. The BPF parser makes the same checks in the same order, so that both
 * name the same reason for a packet with several faults. */
#include "wire/envelope.h"

#include <netinet/in.h>
#include <netinet/ip.h>
#include <sys/param.h>

#include "wire/checksum.h"
#include "wire/layout.h"

#define IPV4_ALERT_SIZE 4U
#define EXTENSION_MIN_SIZE 8U
#define IPV6_FRAGMENT_OFFSET 0xfff8U

/* Where the extension headers lead. */
struct chain {
    uint8_t protocol;
    size_t offset;
    bool fragment;
    bool later_fragment; /* so the bytes at `offset` are no header */
};

static bool is_extension(uint8_t protocol)
{
    return protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_DSTOPTS ||
           protocol == IPPROTO_ROUTING || protocol == IPPROTO_AH || protocol == IPPROTO_FRAGMENT;
}

/* False if a header runs past `size`. A chain that is too long ends on an extension header. */
static bool walk_extensions(const uint8_t *packet, size_t size, struct chain *chain)
{
    *chain = (struct chain){.protocol = packet[6], .offset = IPV6_HEADER_SIZE};
    for (unsigned walked = 0; walked < EXTENSION_HEADER_MAX; walked++) {
        const uint8_t *header = packet + chain->offset;

        if (!is_extension(chain->protocol) || chain->later_fragment)
            break;
        if (chain->offset + EXTENSION_MIN_SIZE > size)
            return false;
        if (chain->protocol == IPPROTO_FRAGMENT) {
            chain->fragment = true;
            chain->later_fragment = (load_be16(header + 2) & IPV6_FRAGMENT_OFFSET) != 0;
            chain->offset += EXTENSION_MIN_SIZE;
        } else if (chain->protocol == IPPROTO_AH) {
            chain->offset += (header[1] + 2U) * 4;
        } else {
            chain->offset += (header[1] + 1U) * 8;
        }
        chain->protocol = header[0];
        if (chain->offset > size)
            return false;
    }
    return true;
}

static bool is_mld_type(uint8_t type)
{
    return (type >= MLD_TYPE_QUERY && type <= MLD_TYPE_V1_DONE) || type == MLD_TYPE_V2_REPORT ||
           (type >= MLD_TYPE_ADVERTISEMENT && type <= MLD_TYPE_TERMINATION);
}

static bool is_ipv4_control(const uint8_t *packet, size_t size)
{
    size_t offset = (packet[0] & 0x0fU) * 4;

    size = MIN(size, load_be16(packet + 2));
    if ((packet[16] & 0xf0) != 0xe0)
        return false;
    if (packet[9] == IPPROTO_IGMP)
        return true;
    return packet[9] == IPPROTO_PIM && (load_be16(packet + 6) & IP_OFFMASK) == 0 &&
           offset >= IPV4_HEADER_SIZE && offset < size && packet[offset] == PIM_V2_HELLO;
}

static bool is_ipv6_control(const uint8_t *packet, size_t size)
{
    struct chain chain;

    size = MIN(size, IPV6_HEADER_SIZE + load_be16(packet + 4));
    if (packet[24] != 0xff || !walk_extensions(packet, size, &chain) || chain.later_fragment ||
        chain.offset >= size)
        return false;
    if (chain.protocol == IPPROTO_PIM)
        return packet[chain.offset] == PIM_V2_HELLO;
    return chain.protocol == IPPROTO_ICMPV6 && is_mld_type(packet[chain.offset]);
}

bool wire_is_control(const uint8_t *packet, size_t size)
{
    if (size >= IPV4_HEADER_SIZE && packet[0] >> 4 == 4)
        return is_ipv4_control(packet, size);
    return size >= IPV6_HEADER_SIZE && packet[0] >> 4 == 6 && is_ipv6_control(packet, size);
}

/* A malformed option ends the search and does no other harm. */
static bool ipv4_has_router_alert(const uint8_t *options, size_t size)
{
    size_t at = 0;

    while (at + IPV4_ALERT_SIZE <= size && options[at] != IPOPT_EOL) {
        if (options[at] == IPV4_OPTION_ROUTER_ALERT)
            return options[at + 1] == IPV4_ALERT_SIZE;
        if (options[at] == IPOPT_NOP)
            at++;
        else if (options[at + 1] >= 2)
            at += options[at + 1];
        else
            break;
    }
    return false;
}

static bool ipv6_has_router_alert(const uint8_t *hop_by_hop)
{
    size_t size = (hop_by_hop[1] + 1U) * 8;

    for (size_t at = 2; at + 4 <= size; at += hop_by_hop[at] == 0 ? 1 : 2U + hop_by_hop[at + 1])
        if (hop_by_hop[at] == IPV6_OPTION_ROUTER_ALERT)
            return hop_by_hop[at + 1] == 2;
    return false;
}

static enum discard open_ipv4(const uint8_t *packet, size_t size, struct envelope *envelope)
{
    size_t header_size = (packet[0] & 0x0fU) * 4;
    size_t total = load_be16(packet + 2);

    if (header_size < IPV4_HEADER_SIZE || total < header_size)
        return DISCARD_BAD_IP_HEADER;
    if (total > size)
        return DISCARD_TRUNCATED;
    if (total > MESSAGE_MAX_BYTES)
        return DISCARD_TOO_LONG;
    if (checksum_plain(packet, header_size) != 0)
        return DISCARD_BAD_IP_CHECKSUM;
    if (load_be16(packet + 6) & (IP_MF | IP_OFFMASK))
        return DISCARD_FRAGMENT;

    *envelope = (struct envelope){
        .family = FAMILY_IPV4,
        .protocol = packet[9],
        .router_alert =
            ipv4_has_router_alert(packet + IPV4_HEADER_SIZE, header_size - IPV4_HEADER_SIZE),
        .label = load_be16(packet + 4),
        .source = packet + 12,
        .destination = packet + 16,
        .payload = packet + header_size,
        .payload_size = total - header_size,
    };
    if (envelope->protocol != IPPROTO_IGMP && envelope->protocol != IPPROTO_PIM)
        return DISCARD_UNKNOWN_TYPE;
    if (envelope->payload_size < MESSAGE_MIN_SIZE)
        return DISCARD_TRUNCATED;
    if (checksum_plain(envelope->payload, envelope->payload_size) != 0)
        return DISCARD_BAD_CHECKSUM;
    return DISCARD_NONE;
}

/* RFC 9777 5.1.14 and 5.2.14: a host that has no address yet reports from ::. */
static bool is_valid_mld_source(const uint8_t *source, uint8_t type)
{
    static const uint8_t unspecified[16];

    if (source[0] == 0xfe && (source[1] & 0xc0) == 0x80)
        return true;
    return (type == MLD_TYPE_V1_REPORT || type == MLD_TYPE_V1_DONE || type == MLD_TYPE_V2_REPORT) &&
           memcmp(source, unspecified, sizeof(unspecified)) == 0;
}

static enum discard open_ipv6(const uint8_t *packet, size_t size, struct envelope *envelope)
{
    size_t total = IPV6_HEADER_SIZE + load_be16(packet + 4);
    struct chain chain;

    if (total > size)
        return DISCARD_TRUNCATED;
    if (total > MESSAGE_MAX_BYTES)
        return DISCARD_TOO_LONG;

    bool whole = walk_extensions(packet, total, &chain);

    if (chain.fragment)
        return DISCARD_FRAGMENT;
    if (!whole)
        return DISCARD_TRUNCATED;

    *envelope = (struct envelope){
        .family = FAMILY_IPV6,
        .protocol = chain.protocol,
        .router_alert =
            packet[6] == IPPROTO_HOPOPTS && ipv6_has_router_alert(packet + IPV6_HEADER_SIZE),
        .label = (packet[1] & 0x0fU) << 16 | load_be16(packet + 2),
        .source = packet + 8,
        .destination = packet + 24,
        .payload = packet + chain.offset,
        .payload_size = total - chain.offset,
    };
    if (chain.protocol != IPPROTO_ICMPV6 && chain.protocol != IPPROTO_PIM)
        return DISCARD_UNKNOWN_TYPE;
    if (envelope->payload_size < MESSAGE_MIN_SIZE)
        return DISCARD_TRUNCATED;
    if (checksum_ipv6(packet, chain.protocol, envelope->payload, envelope->payload_size) != 0)
        return DISCARD_BAD_CHECKSUM;
    if (chain.protocol == IPPROTO_ICMPV6 && is_mld_type(envelope->payload[0])) {
        if (packet[7] != 1)
            return DISCARD_BAD_HOP_LIMIT;
        if (!is_valid_mld_source(envelope->source, envelope->payload[0]))
            return DISCARD_BAD_SOURCE;
    }
    return DISCARD_NONE;
}

enum discard envelope_open(const uint8_t *packet, size_t size, struct envelope *envelope)
{
    if (size < IPV4_HEADER_SIZE)
        return DISCARD_TRUNCATED;
    if (packet[0] >> 4 == 4)
        return open_ipv4(packet, size, envelope);
    if (packet[0] >> 4 == 6)
        return open_ipv6(packet, size, envelope);
    return DISCARD_BAD_IP_HEADER;
}

size_t envelope_size(enum family family)
{
    return family == FAMILY_IPV4 ? IPV4_HEADER_SIZE + IPV4_ALERT_SIZE
                                 : IPV6_HEADER_SIZE + EXTENSION_MIN_SIZE;
}

void envelope_seal(uint8_t *packet, size_t payload_size, enum family family,
                   const struct addr *source, const struct addr *destination, uint16_t label)
{
    static const uint8_t ipv4[IPV4_HEADER_SIZE + IPV4_ALERT_SIZE] = {
        [0] = 0x46,         [1] = IPTOS_PREC_INTERNETCONTROL, [6] = IP_DF >> 8,       [8] = 1,
        [9] = IPPROTO_IGMP, [20] = IPV4_OPTION_ROUTER_ALERT,  [21] = IPV4_ALERT_SIZE,
    };
    /* Router Alert with the value for MLD, then two bytes of padding. */
    static const uint8_t ipv6[IPV6_HEADER_SIZE + EXTENSION_MIN_SIZE] = {
        [0] = 0x60,
        [6] = IPPROTO_HOPOPTS,
        [7] = 1,
        [40] = IPPROTO_ICMPV6,
        [42] = IPV6_OPTION_ROUTER_ALERT,
        [43] = 2,
        [46] = 1,
    };
    uint8_t *payload = packet + envelope_size(family);
    uint16_t sum;

    if (family == FAMILY_IPV4) {
        memcpy(packet, ipv4, sizeof(ipv4));
        store_be16(packet + 2, sizeof(ipv4) + payload_size);
        store_be16(packet + 4, label);
        envelope_put_addr(packet + 12, family, source);
        envelope_put_addr(packet + 16, family, destination);
        sum = checksum_plain(packet, sizeof(ipv4));
        memcpy(packet + 10, &sum, sizeof(sum));
        sum = checksum_plain(payload, payload_size);
    } else {
        memcpy(packet, ipv6, sizeof(ipv6));
        store_be16(packet + 2, label);
        store_be16(packet + 4, EXTENSION_MIN_SIZE + payload_size);
        envelope_put_addr(packet + 8, family, source);
        envelope_put_addr(packet + 24, family, destination);
        sum = checksum_ipv6(packet, IPPROTO_ICMPV6, payload, payload_size);
    }
    memcpy(payload + 2, &sum, sizeof(sum));
}
