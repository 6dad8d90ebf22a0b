// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Between the agent's addresses and the maps' keys. */

#include "datapath/internal.h"

size_t flow_key_size(enum family family)
{
    return family == FAMILY_IPV4 ? sizeof(struct flow_key) : sizeof(struct flow6_key);
}

union packet_address packet_address_make(enum family family, const struct addr *address)
{
    union packet_address result = {0};
    size_t size = family_addr_size(family);

    memcpy(result.bytes, address->bytes + sizeof(address->bytes) - size, size);
    return result;
}

static ipv6_number number_from_addr(const struct addr *address)
{
    uint64_t halves[2];

    memcpy(halves, address, sizeof(halves));
    return (ipv6_number)be64toh(halves[0]) << 64 | be64toh(halves[1]);
}

static struct addr addr_from_number(ipv6_number number)
{
    uint64_t halves[2] = {htobe64((uint64_t)(number >> 64)), htobe64((uint64_t)number)};

    return addr_from_wire(FAMILY_IPV6, halves);
}

union any_flow_key flow_key_make(const struct flow_id *flow)
{
    union any_flow_key key = {.ipv6 = {0}};

    if (addr_family(&flow->group) == FAMILY_IPV4) {
        memcpy(key.ipv4.source, addr_wire(&flow->source), sizeof(key.ipv4.source));
        memcpy(key.ipv4.group, addr_wire(&flow->group), sizeof(key.ipv4.group));
        key.ipv4.vlan = (uint16_t)flow->vlan;
        key.ipv4.bank = (uint16_t)flow->bank;
    } else {
        key.ipv6.source = number_from_addr(&flow->source);
        key.ipv6.group = number_from_addr(&flow->group);
        key.ipv6.vlan = (uint16_t)flow->vlan;
        key.ipv6.bank = (uint16_t)flow->bank;
    }
    return key;
}

struct flow_id flow_key_read(enum family family, const void *key)
{
    union any_flow_key copy;

    memcpy(&copy, key, flow_key_size(family));
    if (family == FAMILY_IPV4)
        return (struct flow_id){copy.ipv4.vlan, copy.ipv4.bank,
                                addr_from_wire(family, copy.ipv4.group),
                                addr_from_wire(family, copy.ipv4.source)};
    return (struct flow_id){copy.ipv6.vlan, copy.ipv6.bank, addr_from_number(copy.ipv6.group),
                            addr_from_number(copy.ipv6.source)};
}
