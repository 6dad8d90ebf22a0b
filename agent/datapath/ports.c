// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A port's entry in `ports`, and its bit in the bridge's and the VLANs' sets. */

#include <net/ethernet.h>

#include <bpf/bpf.h>

#include "base/clock.h"
#include "datapath/internal.h"

static void put_bit(struct datapath *datapath, __u64 words[PORT_WORDS], unsigned port, bool present)
{
    __u64 mask = 1ULL << (port % 64);
    __u64 *word = &words[port / 64];

    if (((*word & mask) != 0) != present)
        PUBLISH(datapath, *word, *word ^ mask);
}

bool datapath_port_owns_device(const struct datapath *datapath, unsigned port)
{
    return port != PORT_LOCAL || links_bridge(datapath->hooks.links)->is_bridge;
}

bool datapath_has_ifindex(const struct datapath *datapath, int ifindex)
{
    uint32_t number;

    return bpf_map_lookup_elem(datapath->port_numbers_fd, &ifindex, &number) == 0;
}

static bool has_same_vlans(const struct link_port *a, const struct link_port *b)
{
    return memcmp(&a->forwarding_in, &b->forwarding_in, sizeof(a->forwarding_in)) == 0 &&
           memcmp(&a->untagged, &b->untagged, sizeof(a->untagged)) == 0 &&
           memcmp(&a->claimed, &b->claimed, sizeof(a->claimed)) == 0;
}

static void write_vlans(struct datapath *datapath, const struct link_port *port)
{
    for (unsigned id = 0; id < VLAN_COUNT; id++) {
        struct vlan_entry *vlan = &datapath->vlans[id];
        bool member = vlan_set_has(&port->forwarding_in, id);

        /* A member is never seen with the wrong tagging. */
        if (member)
            put_bit(datapath, vlan->untagged, port->number, vlan_set_has(&port->untagged, id));
        put_bit(datapath, vlan->members, port->number, member);
        for (enum tag_kind tag = 0; tag < TAG_KIND_COUNT; tag++)
            put_bit(datapath, vlan->claimed[tag], port->number,
                    vlan_set_has(&port->claimed[tag], id));
    }
}

static void write_extent(struct datapath *datapath)
{
    const struct links *links = datapath->hooks.links;
    unsigned mtu = UINT16_MAX, last = 0;

    port_set_for_each (number, links_ports(links)) {
        const struct link_port *port = links_port(links, number);

        last = number;
        if (number != PORT_LOCAL && port->forwarding && port->mtu < mtu)
            mtu = port->mtu;
    }
    PUBLISH(datapath, datapath->state->fast_max_length, mtu + ETH_HLEN);
    PUBLISH(datapath, datapath->state->banks, (uint16_t)(last / BANK_PORTS + 1));
}

static void forget_port(struct datapath *datapath, unsigned number)
{
    const struct link_port blank = {.number = number};
    struct port_entry *entry = &datapath->ports[number];

    put_bit(datapath, datapath->state->reachable, number, false);
    put_bit(datapath, datapath->state->isolated, number, false);
    if (datapath_port_owns_device(datapath, number))
        bpf_map_delete_elem(datapath->port_numbers_fd, &entry->ifindex);
    PUBLISH(datapath, entry->ifindex, 0);
    *entry = (struct port_entry){0};
    write_vlans(datapath, &blank);
    datapath->status[number] = (struct port_status){0};
    memset(datapath->per_cpu, 0, datapath->cpu_count * sizeof(*datapath->per_cpu));
    bpf_map_update_elem(datapath->counters_fd, &number, datapath->per_cpu, BPF_ANY);
}

struct port_set datapath_keep_ports(struct datapath *datapath)
{
    struct port_set kept = {0};

    for (unsigned number = 0; number < PORT_COUNT; number++) {
        const struct link_port *port = links_port(datapath->hooks.links, number);
        uint32_t ifindex = datapath->ports[number].ifindex;

        if (port && ifindex == (uint32_t)port->ifindex)
            port_set_put(&kept, number, true);
        else if (ifindex)
            forget_port(datapath, number);
    }
    hooks_sweep(&datapath->hooks, true);
    return kept;
}

int datapath_set_port(struct datapath *datapath, const struct link_port *before,
                      const struct link_port *port, const struct port_policy *policy)
{
    struct port_entry *entry = &datapath->ports[port->number];
    unsigned rate = policy->igmp_rate;
    bool local = port->number == PORT_LOCAL;

    if (!entry->ifindex)
        entry->parse_in_tc = true;
    memcpy(entry->name, port->name, sizeof(entry->name));
    entry->number = (uint16_t)port->number;
    PUBLISH(datapath, entry->pvid, (uint16_t)port->pvid);
    PUBLISH(datapath, entry->hairpin, port->hairpin && !local);
    PUBLISH(datapath, entry->isolated, port->isolated);
    PUBLISH(datapath, entry->fast_path, port->forwarding && !port->locked && !local);
    PUBLISH(datapath, entry->drop_queries, policy->router == ROUTER_NEVER);
    PUBLISH(datapath, entry->claims_vlans,
            !vlan_set_is_empty(&port->claimed[TAG_8021Q]) ||
                !vlan_set_is_empty(&port->claimed[TAG_8021AD]));
    PUBLISH(datapath, entry->message_cost,
            rate == POLICY_UNLIMITED ? 0 : NSEC_PER_SECOND / (rate ?: 1));
    PUBLISH(datapath, entry->ifindex, (uint32_t)port->ifindex);

    if (!before || !has_same_vlans(before, port))
        write_vlans(datapath, port);
    if (!before || before->mtu != port->mtu || before->forwarding != port->forwarding)
        write_extent(datapath);
    put_bit(datapath, datapath->state->isolated, port->number, port->isolated);
    put_bit(datapath, datapath->state->reachable, port->number,
            port->forwarding && (local || port->floods_multicast));

    if (before || !datapath_port_owns_device(datapath, port->number))
        return 0;
    /* Replacing an entry that is there could make a look-up miss it. */
    if (datapath_has_ifindex(datapath, port->ifindex))
        return 0;
    return bpf_map_update_elem(datapath->port_numbers_fd, &port->ifindex, &port->number, BPF_ANY);
}

void datapath_flood_ports(struct datapath *datapath, const struct port_set *ports, msec_t until)
{
    port_set_for_each (port, ports) {
        PUBLISH(datapath, datapath->state->fast_path_until, 0);
        PUBLISH(datapath, datapath->ports[port].flood_until, until * NSEC_PER_MSEC);
    }
}

bool datapath_floods_port(const struct datapath *datapath, unsigned port, msec_t now)
{
    return now * NSEC_PER_MSEC < datapath->ports[port].flood_until;
}

void datapath_remove_port(struct datapath *datapath, const struct link_port *port)
{
    forget_port(datapath, port->number);
    write_extent(datapath);
    datapath_note_departure(datapath, port->ifindex);
}

void datapath_count_discard(struct datapath *datapath, unsigned port, enum discard reason)
{
    datapath->status[port < PORT_COUNT ? port : PORT_LOCAL].discards[reason]++;
}
