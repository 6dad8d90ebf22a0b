// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "kernel/snooping.h"

#include <errno.h>
#include <net/ethernet.h>
#include <netinet/in.h>
#include <time.h>

#include <linux/if_bridge.h>
#include <linux/if_packet.h>
#include <linux/rtnetlink.h>

#include "events.h"
#include "kernel/model.h"
#include "wire/message.h"

#define ADD_ATTEMPTS 4

struct attribute {
    uint16_t type, size;
};

static const struct attribute attributes[] = {
    [SNOOPING_QUERIER_INTERVAL] = {IFLA_BR_MCAST_QUERIER_INTVL, sizeof(uint64_t)},
    [SNOOPING_HASH_MAX] = {IFLA_BR_MCAST_HASH_MAX, sizeof(uint32_t)},
    [SNOOPING_IGMP_VERSION] = {IFLA_BR_MCAST_IGMP_VERSION, 1},
    [SNOOPING_MLD_VERSION] = {IFLA_BR_MCAST_MLD_VERSION, 1},
    [SNOOPING_QUERIER] = {IFLA_BR_MCAST_QUERIER, 1},
    [SNOOPING_ROUTER] = {IFLA_BR_MCAST_ROUTER, 1},
};

static struct attribute attribute_of(const struct links *links, int ifindex,
                                     enum snooping_setting setting)
{
    if (ifindex != links->bridge.ifindex)
        return (struct attribute){IFLA_BRPORT_MULTICAST_ROUTER, 1};
    return attributes[setting];
}

static int set_attribute(struct links *links, int ifindex, struct attribute attribute,
                         uint64_t value)
{
    bool of_port = ifindex != links->bridge.ifindex;
    struct netlink_request request;
    struct ifinfomsg *header = netlink_begin(&request, RTM_NEWLINK, 0, sizeof(*header));
    struct nlattr *info, *data;

    if (links->gone)
        return -ENODEV;
    header->ifi_index = ifindex;
    info = mnl_attr_nest_start(&request.header, IFLA_LINKINFO);
    mnl_attr_put_strz(&request.header, of_port ? IFLA_INFO_SLAVE_KIND : IFLA_INFO_KIND, "bridge");
    data = mnl_attr_nest_start(&request.header, of_port ? IFLA_INFO_SLAVE_DATA : IFLA_INFO_DATA);
    if (attribute.size == sizeof(uint64_t))
        mnl_attr_put_u64(&request.header, attribute.type, value);
    else if (attribute.size == sizeof(uint32_t))
        mnl_attr_put_u32(&request.header, attribute.type, (uint32_t)value);
    else
        mnl_attr_put_u8(&request.header, attribute.type, (uint8_t)value);
    mnl_attr_nest_end(&request.header, data);
    mnl_attr_nest_end(&request.header, info);
    return netlink_ask(links->kernel->requests, &request, NULL, NULL);
}

int links_set_snooping(struct links *links, bool on)
{
    int error;

    if (links->plain)
        return 0;
    error = set_attribute(links, links->bridge.ifindex,
                          (struct attribute){IFLA_BR_MCAST_SNOOPING, 1}, on);
    /* At once, or switching it back before the next resync would look like no change. */
    if (!error)
        links->bridge.snooping = on;
    return error;
}

static int set_vlan_snooping(struct links *links, bool on)
{
    const struct br_boolopt_multi options = {.optval = (uint32_t)on
                                                       << BR_BOOLOPT_MCAST_VLAN_SNOOPING,
                                             .optmask = 1U << BR_BOOLOPT_MCAST_VLAN_SNOOPING};
    uint64_t value;

    memcpy(&value, &options, sizeof(value));
    return set_attribute(links, links->bridge.ifindex,
                         (struct attribute){IFLA_BR_MULTI_BOOLOPT, sizeof(value)}, value);
}

static int set_vlan_querier(struct links *links, unsigned vlan, bool on)
{
    struct netlink_request request;
    struct br_vlan_msg *header = netlink_begin(&request, RTM_NEWVLAN, 0, sizeof(*header));
    struct nlattr *options = mnl_attr_nest_start(&request.header, BRIDGE_VLANDB_GLOBAL_OPTIONS);

    header->family = AF_BRIDGE;
    header->ifindex = (uint32_t)links->bridge.ifindex;
    mnl_attr_put_u16(&request.header, BRIDGE_VLANDB_GOPTS_ID, (uint16_t)vlan);
    mnl_attr_put_u8(&request.header, BRIDGE_VLANDB_GOPTS_MCAST_QUERIER, on);
    mnl_attr_nest_end(&request.header, options);
    return netlink_ask(links->kernel->requests, &request, NULL, NULL);
}

/* Switching mcast_vlan_snooping stops the timers, and switching a querier on starts its wait. */
int snooping_start_over(struct links *links)
{
    bool per_vlan = links->bridge.snoops_per_vlan;
    int error = set_vlan_snooping(links, !per_vlan) ?: set_vlan_snooping(links, per_vlan);

    for (size_t i = 0; per_vlan && i < links->vlan_settings.count; i++) {
        const struct vlan_settings *vlan = &links->vlan_settings.items[i];

        if (vlan->settings.values[SETTING_QUERIER])
            error = set_vlan_querier(links, vlan->id, false) ?: set_vlan_querier(links, vlan->id, true) ?: error;
    }
    return error;
}

int snooping_set(struct links *links, int ifindex, enum snooping_setting setting, uint64_t value)
{
    return set_attribute(links, ifindex, attribute_of(links, ifindex, setting), value);
}

struct reading {
    int bridge;
    uint16_t type;
    bool found;
    uint64_t value;
};

static void read_setting(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *link[IFLA_MAX + 1], *info[IFLA_INFO_MAX + 1], *data[IFLA_BR_MAX + 1];
    const struct ifinfomsg *header = netlink_parse(message, sizeof(*header), link, IFLA_MAX);
    struct reading *reading = context;
    bool of_port = (int)netlink_number(link[IFLA_MASTER]) == reading->bridge;

    if (!header || (!of_port && header->ifi_index != reading->bridge))
        return;
    netlink_parse_nest(link[IFLA_LINKINFO], info, IFLA_INFO_MAX);
    netlink_parse_nest(info[of_port ? IFLA_INFO_SLAVE_DATA : IFLA_INFO_DATA], data, IFLA_BR_MAX);
    reading->found = data[reading->type] != NULL;
    reading->value = netlink_number(data[reading->type]);
}

int snooping_get(struct links *links, int ifindex, enum snooping_setting setting, uint64_t *value)
{
    struct reading reading = {.bridge = links->bridge.ifindex,
                              .type = attribute_of(links, ifindex, setting).type};
    struct netlink_request request;
    struct ifinfomsg *header = netlink_begin(&request, RTM_GETLINK, 0, sizeof(*header));
    int error;

    header->ifi_index = ifindex;
    mnl_attr_put_u32(&request.header, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
    error = netlink_ask(links->kernel->requests, &request, read_setting, &reading);
    *value = reading.value;
    return error ?: reading.found ? 0 : -ENODEV;
}

static int write_entry(struct links *links, uint16_t type, uint16_t flags,
                       const struct mdb_key *key, bool permanent)
{
    enum family family = addr_family(&key->group);
    struct netlink_request request;
    struct br_port_msg *header = netlink_begin(&request, type, flags, sizeof(*header));
    struct br_mdb_entry entry;

    memset(&entry, 0, sizeof(entry));
    entry.ifindex = (uint32_t)key->ifindex;
    entry.state = permanent ? MDB_PERMANENT : MDB_TEMPORARY;
    entry.vid = (uint16_t)key->vlan;
    entry.addr.proto = htons(family == FAMILY_IPV4 ? ETH_P_IP : ETH_P_IPV6);
    memcpy(&entry.addr.u, addr_wire(&key->group), family_addr_size(family));
    header->family = AF_BRIDGE;
    header->ifindex = (uint32_t)links->bridge.ifindex;
    mnl_attr_put(&request.header, MDBA_SET_ENTRY, sizeof(entry), &entry);
    return netlink_ask(links->kernel->requests, &request, NULL, NULL);
}

int snooping_delete_entry(struct links *links, const struct mdb_key *key)
{
    return write_entry(links, RTM_DELMDB, 0, key, true);
}

/* Linux 6.1 cannot replace, and a report may bring the entry back between the two steps. */
int snooping_add_entry(struct links *links, const struct mdb_key *key, bool permanent)
{
    for (int attempt = 1;; attempt++) {
        int error = write_entry(links, RTM_NEWMDB, NLM_F_CREATE | NLM_F_REPLACE, key, permanent);

        if (error != -EEXIST || attempt == ADD_ATTEMPTS)
            return error;
        snooping_delete_entry(links, key);
    }
}

static int send_past_filters(const struct links *links, const void *frame, size_t size,
                             uint16_t protocol)
{
    struct sockaddr_ll to = {.sll_family = AF_PACKET,
                             .sll_protocol = htons(protocol),
                             .sll_ifindex = links->bridge.ifindex};
    int shared = links->kernel->packet_socket, on = 1, off = 0, error = 0;
    AUTO_CLOSE int own = shared < 0 ? socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0) : -1;
    int fd = shared < 0 ? own : shared;

    if (setsockopt(fd, SOL_PACKET, PACKET_QDISC_BYPASS, &on, sizeof(on)) < 0 ||
        sendto(fd, frame, size, 0, (const struct sockaddr *)&to, sizeof(to)) < 0)
        error = -errno;
    setsockopt(fd, SOL_PACKET, PACKET_QDISC_BYPASS, &off, sizeof(off));
    return error;
}

void snooping_await_timers(void)
{
    struct timespec tick = {0};

    clock_getres(CLOCK_MONOTONIC_COARSE, &tick);
    tick.tv_nsec *= 2;
    nanosleep(&tick, NULL);
}

bool snooping_can_feign(const struct links *links)
{
    const struct link_port *local = links_port(links, PORT_LOCAL);

    return !links->bridge.snoops_per_vlan &&
           (!links->bridge.vlan_aware || vlan_set_has(&local->forwarding_in, local->pvid));
}

/* The bridge goes by the protocol that the socket names, so the frame can have another EtherType.
 * TC egress drops the copies by that, and one that leaves by a port without programs is a query to
 * nobody, for an address that switches do not forward. */
int snooping_feign_querier(struct links *links, enum family family, bool yields)
{
    /* In the kernel's election, 0.0.0.0 both displaces any querier and is displaced by any. */
    const uint8_t lowest[FAMILY_COUNT][16] = {{0, 0, 0, !yields}, {0xfe, 0x80}};
    const struct message query = {.kind = MESSAGE_QUERY,
                                  .family = family,
                                  .version = 3,
                                  .source = addr_from_wire(family, lowest[family]),
                                  .query.group = addr_unspecified(family)};
    struct {
        struct ether_header header;
        uint8_t packet[128];
    } frame = {.header = {{0x01, 0x80, 0xc2, 0, 0, 0x0f}, {0}, htons(PROTOCOL_LOOP_BACK)}};
    size_t size = wire_encode(&query, frame.packet, sizeof(frame.packet));

    memcpy(frame.header.ether_shost, links->bridge.mac, ETH_ALEN);
    return send_past_filters(links, &frame, sizeof(frame.header) + size,
                             family == FAMILY_IPV4 ? ETH_P_IP : ETH_P_IPV6);
}
