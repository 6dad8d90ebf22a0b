// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "kernel/fdb.h"

#include <net/ethernet.h>

#include <linux/rtnetlink.h>

#include "kernel/model.h"

/* NTF_EXT_LOCKED, from Linux 6.2: MAC authentication bypass has yet to admit the sender. */
#define AWAITS_AUTHENTICATION (1U << 1)

struct lookup {
    int ifindex;
    msec_t age;
};

static void read_entry(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *table[NDA_MAX + 1];
    const struct ndmsg *header = netlink_parse(message, sizeof(*header), table, NDA_MAX);
    struct lookup *lookup = context;
    struct nda_cacheinfo times;

    /* "Permanent" are the machine's own addresses. */
    if (header && header->ndm_ifindex == lookup->ifindex && header->ndm_state != NUD_PERMANENT &&
        !(netlink_number(table[NDA_FLAGS_EXT]) & AWAITS_AUTHENTICATION) &&
        netlink_bytes(table[NDA_CACHEINFO], &times, sizeof(times)))
        lookup->age = (msec_t)times.ndm_updated * MSEC_PER_SECOND / (msec_t)sysconf(_SC_CLK_TCK);
}

msec_t links_sender_age(struct links *links, const struct link_port *port, unsigned vlan,
                        const uint8_t mac[6])
{
    struct lookup lookup = {port->ifindex, MSEC_NEVER};
    struct netlink_request request;
    struct ndmsg *header = netlink_begin(&request, RTM_GETNEIGH, 0, sizeof(*header));

    header->ndm_family = AF_BRIDGE;
    mnl_attr_put_u32(&request.header, NDA_MASTER, (uint32_t)links->bridge.ifindex);
    mnl_attr_put(&request.header, NDA_LLADDR, ETH_ALEN, mac);
    if (links->bridge.vlan_aware)
        mnl_attr_put_u16(&request.header, NDA_VLAN, (uint16_t)vlan);
    netlink_ask(links->kernel->requests, &request, read_entry, &lookup);
    return lookup.age;
}

int links_refresh_sender(struct links *links, const struct link_port *port, unsigned vlan,
                         const uint8_t mac[6])
{
    struct netlink_request request;
    struct ndmsg *header = netlink_begin(&request, RTM_NEWNEIGH, 0, sizeof(*header));

    *header = (struct ndmsg){.ndm_family = AF_BRIDGE,
                             .ndm_ifindex = port->ifindex,
                             .ndm_state = NUD_REACHABLE,
                             .ndm_flags = NTF_MASTER | NTF_USE};
    mnl_attr_put(&request.header, NDA_LLADDR, ETH_ALEN, mac);
    if (links->bridge.vlan_aware)
        mnl_attr_put_u16(&request.header, NDA_VLAN, (uint16_t)vlan);
    return netlink_ask(links->kernel->requests, &request, NULL, NULL);
}
