// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "links/chains.h"

#include <netinet/in.h>
#include <stdio.h>

#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>

static void name_if_first(char *text, const char *family, const struct nlattr *const *chain)
{
    char table[64], name[64];

    if (text[0])
        return;
    netlink_text(chain[NFTA_CHAIN_TABLE], table, sizeof(table));
    netlink_text(chain[NFTA_CHAIN_NAME], name, sizeof(name));
    snprintf(text, CHAIN_TEXT_BYTES, "nftables chain %s %s %s", family, table, name);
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
    } else if (family == NFPROTO_NETDEV) {
        name_if_first(chains->direct, "netdev", chain);
    } else if (family == NFPROTO_INET && number == NF_INET_INGRESS) {
        name_if_first(chains->direct, "inet", chain);
    } else if (number == NF_INET_PRE_ROUTING || number == NF_INET_FORWARD ||
               number == NF_INET_POST_ROUTING) {
        bool both = family == NFPROTO_INET;

        if (both || family == NFPROTO_IPV4)
            name_if_first(chains->by_br_netfilter[FAMILY_IPV4], both ? "inet" : "ip", chain);
        if (both || family == NFPROTO_IPV6)
            name_if_first(chains->by_br_netfilter[FAMILY_IPV6], both ? "inet" : "ip6", chain);
    }
}
