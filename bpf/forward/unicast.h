// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* mcast_to_unicast: egress turns a port's copy into one for each station that wants it. */
#pragma once

#include "forward/fast_path.h"
#include "stations.h"

DEFINE_MAP(stations, BPF_MAP_TYPE_LPM_TRIE, struct station_key, struct station_list,
           STATION_LISTS_MAX, BPF_F_NO_PREALLOC);

enum unicast_outcome {
    UNICAST_NOT_KNOWN, /* the packet goes on as it is */
    UNICAST_SENT,      /* it has become the last copy */
    UNICAST_UNWANTED
};

static __always_inline const struct station_list *find_stations(const struct __sk_buff *skb,
                                                                const struct packet *packet)
{
    const struct station_key key = {STATION_KEY_BITS, skb->ifindex,   packet->bridge,
                                    packet->vlan,     packet->family, packet->group};

    return bpf_map_lookup_elem(&stations, &key);
}

__noinline __u32 stations_wanting(const struct station_list *list, const struct packet *packet)
{
    if (!list || !packet)
        return 0;
    for (__u32 i = 0; i < STATION_SOURCES_MAX && i < list->source_count; i++)
        if (list->sources[i].address.halves[0] == packet->source.halves[0] &&
            list->sources[i].address.halves[1] == packet->source.halves[1])
            return list->excluding ^ list->sources[i].naming;
    return list->excluding;
}

/* A copy passes egress again, where it is known as decided. */
__noinline int send_to_station(struct __sk_buff *skb, const struct port_entry *port, __u64 mac,
                               __u32 last)
{
    __u32 mark = skb->tc_index;
    int error = bpf_skb_store_bytes(skb, 0, &mac, ETH_ALEN, 0);

    if (!error && !last) {
        mark_copy(skb, 0, skb->ifindex, COPY_DECIDED);
        error = bpf_clone_redirect(skb, skb->ifindex, 0);
        set_mark(skb, mark);
    }
    if (error && port)
        count_discards(port->bridge, port->number, DISCARD_COPY_FAILED, 1);
    return 0;
}

/* Returns an enum unicast_outcome. A router port, or one in a flood, has listeners unknown to us.
 */
__noinline int send_to_stations(struct __sk_buff *skb, const struct packet *packet,
                                const struct port_entry *port)
{
    const struct bridge_state *bridge = packet ? bridge_at(packet->bridge) : NULL;
    const struct vlan_entry *vlan = packet ? vlan_at(packet->bridge, packet->vlan) : NULL;
    const struct station_list *list = packet ? find_stations(skb, packet) : NULL;
    bool any_live = false;
    __u64 pending = 0;
    __u32 wanting;

    if (!bridge || !vlan || !list || !port || packet->now < list->unsure_until ||
        packet->now < port->flood_until || agent_is_down(bridge, packet->now) ||
        set_has(domain_of(vlan, packet)->routers, port->number) ||
        !is_filtered(bridge, domain_of(vlan, packet), packet))
        return UNICAST_NOT_KNOWN;
    wanting = stations_wanting(list, packet);
    for (__u32 i = 0; i < STATIONS_MAX; i++) {
        if (packet->now >= list->stations[i].until)
            continue;
        any_live = true;
        if (!(wanting >> i & 1) || list->stations[i].mac == packet->sender)
            continue;
        if (pending)
            send_to_station(skb, port, pending, false);
        pending = list->stations[i].mac;
    }
    if (!pending)
        return any_live ? UNICAST_UNWANTED : UNICAST_NOT_KNOWN;
    send_to_station(skb, port, pending, true);
    return UNICAST_SENT;
}
