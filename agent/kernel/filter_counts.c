// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Counts the classic TC filters of one device. TCX programs do not show in netlink. */
#include <arpa/inet.h>
#include <errno.h>

#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>

#include "kernel/model.h"

#define OWN_PREFIX "mcsnoop_"

static void take_qdisc(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *table[TCA_MAX + 1];
    const struct tcmsg *header = netlink_parse(message, sizeof(*header), table, TCA_MAX);
    struct filter_counts *counts = context;
    char kind[16];

    netlink_text(table[TCA_KIND], kind, sizeof(kind));
    counts->has_clsact |= strcmp(kind, "clsact") == 0;
    counts->has_ingress_qdisc |= strcmp(kind, "ingress") == 0;
    counts->chains[TC_INGRESS].shared |= netlink_number(table[TCA_INGRESS_BLOCK]) != 0;
    counts->chains[TC_EGRESS].shared |= netlink_number(table[TCA_EGRESS_BLOCK]) != 0;
    /* Other kinds will not do: fq_codel, once it has a filter, drops what none classifies. */
    if (header && strcmp(kind, "htb") == 0 && header->tcm_handle == TC_HTB_PARENT)
        counts->chains[TC_EGRESS].parent = TC_HTB_PARENT;
}

static bool may_match_ip(uint16_t protocol)
{
    return protocol == ETH_P_ALL || protocol == ETH_P_IP || protocol == ETH_P_IPV6 ||
           protocol == ETH_P_8021Q || protocol == ETH_P_8021AD;
}

/* Filters are listed in the order in which they run. */
static void take_filter(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *table[TCA_MAX + 1], *options[TCA_BPF_MAX + 1];
    const struct tcmsg *header = netlink_parse(message, sizeof(*header), table, TCA_MAX);
    struct tc_chain *chain = context;
    char kind[16], prefix[sizeof(OWN_PREFIX)];
    unsigned priority;

    /* Each priority opens with a message that has no handle and is no filter. */
    if (!header || !header->tcm_handle)
        return;
    priority = TC_H_MAJ(header->tcm_info) >> 16;
    netlink_text(table[TCA_KIND], kind, sizeof(kind));
    netlink_parse_nest(strcmp(kind, "bpf") == 0 ? table[TCA_OPTIONS] : NULL, options, TCA_BPF_MAX);
    netlink_text(options[TCA_BPF_NAME], prefix, sizeof(prefix));
    if (strcmp(prefix, OWN_PREFIX) == 0) {
        if (chain->own++ == 0)
            chain->own_priority = priority;
        return;
    }
    chain->foreign++;
    /* Chains other than 0 run only when a filter jumps there. */
    if (!chain->own && !chain->ahead_priority && netlink_number(table[TCA_CHAIN]) == 0 &&
        may_match_ip(ntohs((uint16_t)TC_H_MIN(header->tcm_info))))
        chain->ahead_priority = priority;
}

static int ask(struct links *links, uint16_t type, int ifindex, uint32_t parent, void *context)
{
    bool qdisc = type == RTM_GETQDISC;
    struct netlink_request request;
    struct tcmsg *header =
        netlink_begin(&request, type, qdisc ? NLM_F_ECHO : NLM_F_DUMP, sizeof(*header));

    header->tcm_ifindex = ifindex;
    header->tcm_parent = parent;
    return netlink_ask(links->kernel->requests, &request, qdisc ? take_qdisc : take_filter,
                       context);
}

int links_count_filters(struct links *links, int ifindex, struct filter_counts *counts)
{
    int error;

    *counts = (struct filter_counts){
        .chains = {[TC_INGRESS].parent = TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS),
                   [TC_EGRESS].parent = TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_EGRESS)}};
    /* Not a dump, which would walk every device. ENOENT: it never had one. EINVAL: not now. */
    error = ask(links, RTM_GETQDISC, ifindex, TC_H_INGRESS, counts);
    if (error == -ENOENT || error == -EINVAL)
        return 0;
    if (error || !(counts->has_clsact || counts->has_ingress_qdisc))
        return error;
    if (counts->has_ingress_qdisc) {
        counts->chains[TC_EGRESS].parent = 0;
        /* On the served device itself the program redirects, which a root qdisc cannot do. */
        if (ifindex != links->bridge.ifindex)
            ask(links, RTM_GETQDISC, ifindex, TC_H_ROOT, counts);
    }
    for (enum tc_side side = TC_INGRESS; side < TC_SIDE_COUNT && !error; side++) {
        struct tc_chain *chain = &counts->chains[side];

        if (chain->parent)
            error = ask(links, RTM_GETTFILTER, ifindex, chain->parent, chain);
    }
    return error;
}
