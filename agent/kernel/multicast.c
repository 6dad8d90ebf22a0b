// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The multicast settings, queriers and router ports of a bridge and of its VLANs. */
#include <errno.h>
#include <netinet/in.h>

#include <linux/if_bridge.h>
#include <linux/rtnetlink.h>

#include "kernel/mdb_read.h"
#include "kernel/model.h"

static const struct {
    unsigned of_bridge, of_vlan;
    bool is_time;
} attributes[SETTING_COUNT] = {
    [SETTING_QUERIER] = {IFLA_BR_MCAST_QUERIER, BRIDGE_VLANDB_GOPTS_MCAST_QUERIER, false},
    [SETTING_QUERY_USE_IFADDR] = {IFLA_BR_MCAST_QUERY_USE_IFADDR, BRIDGE_VLANDB_GOPTS_UNSPEC,
                                  false},
    [SETTING_IGMP_VERSION] = {IFLA_BR_MCAST_IGMP_VERSION, BRIDGE_VLANDB_GOPTS_MCAST_IGMP_VERSION,
                              false},
    [SETTING_MLD_VERSION] = {IFLA_BR_MCAST_MLD_VERSION, BRIDGE_VLANDB_GOPTS_MCAST_MLD_VERSION,
                             false},
    [SETTING_QUERY_INTERVAL] = {IFLA_BR_MCAST_QUERY_INTVL, BRIDGE_VLANDB_GOPTS_MCAST_QUERY_INTVL,
                                true},
    [SETTING_QUERY_RESPONSE_INTERVAL] = {IFLA_BR_MCAST_QUERY_RESPONSE_INTVL,
                                         BRIDGE_VLANDB_GOPTS_MCAST_QUERY_RESPONSE_INTVL, true},
    [SETTING_LAST_MEMBER_INTERVAL] = {IFLA_BR_MCAST_LAST_MEMBER_INTVL,
                                      BRIDGE_VLANDB_GOPTS_MCAST_LAST_MEMBER_INTVL, true},
    [SETTING_LAST_MEMBER_COUNT] = {IFLA_BR_MCAST_LAST_MEMBER_CNT,
                                   BRIDGE_VLANDB_GOPTS_MCAST_LAST_MEMBER_CNT, false},
    [SETTING_STARTUP_QUERY_INTERVAL] = {IFLA_BR_MCAST_STARTUP_QUERY_INTVL,
                                        BRIDGE_VLANDB_GOPTS_MCAST_STARTUP_QUERY_INTVL, true},
    [SETTING_STARTUP_QUERY_COUNT] = {IFLA_BR_MCAST_STARTUP_QUERY_CNT,
                                     BRIDGE_VLANDB_GOPTS_MCAST_STARTUP_QUERY_CNT, false},
    [SETTING_MEMBERSHIP_INTERVAL] = {IFLA_BR_MCAST_MEMBERSHIP_INTVL,
                                     BRIDGE_VLANDB_GOPTS_MCAST_MEMBERSHIP_INTVL, true},
    [SETTING_QUERIER_INTERVAL] = {IFLA_BR_MCAST_QUERIER_INTVL,
                                  BRIDGE_VLANDB_GOPTS_MCAST_QUERIER_INTVL, true},
};

struct bridge_settings device_parse_settings(const struct nlattr *const *table, bool of_vlan)
{
    struct bridge_settings settings = kernel_defaults;

    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        const struct nlattr *attribute =
            table[of_vlan ? attributes[setting].of_vlan : attributes[setting].of_bridge];
        uint64_t value = msec_min(netlink_number(attribute), UINT32_MAX);

        if (attributes[setting].is_time)
            value = value * MSEC_PER_SECOND / (msec_t)sysconf(_SC_CLK_TCK);
        if (attribute)
            settings.values[setting] = (uint32_t)msec_min(value, UINT32_MAX);
    }
    return settings;
}

struct snooping_walk {
    const struct links *links;
    void (*visit)(void *context, const struct kernel_snooping *snooping);
    void *context;
    struct kernel_snooping found;
    bool snoops;
};

static void parse_queriers(struct snooping_walk *walk, const struct nlattr *nest)
{
    static const struct {
        unsigned address, port, timer;
    } names[FAMILY_COUNT] = {
        [FAMILY_IPV4] = {BRIDGE_QUERIER_IP_ADDRESS, BRIDGE_QUERIER_IP_PORT,
                         BRIDGE_QUERIER_IP_OTHER_TIMER},
        [FAMILY_IPV6] = {BRIDGE_QUERIER_IPV6_ADDRESS, BRIDGE_QUERIER_IPV6_PORT,
                         BRIDGE_QUERIER_IPV6_OTHER_TIMER},
    };
    const struct nlattr *table[BRIDGE_QUERIER_MAX + 1];

    netlink_parse_nest(nest, table, BRIDGE_QUERIER_MAX);
    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        unsigned port =
            links_port_number(walk->links, (int)netlink_number(table[names[family].port]));
        uint8_t address[sizeof(struct addr)] = {0};

        netlink_bytes(table[names[family].address], address, family_addr_size(family));
        walk->found.families[family].has_other_querier = table[names[family].timer] != NULL;
        walk->found.families[family].querier = addr_from_wire(family, address);
        walk->found.families[family].querier_port = port < PORT_COUNT ? port : PORT_LOCAL;
    }
}

static int take_router(const struct nlattr *attribute, void *context)
{
    const struct nlattr *table[MDBA_ROUTER_PATTR_MAX + 1];
    struct snooping_walk *walk = context;
    int ifindex = 0;
    unsigned port;

    netlink_bytes(attribute, &ifindex, sizeof(ifindex));
    netlink_parse_after(attribute, sizeof(ifindex), table, MDBA_ROUTER_PATTR_MAX);
    port = links_port_number(walk->links, ifindex);
    /* A permanent one is a setting, which the policy may override. */
    if (port < PORT_COUNT && netlink_number(table[MDBA_ROUTER_PATTR_TYPE]) != MDB_RTR_TYPE_PERM) {
        port_set_put(&walk->found.families[FAMILY_IPV4].routers, port,
                     table[MDBA_ROUTER_PATTR_INET_TIMER]);
        port_set_put(&walk->found.families[FAMILY_IPV6].routers, port,
                     table[MDBA_ROUTER_PATTR_INET6_TIMER]);
    }
    return MNL_CB_OK;
}

static void take_routers(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *table[MDBA_MAX + 1];
    const struct br_port_msg *header = netlink_parse(message, sizeof(*header), table, MDBA_MAX);
    const struct snooping_walk *walk = context;

    if (header && (int)header->ifindex == walk->links->bridge.ifindex && table[MDBA_ROUTER])
        mnl_attr_parse_nested(table[MDBA_ROUTER], take_router, context);
}

static int take_vlan_range(const struct nlattr *options, void *context)
{
    const struct nlattr *table[BRIDGE_VLANDB_GOPTS_MAX + 1], *routers[MDBA_MAX + 1];
    struct snooping_walk *walk = context;
    uint64_t first, last;

    netlink_parse_nest(options, table, BRIDGE_VLANDB_GOPTS_MAX);
    if (mnl_attr_get_type(options) != BRIDGE_VLANDB_GLOBAL_OPTIONS ||
        !netlink_number(table[BRIDGE_VLANDB_GOPTS_MCAST_SNOOPING]))
        return MNL_CB_OK;
    walk->found = (struct kernel_snooping){.settings = device_parse_settings(table, true)};
    parse_queriers(walk, table[BRIDGE_VLANDB_GOPTS_MCAST_QUERIER_STATE]);
    netlink_parse_nest(table[BRIDGE_VLANDB_GOPTS_MCAST_ROUTER_PORTS], routers, MDBA_MAX);
    if (routers[MDBA_ROUTER])
        mnl_attr_parse_nested(routers[MDBA_ROUTER], take_router, walk);
    first = netlink_number(table[BRIDGE_VLANDB_GOPTS_ID]);
    last = netlink_number(table[BRIDGE_VLANDB_GOPTS_RANGE]) ?: first;
    for (uint64_t vlan = first; vlan <= last && vlan < VLAN_COUNT; vlan++) {
        walk->found.vlan = (unsigned)vlan;
        walk->visit(walk->context, &walk->found);
    }
    return MNL_CB_OK;
}

static void take_vlans(const struct nlmsghdr *message, void *context)
{
    if (mnl_nlmsg_get_payload_len(message) >= sizeof(struct br_vlan_msg))
        mnl_attr_parse(message, sizeof(struct br_vlan_msg), take_vlan_range, context);
}

static int dump_vlans(struct snooping_walk *walk)
{
    struct netlink_request request;
    struct br_vlan_msg *header = netlink_begin(&request, RTM_GETVLAN, NLM_F_DUMP, sizeof(*header));

    header->family = AF_BRIDGE;
    header->ifindex = (uint32_t)walk->links->bridge.ifindex;
    mnl_attr_put_u32(&request.header, BRIDGE_VLANDB_DUMP_FLAGS, BRIDGE_VLANDB_DUMPF_GLOBAL);
    return netlink_ask(walk->links->kernel->requests, &request, take_vlans, walk);
}

static void take_bridge(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *link[IFLA_MAX + 1], *info[IFLA_INFO_MAX + 1], *table[IFLA_BR_MAX + 1];
    struct snooping_walk *walk = context;

    if (!netlink_parse(message, sizeof(struct ifinfomsg), link, IFLA_MAX))
        return;
    netlink_parse_nest(link[IFLA_LINKINFO], info, IFLA_INFO_MAX);
    netlink_parse_nest(info[IFLA_INFO_DATA], table, IFLA_BR_MAX);
    walk->snoops = netlink_number(table[IFLA_BR_MCAST_SNOOPING]);
    walk->found.settings = device_parse_settings(table, false);
    parse_queriers(walk, table[IFLA_BR_MCAST_QUERIER_STATE]);
}

int links_read_snooping(struct links *links,
                        void (*visit)(void *context, const struct kernel_snooping *snooping),
                        void *context)
{
    struct snooping_walk walk = {links, visit, context, {.vlan = VLAN_COUNT}, false};
    struct netlink_request request;
    struct ifinfomsg *header = netlink_begin(&request, RTM_GETLINK, 0, sizeof(*header));
    int error;

    header->ifi_index = links->bridge.ifindex;
    error = links->plain ? 0 : netlink_ask(links->kernel->requests, &request, take_bridge, &walk);
    if (error || !walk.snoops)
        return error;
    if (links->bridge.snoops_per_vlan)
        return dump_vlans(&walk);
    error = mdb_dump(links, take_routers, &walk);
    visit(context, &walk.found);
    return error;
}

static void keep_settings(void *context, const struct kernel_snooping *snooping)
{
    struct vlan_settings_list *list = context;

    if (list->count < VLAN_COUNT && !settings_are_default(&snooping->settings))
        list->items[list->count++] = (struct vlan_settings){snooping->vlan, snooping->settings};
}

int vlan_settings_read(const struct links *links, struct vlan_settings_list *list)
{
    struct snooping_walk walk = {.links = links, .visit = keep_settings, .context = list};
    int error;

    list->items = calloc(VLAN_COUNT, sizeof(*list->items));
    if (!list->items)
        return -ENOMEM;
    error = dump_vlans(&walk);
    list->items = reallocarray(list->items, list->count + 1, sizeof(*list->items)) ?: list->items;
    return error;
}

const struct vlan_settings *links_vlan_settings(const struct links *links, size_t *count)
{
    *count = links->vlan_settings.count;
    return links->vlan_settings.items;
}
