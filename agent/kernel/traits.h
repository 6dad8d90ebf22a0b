// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What XDP would skip on a device, or could not see there. Each answer is the cautious one if the
 * kernel does not tell. */
#pragma once

#include "kernel/links.h"

struct nlmsghdr;

/* The other end of a veth if that is in this namespace, or else 0. */
int links_veth_peer(struct links *links, int ifindex);
/* The same of the device that a link message is about. */
int device_peer(const struct nlmsghdr *message);
/* Whether it has an egress qdisc other than the kernel's defaults. */
bool links_is_shaped(struct links *links, int ifindex);
/* The count starts over at 32 bits. False if the device does not tell. */
bool links_dropped_on_transmit(struct links *links, int ifindex, uint32_t *dropped);
