// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What a device's driver says about itself, as far as it bears on native XDP. */
#pragma once

#include "kernel/links.h"

/* What a 4 KiB page holds beside XDP's headroom, the skb's shared info, and two VLAN tags. */
#define XDP_SINGLE_BUFFER_MTU 3498

struct nic {
    char driver[32];         /* empty if the device does not tell */
    bool merges_packets;     /* LRO or hardware GRO is on, or it cannot be ruled out */
    bool strips_tags;        /* on receiving; this and the next two likewise */
    bool offloads_tags;      /* on sending */
    bool offloads_checksums; /* on sending */
    bool multi_buffer_xdp;   /* no driver declares this before Linux 6.3 */
    bool xdp_lacks_redirect; /* likewise */
};

struct nic nic_inspect(const struct link_port *port);

/* Before Linux 6.3, virtio-net takes a jumbo MTU while it runs XDP, and then refuses even to remove
 * the program. This lowers the MTU of such a device and returns the former one; else 0. */
unsigned nic_lower_mtu_for_detaching(int ifindex);
bool nic_set_mtu(int ifindex, unsigned mtu);
