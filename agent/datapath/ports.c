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
    return port != PORT_LOCAL || links_port(datapath->hooks.links, port)->kind == PORT_KIND_LOCAL;
}

bool datapath_has_ifindex(const struct datapath *datapath, int ifindex)
{
    uint32_t number;

    return bpf_map_lookup_elem(datapath->tables[TABLE_PORT_NUMBERS].fd, &ifindex, &number) == 0;
}

static bool has_same_vlans(const struct link_port *a, const struct link_port *b)
{
    return memcmp(&a->forwarding_in, &b->forwarding_in, sizeof(a->forwarding_in)) == 0 &&
           memcmp(&a->untagged, &b->untagged, sizeof(a->untagged)) == 0 &&
           memcmp(&a->claimed, &b->claimed, sizeof(a->claimed)) == 0;
}

static void write_vlans(struct datapath *datapath, const struct link_port *port)
{
    for (unsigned id = 0; id < datapath->tables[TABLE_VLANS].entries; id++) {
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

static int make_room(struct datapath *datapath, const struct link_port *port)
{
    int error = growth_add_port(datapath, port->number);
    unsigned last = 0;

    for (unsigned word = 0; word < VLAN_COUNT / 64; word++) {
        uint64_t used = port->forwarding_in.words[word] | port->claimed[TAG_8021Q].words[word] |
                        port->claimed[TAG_8021AD].words[word];

        if (used)
            last = word * 64 + 63 - (unsigned)__builtin_clzll(used);
    }
    return error ? error : tables_extend(datapath, TABLE_VLANS, last);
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

    permits_revoke(datapath, number);
    put_bit(datapath, datapath->state->reachable, number, false);
    put_bit(datapath, datapath->state->isolated, number, false);
    if (datapath_port_owns_device(datapath, number))
        bpf_map_delete_elem(datapath->tables[TABLE_PORT_NUMBERS].fd, &entry->ifindex);
    if (entry->to_unicast)
        datapath_forget_stations(datapath, (int)entry->ifindex);
    object_unbind_device(datapath, (int)entry->ifindex);
    PUBLISH(datapath, entry->ifindex, 0);
    *entry = (struct port_entry){0};
    write_vlans(datapath, &blank);
    datapath->status[number] = (struct port_status){0};
    port_set_put(&datapath->unguarded_in, number, false);
    port_set_put(&datapath->unguarded_out, number, false);
    memset(datapath->object->per_cpu, 0,
           datapath->object->cpu_count * sizeof(*datapath->object->per_cpu));
    bpf_map_update_elem(growth_counters_fd(datapath), &number, datapath->object->per_cpu, BPF_ANY);
}

struct port_set datapath_keep_ports(struct datapath *datapath)
{
    struct port_set kept = {0};

    for (unsigned number = 0; number < datapath_port_room(datapath); number++) {
        const struct link_port *port = links_port(datapath->hooks.links, number);
        uint32_t ifindex = datapath->ports[number].ifindex;

        if (port && ifindex == (uint32_t)port->ifindex)
            port_set_put(&kept, number, true);
        else if (ifindex)
            forget_port(datapath, number);
    }
    port_set_for_each (number, &kept)
        datapath_inspect_filters(datapath, links_port(datapath->hooks.links, number), false);
    hooks_detach_recorded(&datapath->hooks, true);
    datapath->kept = kept;
    return kept;
}

void datapath_write_fast_path(struct datapath *datapath, const struct link_port *port)
{
    PUBLISH(datapath, datapath->ports[port->number].fast_path,
            port->forwarding && !port->locked && port->number != PORT_LOCAL &&
                !datapath->status[port->number].has_ingress_qdisc);
}

int datapath_set_port(struct datapath *datapath, const struct link_port *before,
                      const struct link_port *port, const struct port_policy *policy)
{
    struct port_entry *entry = &datapath->ports[port->number];
    unsigned rate = policy->igmp_rate;
    bool local = port->number == PORT_LOCAL;
    int error =
        make_room(datapath, port) ?: rules_point_port(datapath, port->number, policy, !before);

    if (error) {
        datapath->write_failures++;
        return error;
    }
    if (!entry->ifindex)
        entry->parse_in_tc = true;
    datapath->status[port->number].wanted_hook = policy->hook;
    memcpy(entry->name, port->name, sizeof(entry->name));
    entry->number = (uint16_t)port->number;
    entry->bridge = datapath->id;
    entry->kind = port->kind;
    PUBLISH(datapath, entry->pvid, (uint16_t)port->pvid);
    PUBLISH(datapath, entry->hairpin, port->hairpin && !local);
    if (entry->to_unicast && !port->multicast_to_unicast)
        datapath_forget_stations(datapath, port->ifindex);
    PUBLISH(datapath, entry->members_only, !port->floods_multicast);
    PUBLISH(datapath, entry->to_unicast, port->multicast_to_unicast);
    PUBLISH(datapath, entry->isolated, port->isolated);
    datapath_write_fast_path(datapath, port);
    xdp_review_listener(datapath, port);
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
    put_bit(datapath, datapath->state->reachable, port->number, port->forwarding);

    if (before || !datapath_port_owns_device(datapath, port->number))
        return 0;
    return bpf_map_update_elem(datapath->tables[TABLE_PORT_NUMBERS].fd, &port->ifindex,
                               &port->number, BPF_ANY);
}

void datapath_flood_ports(struct datapath *datapath, const struct port_set *ports, msec_t until)
{
    port_set_for_each (port, ports) {
        datapath_set_fast_path(datapath, 0, false, false);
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
