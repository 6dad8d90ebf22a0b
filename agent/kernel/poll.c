// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Marks what a bridge changes without a notification: its spanning tree's topology, being made
 * all-multicast or promiscuous from within the kernel, and MRP.
 *
 * Reading a bridge takes some 15 microseconds, and a dump is hardly cheaper. So where there are
 * many, they take turns, and a round in which each is read once lasts several polls. */
#include <sys/socket.h>

#include <linux/rtnetlink.h>

#include "kernel/model.h"

/* A topology change cuts streams until it is noticed, and an MRP ring blocks ports. */
static void mark_urgent(struct links *links)
{
    if (links->tree.in_kernel)
        links_mark(links);
    /* The end of an instance unblocks its ports just as silently. */
    if (links->runs_mrp || links->bridge.runs_mrp)
        links_mark(links)->ports[MARK_CHANGED] = links->numbers;
}

static void take_mrp(const struct nlmsghdr *message, void *kernel)
{
    for_each_port_of_device (known, kernel, device_running_mrp(message))
        known->links->mrp_listed = known->port.kind == PORT_KIND_LOCAL;
}

static int dump_mrp(struct kernel *kernel)
{
    struct netlink_request request;
    struct ifinfomsg *header = netlink_begin(&request, RTM_GETLINK, NLM_F_DUMP, sizeof(*header));

    header->ifi_family = AF_BRIDGE;
    mnl_attr_put_u32(&request.header, IFLA_EXT_MASK, RTEXT_FILTER_MRP);
    return netlink_ask(kernel->requests, &request, take_mrp, kernel);
}

static void find_mrp(struct kernel *kernel)
{
    struct links *links;
    bool possible = false;
    int error;

    TAILQ_FOREACH (links, &kernel->followed, in_kernel) {
        links->mrp_listed = false;
        /* The kernel refuses MRP beside STP. */
        possible =
            possible || !(links->plain || links->tree.in_kernel || links->tree.in_user_space);
    }
    error = possible ? dump_mrp(kernel) : 0;
    TAILQ_FOREACH (links, &kernel->followed, in_kernel)
        links->runs_mrp = links->mrp_listed || (error && links->runs_mrp);
}

/* A resync always reads the bridge device, so queueing one is mark enough. */
void poll_mark(struct kernel *kernel)
{
    struct links *links;
    size_t count = 0;

    if (kernel->left_in_round == 0)
        find_mrp(kernel);
    TAILQ_FOREACH (links, &kernel->followed, in_kernel) {
        count++;
        mark_urgent(links);
        if (links->incomplete)
            links_mark(links)->everything = true;
    }
    if (kernel->left_in_round == 0)
        kernel->left_in_round = (count + BRIDGES_PER_POLL - 1) / BRIDGES_PER_POLL;
    kernel->left_in_round -= kernel->left_in_round > 0;
    for (size_t i = 0; i < count && i < BRIDGES_PER_POLL; i++) {
        links = TAILQ_FIRST(&kernel->followed);
        TAILQ_REMOVE(&kernel->followed, links, in_kernel);
        TAILQ_INSERT_TAIL(&kernel->followed, links, in_kernel);
        links_mark(links);
    }
}
