// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "kernel/chains.h"

#include <netinet/in.h>
#include <stdio.h>

#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter_bridge.h>

static void name_if_first(char *text, const char *family, const struct nlattr *const *chain)
{
    char table[64], name[64];

    if (text[0])
        return;
    netlink_text(chain[NFTA_CHAIN_TABLE], table, sizeof(table));
    netlink_text(chain[NFTA_CHAIN_NAME], name, sizeof(name));
    snprintf(text, CHAIN_TEXT_BYTES, "nftables chain %s %s %s", family, table, name);
}

static unsigned bridge_stage(uint32_t hook)
{
    switch (hook) {
    case NF_BR_PRE_ROUTING:
        return STAGE_ENTRY;
    case NF_BR_LOCAL_IN:
        return STAGE_INPUT;
    case NF_BR_LOCAL_OUT:
        return 0;
    default:
        return STAGE_FORWARD;
    }
}

void chains_take(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *chain[NFTA_CHAIN_MAX + 1], *hook[NFTA_HOOK_MAX + 1];
    const struct nfgenmsg *header = netlink_parse(message, sizeof(*header), chain, NFTA_CHAIN_MAX);
    struct chains *chains = context;
    uint32_t number;
    uint8_t family;

    if (!header || !chain[NFTA_CHAIN_HOOK])
        return;
    netlink_parse_nest(chain[NFTA_CHAIN_HOOK], hook, NFTA_HOOK_MAX);
    number = ntohl((uint32_t)netlink_number(hook[NFTA_HOOK_HOOKNUM]));
    family = header->nfgen_family;

    if (family == NFPROTO_BRIDGE) {
        name_if_first(chains->direct, "bridge", chain);
        chains->direct_stages |= bridge_stage(number);
    } else if (family == NFPROTO_NETDEV) {
        name_if_first(chains->direct, "netdev", chain);
        chains->direct_stages |= number == NF_NETDEV_INGRESS ? STAGE_ENTRY : STAGE_FORWARD;
    } else if (family == NFPROTO_INET && number == NF_INET_INGRESS) {
        name_if_first(chains->direct, "inet", chain);
        chains->direct_stages |= STAGE_ENTRY;
    } else if (number == NF_INET_PRE_ROUTING || number == NF_INET_FORWARD ||
               number == NF_INET_POST_ROUTING) {
        unsigned stage = number == NF_INET_PRE_ROUTING ? STAGE_ENTRY : STAGE_FORWARD;
        bool both = family == NFPROTO_INET;

        if (both || family == NFPROTO_IPV4) {
            name_if_first(chains->by_br_netfilter[FAMILY_IPV4], both ? "inet" : "ip", chain);
            chains->br_netfilter_stages[FAMILY_IPV4] |= stage;
        }
        if (both || family == NFPROTO_IPV6) {
            name_if_first(chains->by_br_netfilter[FAMILY_IPV6], both ? "inet" : "ip6", chain);
            chains->br_netfilter_stages[FAMILY_IPV6] |= stage;
        }
    }
}
