// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Counts the classic TC filters of one device. TCX programs do not show in netlink. */
#include <errno.h>

#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>

#include "links/model.h"

#define OWN_PREFIX "mcsnoop_"

struct filter_count {
    unsigned *own, *foreign;
};

static void take_qdisc(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *table[TCA_MAX + 1];
    struct tc_census *census = context;
    char kind[16];

    netlink_parse(message, sizeof(struct tcmsg), table, TCA_MAX);
    netlink_text(table[TCA_KIND], kind, sizeof(kind));
    census->has_clsact = strcmp(kind, "clsact") == 0;
    census->has_ingress_qdisc = strcmp(kind, "ingress") == 0;
}

static void take_filter(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *table[TCA_MAX + 1], *options[TCA_BPF_MAX + 1];
    const struct tcmsg *header = netlink_parse(message, sizeof(*header), table, TCA_MAX);
    struct filter_count *count = context;
    char kind[16], prefix[sizeof(OWN_PREFIX)];

    /* Each priority opens with a message that has no handle and is no filter. */
    if (!header || !header->tcm_handle)
        return;
    netlink_text(table[TCA_KIND], kind, sizeof(kind));
    netlink_parse_nest(strcmp(kind, "bpf") == 0 ? table[TCA_OPTIONS] : NULL, options, TCA_BPF_MAX);
    netlink_text(options[TCA_BPF_NAME], prefix, sizeof(prefix));
    if (strcmp(prefix, OWN_PREFIX) == 0)
        ++*count->own;
    else
        ++*count->foreign;
}

static int ask(struct links *links, uint16_t type, int ifindex, uint32_t parent, void *context)
{
    bool qdisc = type == RTM_GETQDISC;
    struct netlink_request request;
    struct tcmsg *header =
        netlink_begin(&request, type, qdisc ? NLM_F_ECHO : NLM_F_DUMP, sizeof(*header));

    header->tcm_ifindex = ifindex;
    header->tcm_parent = parent;
    return netlink_ask(links->requests, &request, qdisc ? take_qdisc : take_filter, context);
}

int links_tc_census(struct links *links, int ifindex, struct tc_census *census)
{
    struct filter_count ingress = {&census->own_ingress, &census->foreign_ingress};
    struct filter_count egress = {&census->own_egress, &census->foreign_egress};
    int error;

    *census = (struct tc_census){0};
    /* Not a dump, which would walk every device. ENOENT: it never had one. EINVAL: not now. */
    error = ask(links, RTM_GETQDISC, ifindex, TC_H_INGRESS, census);
    if (error == -ENOENT || error == -EINVAL)
        return 0;
    if (!error && (census->has_clsact || census->has_ingress_qdisc))
        error =
            ask(links, RTM_GETTFILTER, ifindex, TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS), &ingress);
    if (!error && census->has_clsact)
        error =
            ask(links, RTM_GETTFILTER, ifindex, TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_EGRESS), &egress);
    return error;
}
