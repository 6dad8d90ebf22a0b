// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Netlink messages that not every kernel can be made to send, and ones that none should. */
#include <arpa/inet.h>
#include <net/if.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>
#include <linux/if_bridge.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter_bridge.h>
#include <linux/rtnetlink.h>

#include "kernel/chains.h"
#include "kernel/device.h"

static void put_vlans(struct nlmsghdr *message, uint16_t first, uint16_t last, uint16_t flags,
                      uint8_t state)
{
    struct bridge_vlan_info info = {.flags = flags, .vid = first};
    struct nlattr *entry = mnl_attr_nest_start(message, BRIDGE_VLANDB_ENTRY);

    mnl_attr_put(message, BRIDGE_VLANDB_ENTRY_INFO, sizeof(info), &info);
    if (last != first)
        mnl_attr_put_u16(message, BRIDGE_VLANDB_ENTRY_RANGE, last);
    mnl_attr_put_u8(message, BRIDGE_VLANDB_ENTRY_STATE, state);
    mnl_attr_nest_end(message, entry);
}

static void test_vlan_ranges_flags_and_states(UNUSED void **state)
{
    struct netlink_request request;
    struct br_vlan_msg *header = netlink_begin(&request, RTM_NEWVLAN, 0, sizeof(*header));
    struct link_port port = {.ifindex = 7}, other = {.ifindex = 8};

    header->ifindex = 7;
    put_vlans(&request.header, 5, 5, BRIDGE_VLAN_INFO_PVID, BR_STATE_FORWARDING);
    put_vlans(&request.header, 10, 12, BRIDGE_VLAN_INFO_UNTAGGED, BR_STATE_BLOCKING);
    put_vlans(&request.header, 4094, UINT16_MAX, 0, BR_STATE_LEARNING);
    device_parse_vlans(&request.header, &port);
    assert_int_equal(port.pvid, 5);
    for (unsigned vlan = 0; vlan < VLAN_COUNT; vlan++) {
        bool untagged = vlan >= 10 && vlan <= 12;

        assert_int_equal(vlan_set_has(&port.member, vlan), vlan == 5 || untagged || vlan >= 4094);
        assert_int_equal(vlan_set_has(&port.untagged, vlan), untagged);
        assert_int_equal(vlan_set_has(&port.forwarding_in, vlan), vlan == 5);
    }
    device_parse_vlans(&request.header, &other);
    assert_false(vlan_set_has(&other.member, 5));
}

static void test_a_vlan_device_names_only_a_parent_in_this_namespace(UNUSED void **state)
{
    struct netlink_request request;
    struct nlmsghdr *message = &request.header;
    struct nlattr *info, *data;
    struct device device;

    netlink_begin(&request, RTM_NEWLINK, 0, sizeof(struct ifinfomsg));
    mnl_attr_put(message, IFLA_IFNAME, 20, "unterminated-and-long");
    mnl_attr_put_u32(message, IFLA_MAX + 50, 1);
    mnl_attr_put_u32(message, IFLA_LINK, 3);
    info = mnl_attr_nest_start(message, IFLA_LINKINFO);
    mnl_attr_put_strz(message, IFLA_INFO_KIND, "vlan");
    data = mnl_attr_nest_start(message, IFLA_INFO_DATA);
    mnl_attr_put_u16(message, IFLA_VLAN_ID, 10);
    mnl_attr_nest_end(message, data);
    mnl_attr_nest_end(message, info);
    assert_true(device_parse(message, &device));
    assert_string_equal(device.port.name, "unterminated-an");
    assert_int_equal(device.vlan.parent, 3);
    assert_int_equal(device.vlan.id, 10);

    mnl_attr_put_u32(message, IFLA_LINK_NETNSID, 0);
    assert_true(device_parse(message, &device));
    assert_int_equal(device.vlan.parent, 0);

    message->nlmsg_len = NLMSG_HDRLEN + 4;
    assert_false(device_parse(message, &device));
}

static void test_only_a_settled_link_local_address_can_query(UNUSED void **state)
{
    static const struct {
        const char *text;
        uint8_t flags;
        bool can_query;
    } rows[] = {
        {"fe80::1", 0, true},
        {"fe80::1", IFA_F_TENTATIVE, false},
        {"fe80::1", IFA_F_DADFAILED, false},
        {"2001:db8::1", 0, false},
    };

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        struct netlink_request request;
        struct ifaddrmsg *header = netlink_begin(&request, RTM_NEWADDR, 0, sizeof(*header));
        struct device_address parsed;
        struct addr address;

        *header = (struct ifaddrmsg){.ifa_family = AF_INET6, .ifa_flags = rows[i].flags};
        addr_parse(rows[i].text, &address);
        mnl_attr_put(&request.header, IFA_ADDRESS, sizeof(address), &address);
        assert_true(device_parse_address(&request.header, &parsed));
        assert_true(addr_equal(&parsed.local, &address));
        assert_int_equal(parsed.can_query, rows[i].can_query);
    }
}

static void test_which_chains_see_bridged_frames(UNUSED void **state)
{
    static const struct {
        uint32_t hook;
        uint8_t family;
        bool direct, ipv4, ipv6;
        unsigned stages;
    } rows[] = {
        {NF_BR_PRE_ROUTING, NFPROTO_BRIDGE, true, false, false, STAGE_ENTRY},
        {NF_BR_LOCAL_IN, NFPROTO_BRIDGE, true, false, false, STAGE_INPUT},
        {NF_BR_FORWARD, NFPROTO_BRIDGE, true, false, false, STAGE_FORWARD},
        {NF_BR_LOCAL_OUT, NFPROTO_BRIDGE, true, false, false, 0},
        {NF_BR_POST_ROUTING, NFPROTO_BRIDGE, true, false, false, STAGE_FORWARD},
        {NF_NETDEV_INGRESS, NFPROTO_NETDEV, true, false, false, STAGE_ENTRY},
        {NF_NETDEV_EGRESS, NFPROTO_NETDEV, true, false, false, STAGE_FORWARD},
        {NF_INET_INGRESS, NFPROTO_INET, true, false, false, STAGE_ENTRY},
        {NF_INET_PRE_ROUTING, NFPROTO_INET, false, true, true, STAGE_ENTRY},
        {NF_INET_FORWARD, NFPROTO_IPV4, false, true, false, STAGE_FORWARD},
        {NF_INET_POST_ROUTING, NFPROTO_IPV6, false, false, true, STAGE_FORWARD},
        {NF_INET_LOCAL_IN, NFPROTO_INET, false, false, false, 0},
        {NF_INET_LOCAL_OUT, NFPROTO_IPV4, false, false, false, 0},
        {0, NFPROTO_ARP, false, false, false, 0},
    };

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        struct netlink_request request;
        struct nfgenmsg *header = netlink_begin(&request, NFT_MSG_NEWCHAIN, 0, sizeof(*header));
        struct nlattr *hook = mnl_attr_nest_start(&request.header, NFTA_CHAIN_HOOK);
        struct chains chains = {0};

        header->nfgen_family = rows[i].family;
        mnl_attr_put_u32(&request.header, NFTA_HOOK_HOOKNUM, htonl(rows[i].hook));
        mnl_attr_nest_end(&request.header, hook);
        chains_take(&request.header, &chains);
        assert_int_equal(chains.direct[0] != '\0', rows[i].direct);
        assert_int_equal(chains.by_br_netfilter[FAMILY_IPV4][0] != '\0', rows[i].ipv4);
        assert_int_equal(chains.by_br_netfilter[FAMILY_IPV6][0] != '\0', rows[i].ipv6);
        assert_int_equal(chains.direct_stages | chains.br_netfilter_stages[FAMILY_IPV4] |
                             chains.br_netfilter_stages[FAMILY_IPV6],
                         rows[i].stages);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_vlan_ranges_flags_and_states),
        cmocka_unit_test(test_a_vlan_device_names_only_a_parent_in_this_namespace),
        cmocka_unit_test(test_only_a_settled_link_local_address_can_query),
        cmocka_unit_test(test_which_chains_see_bridged_frames),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
