// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "kernel/device.h"

#include <arpa/inet.h>
#include <net/if_arp.h>

#include <linux/if_bridge.h>
#include <linux/rtnetlink.h>

/* Values of IFLA_BR_STP_STATE, which no exported header names. */
enum {
    STP_IN_KERNEL = 1,
    STP_IN_USER_SPACE = 2
};

/* IFLA_BRPORT_MCAST_MAX_GROUPS, from Linux 6.3. */
#define PORT_MAX_GROUPS (IFLA_BRPORT_LOCKED + 3)

static const char *state_name(uint64_t state)
{
    static const char *const names[] = {
        [BR_STATE_DISABLED] = "disabled", [BR_STATE_LISTENING] = "listening",
        [BR_STATE_LEARNING] = "learning", [BR_STATE_FORWARDING] = "forwarding",
        [BR_STATE_BLOCKING] = "blocking",
    };

    return names[state < ARRAY_SIZE(names) ? state : BR_STATE_DISABLED];
}

static enum router_setting parse_router(const struct nlattr *attribute)
{
    return attribute ? (enum router_setting)netlink_number(attribute) : ROUTER_SETTING_LEARN;
}

static void parse_bridge_port(const struct nlattr *nest, struct device *device)
{
    const struct nlattr *table[PORT_MAX_GROUPS + 1];
    struct link_port *port = &device->port;
    uint64_t state;

    netlink_parse_nest(nest, table, PORT_MAX_GROUPS);
    state = device->running ? netlink_number(table[IFLA_BRPORT_STATE]) : BR_STATE_DISABLED;
    port->number = (unsigned)netlink_number(table[IFLA_BRPORT_NO]);
    port->state = state_name(state);
    port->forwarding = state == BR_STATE_FORWARDING;
    port->isolated = netlink_number(table[IFLA_BRPORT_ISOLATED]);
    port->hairpin = netlink_number(table[IFLA_BRPORT_MODE]);
    port->locked = netlink_number(table[IFLA_BRPORT_LOCKED]);
    port->learning = netlink_number(table[IFLA_BRPORT_LEARNING]);
    /* br_flood skips a proxy_arp port for every frame; proxy_arp_wifi only affects ARP. */
    port->floods_multicast = netlink_number(table[IFLA_BRPORT_MCAST_FLOOD]) &&
                             !netlink_number(table[IFLA_BRPORT_PROXYARP]);
    port->multicast_to_unicast = netlink_number(table[IFLA_BRPORT_MCAST_TO_UCAST]);
    port->multicast = (struct port_settings){
        .router = parse_router(table[IFLA_BRPORT_MULTICAST_ROUTER]),
        .fast_leave = (unsigned)netlink_number(table[IFLA_BRPORT_FAST_LEAVE]),
        .max_groups = (unsigned)netlink_number(table[PORT_MAX_GROUPS]),
    };
    port->vlan_tunnel = netlink_number(table[IFLA_BRPORT_VLAN_TUNNEL]);
}

static void parse_bridge(const struct nlattr *nest, struct device *device)
{
    const struct nlattr *table[IFLA_BR_MAX + 1];
    struct link_bridge *bridge = &device->bridge;
    struct br_boolopt_multi options = {0};

    netlink_parse_nest(nest, table, IFLA_BR_MAX);
    netlink_bytes(table[IFLA_BR_MULTI_BOOLOPT], &options, sizeof(options));
    device->is_bridge = true;
    bridge->vlan_aware = netlink_number(table[IFLA_BR_VLAN_FILTERING]);
    if (table[IFLA_BR_VLAN_PROTOCOL])
        bridge->vlan_protocol = ntohs((uint16_t)netlink_number(table[IFLA_BR_VLAN_PROTOCOL]));
    bridge->counts_vlans = bridge->vlan_aware && netlink_number(table[IFLA_BR_VLAN_STATS_ENABLED]);
    bridge->snooping = netlink_number(table[IFLA_BR_MCAST_SNOOPING]);
    bridge->snoops_per_vlan =
        bridge->vlan_aware && (options.optval & (1U << BR_BOOLOPT_MCAST_VLAN_SNOOPING));
    bridge->multicast = device_parse_settings(table, false);
    device->own_router = parse_router(table[IFLA_BR_MCAST_ROUTER]);
    bridge->calls_iptables = netlink_number(table[IFLA_BR_NF_CALL_IPTABLES]) ||
                             netlink_number(table[IFLA_BR_NF_CALL_IP6TABLES]);
    bridge->ageing_time =
        netlink_number(table[IFLA_BR_AGEING_TIME]) * MSEC_PER_SECOND / (msec_t)sysconf(_SC_CLK_TCK);
    device->tree = (struct spanning_tree){
        .in_kernel = netlink_number(table[IFLA_BR_STP_STATE]) == STP_IN_KERNEL,
        .in_user_space = netlink_number(table[IFLA_BR_STP_STATE]) == STP_IN_USER_SPACE,
        .multiple = options.optval & (1U << BR_BOOLOPT_MST_ENABLE),
        .changing = netlink_number(table[IFLA_BR_TOPOLOGY_CHANGE]) ||
                    netlink_number(table[IFLA_BR_TOPOLOGY_CHANGE_DETECTED]),
        .change_timer = netlink_number(table[IFLA_BR_TOPOLOGY_CHANGE_TIMER]),
    };
}

static void parse_kinds(const struct nlattr *const *link, struct device *device)
{
    const struct nlattr *info[IFLA_INFO_MAX + 1];

    netlink_parse_nest(link[IFLA_LINKINFO], info, IFLA_INFO_MAX);
    netlink_text(info[IFLA_INFO_KIND], device->port.link_type, sizeof(device->port.link_type));
    netlink_text(info[IFLA_INFO_SLAVE_KIND], device->master_kind, sizeof(device->master_kind));
    if (strcmp(device->master_kind, "bridge") == 0)
        parse_bridge_port(info[IFLA_INFO_SLAVE_DATA], device);
    if (strcmp(device->port.link_type, "bridge") == 0)
        parse_bridge(info[IFLA_INFO_DATA], device);
    if (strcmp(device->port.link_type, "tun") == 0) {
        const struct nlattr *tun[IFLA_TUN_MAX + 1];

        netlink_parse_nest(info[IFLA_INFO_DATA], tun, IFLA_TUN_MAX);
        device->port.packet_info = netlink_number(tun[IFLA_TUN_PI]);
    }
    if (strcmp(device->port.link_type, "vlan") == 0 && !link[IFLA_LINK_NETNSID]) {
        const struct nlattr *vlan[IFLA_VLAN_MAX + 1];

        netlink_parse_nest(info[IFLA_INFO_DATA], vlan, IFLA_VLAN_MAX);
        device->vlan.parent = (int)netlink_number(link[IFLA_LINK]);
        device->vlan.id = (unsigned)netlink_number(vlan[IFLA_VLAN_ID]) % VLAN_COUNT;
        device->vlan.tag = netlink_number(vlan[IFLA_VLAN_PROTOCOL]) == htons(ETH_P_8021AD)
                               ? TAG_8021AD
                               : TAG_8021Q;
    }
}

bool device_parse(const struct nlmsghdr *message, struct device *device)
{
    const struct nlattr *table[IFLA_MAX + 1], *xdp[IFLA_XDP_MAX + 1];
    const struct ifinfomsg *header = netlink_parse(message, sizeof(*header), table, IFLA_MAX);
    struct link_port *port = &device->port;
    struct link_bridge *bridge = &device->bridge;
    bool told_to;

    if (!header)
        return false;
    memset(device, 0, sizeof(*device));
    device->ethernet = header->ifi_type == ARPHRD_ETHER;
    bridge->is_tunnel = header->ifi_type == ARPHRD_NONE || header->ifi_type == ARPHRD_PPP ||
                        header->ifi_type == ARPHRD_RAWIP;
    /* No sender's MAC: neither a station's, nor the zeros that stand for every sender there. */
    if (bridge->is_tunnel)
        memcpy(bridge->mac, (uint8_t[]){3, 0, 0, 0, 0, 1}, sizeof(bridge->mac));
    device->up = header->ifi_flags & IFF_UP;
    device->running = device->up && (header->ifi_flags & IFF_RUNNING);
    device->failed_over = netlink_number(table[IFLA_EVENT]) == IFLA_EVENT_BONDING_FAILOVER ||
                          netlink_number(table[IFLA_EVENT]) == IFLA_EVENT_IGMP_RESEND;
    device->master = (int)netlink_number(table[IFLA_MASTER]);

    port->ifindex = header->ifi_index;
    netlink_text(table[IFLA_IFNAME], port->name, sizeof(port->name));
    port->mtu = (unsigned)netlink_number(table[IFLA_MTU]);
    port->state = state_name(BR_STATE_DISABLED);
    port->offloaded = table[IFLA_PHYS_SWITCH_ID] != NULL;
    netlink_parse_nest(table[IFLA_XDP], xdp, IFLA_XDP_MAX);
    port->xdp_attached = netlink_number(xdp[IFLA_XDP_ATTACHED]) != XDP_ATTACHED_NONE;

    bridge->ifindex = port->ifindex;
    memcpy(bridge->name, port->name, sizeof(bridge->name));
    netlink_bytes(table[IFLA_ADDRESS], bridge->mac, sizeof(bridge->mac));
    bridge->vlan_protocol = ETH_P_8021Q;
    bridge->multicast = kernel_defaults;
    /* The counts include what ifi_flags hides: packet sockets, upper devices, and multicast
     * routing, which makes each of its interfaces all-multicast. */
    told_to =
        (header->ifi_flags & (IFF_PROMISC | IFF_ALLMULTI)) || netlink_number(table[IFLA_ALLMULTI]);
    bridge->wants_everything = told_to || netlink_number(table[IFLA_PROMISCUITY]);
    device->promiscuous_once = !told_to && netlink_number(table[IFLA_PROMISCUITY]) == 1;

    if (header->ifi_family != AF_BRIDGE)
        parse_kinds(table, device);
    else if (table[IFLA_PROTINFO])
        parse_bridge_port(table[IFLA_PROTINFO], device);
    return true;
}

/* A VRF only chooses a routing table. Any other master takes the device's frames. */
bool device_is_enslaved(const struct device *device)
{
    return !device->is_bridge && device->master && strcmp(device->master_kind, "vrf") != 0;
}

static int parse_vlan_range(const struct nlattr *entry, void *context)
{
    const struct nlattr *table[BRIDGE_VLANDB_ENTRY_MAX + 1];
    struct link_port *port = context;
    struct bridge_vlan_info info;
    uint64_t last;
    bool forwarding;

    if (mnl_attr_get_type(entry) != BRIDGE_VLANDB_ENTRY)
        return MNL_CB_OK;
    netlink_parse_nest(entry, table, BRIDGE_VLANDB_ENTRY_MAX);
    if (!netlink_bytes(table[BRIDGE_VLANDB_ENTRY_INFO], &info, sizeof(info)))
        return MNL_CB_OK;
    last = table[BRIDGE_VLANDB_ENTRY_RANGE] ? netlink_number(table[BRIDGE_VLANDB_ENTRY_RANGE])
                                            : info.vid;
    forwarding = netlink_number(table[BRIDGE_VLANDB_ENTRY_STATE]) == BR_STATE_FORWARDING;
    if (parse_router(table[BRIDGE_VLANDB_ENTRY_MCAST_ROUTER]) == ROUTER_SETTING_PERMANENT)
        port->router_in_a_vlan = true;
    for (unsigned vlan = info.vid; vlan <= last && vlan < VLAN_COUNT; vlan++) {
        vlan_set_put(&port->member, vlan, true);
        vlan_set_put(&port->untagged, vlan, info.flags & BRIDGE_VLAN_INFO_UNTAGGED);
        vlan_set_put(&port->forwarding_in, vlan, forwarding);
        if (info.flags & BRIDGE_VLAN_INFO_PVID)
            port->pvid = vlan;
    }
    return MNL_CB_OK;
}

void device_parse_vlans(const struct nlmsghdr *message, struct link_port *port)
{
    const struct br_vlan_msg *header = mnl_nlmsg_get_payload(message);

    if (mnl_nlmsg_get_payload_len(message) >= sizeof(*header) &&
        (int)header->ifindex == port->ifindex)
        mnl_attr_parse(message, sizeof(*header), parse_vlan_range, port);
}

int device_running_mrp(const struct nlmsghdr *message)
{
    const struct nlattr *table[IFLA_MAX + 1], *bridge[IFLA_BRIDGE_MAX + 1];
    const struct ifinfomsg *header = netlink_parse(message, sizeof(*header), table, IFLA_MAX);

    netlink_parse_nest(table[IFLA_AF_SPEC], bridge, IFLA_BRIDGE_MAX);
    return header && bridge[IFLA_BRIDGE_MRP] ? header->ifi_index : 0;
}

bool device_has_extra_mac(const struct nlmsghdr *message, int ifindex)
{
    const struct nlattr *table[NDA_MAX + 1];
    const struct ndmsg *header = netlink_parse(message, sizeof(*header), table, NDA_MAX);
    uint8_t mac[ETH_ALEN];

    return header && header->ndm_ifindex == ifindex && (header->ndm_flags & NTF_SELF) &&
           netlink_bytes(table[NDA_LLADDR], mac, sizeof(mac)) && !(mac[0] & 1);
}

bool device_is_link_local(const struct addr *address)
{
    static const struct prefix link_local = {{{0xfe, 0x80}}, 10};

    return prefix_contains(&link_local, address);
}

bool device_parse_address(const struct nlmsghdr *message, struct device_address *address)
{
    const struct nlattr *table[IFA_MAX + 1];
    const struct ifaddrmsg *header = netlink_parse(message, sizeof(*header), table, IFA_MAX);
    uint8_t wire[sizeof(struct addr)];
    enum family family;

    if (!header || (header->ifa_family != AF_INET && header->ifa_family != AF_INET6))
        return false;
    family = header->ifa_family == AF_INET ? FAMILY_IPV4 : FAMILY_IPV6;
    if (!netlink_bytes(table[IFA_ADDRESS], wire, family_addr_size(family)))
        return false;
    memset(address, 0, sizeof(*address));
    address->ifindex = (int)header->ifa_index;
    address->subnet = (struct prefix){addr_from_wire(family, wire), header->ifa_prefixlen};
    /* With a peer, IFA_ADDRESS is the peer's and IFA_LOCAL is ours. */
    netlink_bytes(table[IFA_LOCAL], wire, family_addr_size(family));
    address->local = addr_from_wire(family, wire);
    if (family == FAMILY_IPV4)
        address->can_query =
            !(header->ifa_flags & IFA_F_SECONDARY) && header->ifa_scope < RT_SCOPE_HOST;
    else
        address->can_query = device_is_link_local(&address->local) &&
                             !(header->ifa_flags & (IFA_F_TENTATIVE | IFA_F_DADFAILED));
    return true;
}

static bool same_vlans(const struct vlan_set *a, const struct vlan_set *b)
{
    return memcmp(a, b, sizeof(*a)) == 0;
}

bool link_port_equal(const struct link_port *a, const struct link_port *b)
{
    return a->number == b->number && a->ifindex == b->ifindex && strcmp(a->name, b->name) == 0 &&
           strcmp(a->link_type, b->link_type) == 0 && a->packet_info == b->packet_info &&
           a->mtu == b->mtu && a->forwarding == b->forwarding && strcmp(a->state, b->state) == 0 &&
           a->isolated == b->isolated && a->hairpin == b->hairpin && a->locked == b->locked &&
           a->learning == b->learning && a->floods_multicast == b->floods_multicast &&
           a->multicast_to_unicast == b->multicast_to_unicast && a->vlan_tunnel == b->vlan_tunnel &&
           memcmp(&a->multicast, &b->multicast, sizeof(a->multicast)) == 0 &&
           a->router_in_a_vlan == b->router_in_a_vlan && a->offloaded == b->offloaded &&
           a->xdp_attached == b->xdp_attached && a->pvid == b->pvid &&
           same_vlans(&a->member, &b->member) && same_vlans(&a->untagged, &b->untagged) &&
           same_vlans(&a->forwarding_in, &b->forwarding_in) &&
           memcmp(a->claimed, b->claimed, sizeof(a->claimed)) == 0;
}

bool link_bridge_equal(const struct link_bridge *a, const struct link_bridge *b)
{
    return a->ifindex == b->ifindex && strcmp(a->name, b->name) == 0 &&
           memcmp(a->mac, b->mac, sizeof(a->mac)) == 0 && a->vlan_aware == b->vlan_aware &&
           a->vlan_protocol == b->vlan_protocol && a->snooping == b->snooping &&
           a->snoops_per_vlan == b->snoops_per_vlan &&
           memcmp(&a->multicast, &b->multicast, sizeof(a->multicast)) == 0 &&
           a->calls_iptables == b->calls_iptables && a->wants_everything == b->wants_everything &&
           a->counts_vlans == b->counts_vlans && a->runs_mrp == b->runs_mrp &&
           a->ageing_time == b->ageing_time;
}
