// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "kernel/traits.h"

#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>

#include "kernel/model.h"

struct link_traits {
    int peer;
    bool has_counts;
    struct rtnl_link_stats counts;
};

int device_peer(const struct nlmsghdr *message)
{
    const struct nlattr *table[IFLA_MAX + 1];

    netlink_parse(message, sizeof(struct ifinfomsg), table, IFLA_MAX);
    return table[IFLA_LINK_NETNSID] ? 0 : (int)netlink_number(table[IFLA_LINK]);
}

static void take_link(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *table[IFLA_MAX + 1];
    struct link_traits *traits = context;

    netlink_parse(message, sizeof(struct ifinfomsg), table, IFLA_MAX);
    traits->peer = device_peer(message);
    traits->has_counts = netlink_bytes(table[IFLA_STATS], &traits->counts, sizeof(traits->counts));
}

static struct link_traits read_link(struct links *links, int ifindex)
{
    struct link_traits traits = {0};
    struct netlink_request request;
    struct ifinfomsg *header = netlink_begin(&request, RTM_GETLINK, 0, sizeof(*header));

    header->ifi_index = ifindex;
    netlink_ask(links->kernel->requests, &request, take_link, &traits);
    return traits;
}

int links_veth_peer(struct links *links, int ifindex)
{
    return read_link(links, ifindex).peer;
}

bool links_dropped_on_transmit(struct links *links, int ifindex, uint32_t *dropped)
{
    struct link_traits traits = read_link(links, ifindex);

    *dropped = traits.counts.tx_dropped;
    return traits.has_counts;
}

struct qdisc_search {
    int ifindex;
    bool shaped;
    bool has_queues;
};

/* A default qdisc has no handle, and cannot be given settings or filters. */
static void take_qdisc(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *table[TCA_MAX + 1];
    const struct tcmsg *header = netlink_parse(message, sizeof(*header), table, TCA_MAX);
    struct qdisc_search *search = context;
    char kind[16];

    if (!header || header->tcm_ifindex != search->ifindex || header->tcm_parent == TC_H_INGRESS)
        return;
    netlink_text(table[TCA_KIND], kind, sizeof(kind));
    if (strcmp(kind, "mq") == 0)
        search->has_queues = true;
    else if (header->tcm_handle && strcmp(kind, "noqueue") != 0)
        search->shaped = true;
}

static int ask_qdiscs(struct links *links, uint16_t flags, struct qdisc_search *search)
{
    struct netlink_request request;
    struct tcmsg *header = netlink_begin(&request, RTM_GETQDISC, flags, sizeof(*header));

    header->tcm_ifindex = search->ifindex;
    header->tcm_parent = TC_H_ROOT;
    return netlink_ask(links->kernel->requests, &request, take_qdisc, search);
}

bool links_is_shaped(struct links *links, int ifindex)
{
    struct qdisc_search search = {.ifindex = ifindex};

    /* Only a dump, which walks every device, finds the qdiscs of the single queues. */
    return ask_qdiscs(links, NLM_F_ECHO, &search) ||
           (search.has_queues && ask_qdiscs(links, NLM_F_DUMP, &search)) || search.shaped;
}
