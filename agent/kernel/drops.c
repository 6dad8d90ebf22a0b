// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "kernel/drops.h"

#include <linux/gen_stats.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>

#include "kernel/model.h"

struct tally {
    const struct links *links;
    uint64_t *drops;
};

static void take_qdisc(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *table[TCA_MAX + 1], *statistics[TCA_STATS_MAX + 1];
    const struct tcmsg *header = netlink_parse(message, sizeof(*header), table, TCA_MAX);
    const struct tally *tally = context;
    struct gnet_stats_queue queue;
    unsigned port;

    if (!header || header->tcm_parent != TC_H_ROOT)
        return;
    port = links_port_number(tally->links, header->tcm_ifindex);
    netlink_parse_nest(table[TCA_STATS2], statistics, TCA_STATS_MAX);
    if (port < PORT_COUNT && netlink_bytes(statistics[TCA_STATS_QUEUE], &queue, sizeof(queue)))
        tally->drops[port] += queue.drops;
}

static void take_device(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *table[IFLA_STATS_MAX + 1];
    struct rtnl_link_stats64 device;

    /* The structure has grown over time. */
    if (netlink_parse(message, sizeof(struct if_stats_msg), table, IFLA_STATS_MAX) &&
        netlink_bytes(table[IFLA_STATS_LINK_64], &device,
                      offsetof(struct rtnl_link_stats64, multicast)))
        *(uint64_t *)context += device.tx_dropped + device.tx_errors;
}

int links_count_drops(struct links *links, const struct port_set *ports, uint64_t drops[PORT_COUNT])
{
    struct netlink_request request;
    int error;

    memset(drops, 0, PORT_COUNT * sizeof(*drops));
    /* A request for one qdisc would be announced to all who listen. */
    netlink_begin(&request, RTM_GETQDISC, NLM_F_DUMP, sizeof(struct tcmsg));
    error =
        netlink_ask(links->kernel->requests, &request, take_qdisc, &(struct tally){links, drops});
    port_set_for_each (number, ports) {
        const struct link_port *port = links_port(links, number);
        struct if_stats_msg *header = netlink_begin(&request, RTM_GETSTATS, 0, sizeof(*header));

        /* What the machine itself listens to does not leave by a device. */
        if (!port || number == PORT_LOCAL) {
            drops[number] = 0;
            continue;
        }
        header->ifindex = (uint32_t)port->ifindex;
        header->filter_mask = IFLA_STATS_FILTER_BIT(IFLA_STATS_LINK_64);
        error =
            error ?: netlink_ask(links->kernel->requests, &request, take_device, &drops[number]);
    }
    return error;
}
