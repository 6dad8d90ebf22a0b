// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Which ports want a flow. Ingress and egress both ask here, and agent/datapath/explain.c
 * mirrors it. */
#pragma once

#include "classify.h"

struct bank {
    __u64 ports[BANK_WORDS];
};

static __always_inline void put_ipv6_number(__u64 halves[2], const union packet_address *address)
{
    const int high = IS_LITTLE_ENDIAN;

    halves[high] = bpf_be64_to_cpu(address->halves[0]);
    halves[!high] = bpf_be64_to_cpu(address->halves[1]);
}

static __always_inline const struct flow_entry *find_flow(const struct packet *packet, __u32 bank,
                                                          bool by_source)
{
    union any_flow_key key;

    if (packet->family == FAMILY_IPV4) {
        const struct flow_entry *entry;

        key.words[0] = by_source ? packet->source.words[0] : 0;
        key.words[1] = packet->group.words[0];
        key.words[2] = join_shorts(packet->vlan, bank);
        entry = bpf_map_lookup_elem(&flows, &key);
        /* Keeps the two calls apart: the kernel inlines a look-up only if it sees one map. */
        barrier();
        return entry;
    }
    key.halves[0] = key.halves[1] = 0;
    if (by_source)
        put_ipv6_number(&key.halves[0], &packet->source);
    put_ipv6_number(&key.halves[2], &packet->group);
    key.halves[4] = join_words(join_shorts(packet->vlan, bank), 0);
    return bpf_map_lookup_elem(&flows6, &key);
}

/* Returns whether that changed `bank`. A torn read is harmless: each port's bit is old or new. */
static __always_inline bool read_ports(struct bank *bank, const struct flow_entry *entry)
{
    __u64 difference = 0;

#pragma unroll
    for (int i = 0; i < BANK_WORDS; i++) {
        __u64 word = READ_ONCE(entry->ports[i]);

        difference |= word ^ bank->ports[i];
        bank->ports[i] = word;
    }
    return difference != 0;
}

/* The agent adds source entries, changes the any-source entry, then deletes source entries. So a
 * miss on the source only counts if the any-source entry stood still meanwhile. */
static __always_inline bool find_listeners(const struct packet *packet, __u32 index,
                                           struct bank *listeners)
{
    const struct flow_entry *any = find_flow(packet, index, false);

    if (!any)
        return false;
    read_ports(listeners, any);
    for (int attempt = 0; attempt < 2; attempt++) {
        const struct flow_entry *named =
            READ_ONCE(any->has_sources) ? find_flow(packet, index, true) : NULL;

        if (!read_ports(listeners, named ?: any) || named)
            break;
    }
    return true;
}

__noinline int joined_in_other_bank(const struct packet *packet, __u32 own, __u32 banks)
{
    for (__u32 index = 0; packet && index < BANK_COUNT && index < banks; index++)
        if (index != own && find_flow(packet, index, false))
            return true;
    return false;
}

static __always_inline void find_receivers(const struct packet *packet,
                                           const struct domain_entry *domain, __u32 banks,
                                           __u32 index, struct bank *receivers)
{
    const __u64 *routers = &domain->routers[index % BANK_COUNT * BANK_WORDS];
    const __u64 *others = &domain->unregistered[index % BANK_COUNT * BANK_WORDS];

    *receivers = (struct bank){};
    if (find_listeners(packet, index, receivers)) {
        others = routers;
    } else if (banks > 1) {
        __u64 difference = 0;

#pragma unroll
        for (int i = 0; i < BANK_WORDS; i++)
            difference |= routers[i] ^ others[i];
        if (difference && joined_in_other_bank(packet, index, banks))
            others = routers;
    }
#pragma unroll
    for (int i = 0; i < BANK_WORDS; i++)
        receivers->ports[i] |= others[i];
}

static __always_inline const struct domain_entry *domain_of(const struct vlan_entry *vlan,
                                                            const struct packet *packet)
{
    return packet->family == FAMILY_IPV4 ? &vlan->families[FAMILY_IPV4]
                                         : &vlan->families[FAMILY_IPV6];
}

static __always_inline bool agent_is_down(const struct bridge_state *bridge, __u64 now)
{
    return now > bridge->agent_until;
}

static __always_inline bool is_filtered(const struct bridge_state *bridge,
                                        const struct domain_entry *domain,
                                        const struct packet *packet)
{
    return domain->filtering && !packet->link_scope && !bridge->flood_all &&
           (bridge->hold || !agent_is_down(bridge, packet->now));
}

static __always_inline bool report_may_leave(const struct bridge_state *bridge,
                                             const struct domain_entry *domain, __u32 port,
                                             __u64 now)
{
    bool down = agent_is_down(bridge, now);

    if (domain->reports == REPORTS_TO_ALL || (down && !bridge->hold))
        return true;
    /* With no agent to speak for the hosts, their own reports must reach the routers. */
    return set_has(domain->routers, port) && (domain->reports == REPORTS_TO_ROUTERS || down);
}
