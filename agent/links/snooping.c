// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The kernel's own snooping on the bridge. */
#include <errno.h>
#include <netinet/in.h>

#include <linux/if_bridge.h>
#include <linux/rtnetlink.h>

#include "links/model.h"

int links_set_snooping(struct links *links, bool on)
{
    struct netlink_request request;
    struct ifinfomsg *header;
    struct nlattr *info, *data;
    int error;

    if (!links->bridge.is_bridge)
        return 0;
    if (links->gone)
        return -ENODEV;
    header = netlink_begin(&request, RTM_NEWLINK, 0, sizeof(*header));
    header->ifi_index = links->bridge.ifindex;
    info = mnl_attr_nest_start(&request.header, IFLA_LINKINFO);
    mnl_attr_put_strz(&request.header, IFLA_INFO_KIND, "bridge");
    data = mnl_attr_nest_start(&request.header, IFLA_INFO_DATA);
    mnl_attr_put_u8(&request.header, IFLA_BR_MCAST_SNOOPING, on);
    mnl_attr_nest_end(&request.header, data);
    mnl_attr_nest_end(&request.header, info);
    error = netlink_ask(links->requests, &request, NULL, NULL);
    /* At once, or switching it back before the next survey would look like no change. */
    if (!error)
        links->bridge.snooping = on;
    return error;
}

struct static_count {
    int bridge;
    int count;
};

static int count_if_permanent(const struct nlattr *info, void *context)
{
    struct static_count *counting = context;
    struct br_mdb_entry entry;

    if (netlink_bytes(info, &entry, sizeof(entry)) && entry.state == MDB_PERMANENT)
        counting->count++;
    return MNL_CB_OK;
}

static int count_in_group(const struct nlattr *group, void *context)
{
    mnl_attr_parse_nested(group, count_if_permanent, context);
    return MNL_CB_OK;
}

static void count_in_message(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *table[MDBA_MAX + 1];
    const struct br_port_msg *header = netlink_parse(message, sizeof(*header), table, MDBA_MAX);
    const struct static_count *counting = context;

    if (header && (int)header->ifindex == counting->bridge && table[MDBA_MDB])
        mnl_attr_parse_nested(table[MDBA_MDB], count_in_group, context);
}

int links_count_static_groups(struct links *links)
{
    struct static_count counting = {.bridge = links->bridge.ifindex};
    struct netlink_request request;
    struct br_port_msg *header;
    int error;

    if (!links->bridge.is_bridge)
        return 0;
    header = netlink_begin(&request, RTM_GETMDB, NLM_F_DUMP, sizeof(*header));
    header->family = AF_BRIDGE;
    error = netlink_ask(links->requests, &request, count_in_message, &counting);
    return error && error != -EINTR ? error : counting.count;
}
