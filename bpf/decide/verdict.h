// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Which ports want a flow. Every path asks here, and so does `explain`. */
#pragma once

#include "inquiry.h"
#include "parse/packet.h"

#define IGMP_OLDER_BYTES 8
#define MLD_OLDER_BYTES 24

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
        key.words[0] = by_source ? packet->source.words[0] : 0;
        key.words[1] = packet->group.words[0];
        key.words[2] = join_shorts(packet->vlan, bank);
        return find_in(&flows_of, packet->bridge, &key);
    }
    key.halves[0] = key.halves[1] = 0;
    if (by_source)
        put_ipv6_number(&key.halves[0], &packet->source);
    put_ipv6_number(&key.halves[2], &packet->group);
    key.halves[4] = join_words(join_shorts(packet->vlan, bank), 0);
    return find_in(&flows6_of, packet->bridge, &key);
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

/* Returns an enum flooded, or 0. */
__noinline int flooded_by_policy(const struct packet *packet)
{
    struct flooded_key key = {.prefix_length = FLOODED_FAMILY_BITS + 128};
    const __u32 *when;

    if (!packet)
        return 0;
    key.family = packet->family;
    __builtin_memcpy(key.group, &packet->group, sizeof(key.group));
    when = find_in(&flooded_of, packet->bridge, &key);
    return when ? *when : 0;
}

/* As policy_always_floods. */
static __always_inline bool floods_for_its_scope(const struct bridge_state *bridge,
                                                 const struct packet *packet)
{
    const union packet_address *group = &packet->group;

    if (!packet->link_scope)
        return false;
    return !bridge->filters_link_scope || packet->family == FAMILY_IPV4 ||
           (group->bytes[1] & 0x0f) < 2 ||
           (group->halves[0] == bpf_cpu_to_be64(0xff02ULL << 48) &&
            group->halves[1] == bpf_cpu_to_be64(1));
}

/* Why every port gets the packet, or CAUSE_NOT_MEMBER if its memberships decide. */
static __always_inline enum verdict_cause why_flooded(const struct bridge_state *bridge,
                                                      const struct domain_entry *domain,
                                                      const struct packet *packet)
{
    enum flooded listed;

    if (floods_for_its_scope(bridge, packet))
        return CAUSE_LINK_SCOPE;
    if (!domain->filtering || bridge->flood_all ||
        (!bridge->hold && agent_is_down(bridge, packet->now)))
        return CAUSE_FLOODING;
    listed = bridge->always_floods || domain->standing_in ? flooded_by_policy(packet) : 0;
    if (listed == FLOODED_ALWAYS)
        return CAUSE_ALWAYS_FLOOD;
    return listed && domain->standing_in ? CAUSE_WELL_KNOWN : CAUSE_NOT_MEMBER;
}

static __always_inline bool is_filtered(const struct bridge_state *bridge,
                                        const struct domain_entry *domain,
                                        const struct packet *packet)
{
    return why_flooded(bridge, domain, packet) == CAUSE_NOT_MEMBER;
}

static __always_inline bool bank_has(const struct bank *bank, __u32 port)
{
    return (bank->ports[port / 64 % BANK_WORDS] >> (port % 64)) & 1;
}

/* A cause of flooding, CAUSE_MEMBER for any other receiver, or CAUSE_NOT_MEMBER. */
static __always_inline enum verdict_cause judge_port(const struct bridge_state *bridge,
                                                     const struct domain_entry *domain,
                                                     const struct packet *packet,
                                                     const struct port_entry *port)
{
    enum verdict_cause cause = why_flooded(bridge, domain, packet);
    __u32 number = port->number;
    struct bank receivers;

    /* Without an agent, the kernel's own table decides what such a port gets. */
    if (cause != CAUSE_NOT_MEMBER &&
        (!port->members_only || cause == CAUSE_LINK_SCOPE || agent_is_down(bridge, packet->now)))
        return cause;
    if (packet->now < port->flood_until)
        return CAUSE_FLOODING;
    find_receivers(packet, domain, bridge->banks, number / BANK_PORTS, &receivers);
    return bank_has(&receivers, number) ? CAUSE_MEMBER : CAUSE_NOT_MEMBER;
}

/* The tests of the bridge's should_deliver() and br_flood(), for 64 ports at a time. */
static __always_inline __u64 deliverable(const struct bridge_state *bridge,
                                         const struct vlan_entry *vlan,
                                         const struct port_entry *from, __u32 index)
{
    __u64 word = bridge->reachable[index];

    if (bridge->vlan_aware)
        word &= vlan->members[index];
    if (from->isolated)
        word &= ~bridge->isolated[index];
    if (!from->hairpin && from->number / 64 == index)
        word &= ~(1ULL << (from->number % 64));
    return word;
}

static __always_inline bool is_older_report(const struct packet *packet)
{
    __u8 type = packet->message.type;

    if (packet->kind != PACKET_REPORT)
        return false;
    return packet->family == FAMILY_IPV4
               ? type == IGMP_TYPE_V1_REPORT || type == IGMP_TYPE_V2_REPORT
               : type == MLD_TYPE_V1_REPORT;
}

/* Whether it is the machine's own report, and the agent merges it with its own. */
static __always_inline bool is_spoken_for(const struct bridge_state *bridge,
                                          const struct domain_entry *domain,
                                          const struct packet *packet)
{
    return packet->kind == PACKET_REPORT && domain->speaks_for_local &&
           packet->sender == bridge->own_mac && !agent_is_down(bridge, packet->now);
}

static __always_inline bool report_may_leave(const struct bridge_state *bridge,
                                             const struct domain_entry *domain,
                                             const struct port_entry *port,
                                             const struct packet *packet)
{
    bool down = agent_is_down(bridge, packet->now);
    bool router = set_has(domain->routers, port->number);

    if (is_spoken_for(bridge, domain, packet))
        return false;
    if (domain->reports == REPORTS_TO_ALL || (down && !bridge->hold))
        return true;
    /* An older report would silence hosts, which matters unless the group floods anyway. */
    if (domain->reports == REPORTS_TO_POSSIBLE_ROUTERS && !router)
        return !port->drop_queries && port->kind != PORT_KIND_LOCAL &&
               (!is_older_report(packet) || floods_for_its_scope(bridge, packet));
    /* With no agent to speak for the hosts, their own reports must reach the routers. */
    return router && (domain->reports != REPORTS_TO_NONE || down);
}

/* Hosts would fall back to its version, and their reports would be refused as well. */
static __always_inline bool is_refused_query(const struct bridge_state *bridge,
                                             const struct packet *packet)
{
    __u32 length = packet->ip_length - packet->message_offset, version = 3;

    if (packet->kind != PACKET_QUERY || !bridge->refused_versions)
        return false;
    if (length == (packet->family == FAMILY_IPV4 ? IGMP_OLDER_BYTES : MLD_OLDER_BYTES))
        version = packet->family == FAMILY_IPV4 && !packet->message.code ? 1 : 2;
    return bridge->refused_versions >> version & 1;
}
