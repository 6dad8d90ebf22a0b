// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The nftables base chains that bridged frames can pass. No I/O. */
#pragma once

#include "kernel/firewall.h"
#include "kernel/netlink.h"
#include "protocol.h"

#define CHAIN_TEXT_BYTES 160

/* Each text names the first such chain, and is empty if there is none. */
struct chains {
    char direct[CHAIN_TEXT_BYTES];
    char by_br_netfilter[FAMILY_COUNT][CHAIN_TEXT_BYTES];
    unsigned direct_stages;
    unsigned br_netfilter_stages[FAMILY_COUNT];
};

/* Takes one NFT_MSG_NEWCHAIN message; `context` is a struct chains. */
void chains_take(const struct nlmsghdr *message, void *context);
