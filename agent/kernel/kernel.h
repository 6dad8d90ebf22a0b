// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The kernel folder: all that the agent reads from and sends through Linux, apart from BPF.
 *
 * One `struct kernel` holds the sockets, the table of the namespace's devices and the firewall
 * watch. Each served bridge has a `struct links` on it (links.h), the model of that bridge and its
 * ports, and a `struct transmitter` (transmit.h).
 *
 *   kernel.c, device_table.c    the shared object, and the devices that could be served
 *   notifications.c, poll.c     mark what has changed, announced or not
 *   resync.c, commit.c          read what is marked, and report the differences
 *   links.c, addresses.c        answer questions about one bridge
 *   snooping.c, fdb.c, filter_counts.c, nic.c,
 *   traits.c                                     single requests
 *   firewall.c, chains.c, ebtables.c             the netfilter hooks that bridged frames pass
 *   transmit.c                  frames and tags for the packet socket
 *   vxlan.c                     a VXLAN device's flood list and MDB
 *   netlink.c, device.c         libmnl, and the parsing of rtnetlink messages
 *
 * It implements no RFC. Port states, VLANs and topology changes are those of IEEE 802.1Q. */
#pragma once

#include <net/if.h>
#include <stdbool.h>

#include "base/failure.h"

struct event_base;
struct kernel;

/* A device that could be served: a bridge, or an interface or tunnel that is nobody's port. */
struct candidate {
    int ifindex;
    char name[IF_NAMESIZE];
    bool is_bridge;
};

/* May open and close links. */
typedef void candidate_fn(void *context, const struct candidate *candidate);

/* Needs no privileges. `appeared`, which may be NULL, runs for each device that becomes a candidate
 * or gets a new name, after the `bridge_gone` of any device that it replaces. It does not run for
 * those that are there already. Without `base`, nothing is followed between polls. */
struct kernel *kernel_open(struct event_base *base, candidate_fn *appeared, void *context,
                           struct failure *failure);
/* Opens the firewall watch and the packet socket. Call it once, before privileges go. */
int kernel_open_privileged(struct kernel *kernel, struct failure *failure);
/* Every links must be closed first. */
void kernel_close(struct kernel *kernel);

/* Call once a second: reads what the kernel changes without a notification, of every bridge that
 * runs the kernel's STP or MRP and of 32 others in turn. */
void kernel_poll(struct kernel *kernel);
/* In the order of their indexes. */
void kernel_each_candidate(struct kernel *kernel, candidate_fn *visit, void *context);
/* Of the packet socket, by which the programs know the agent's own frames. */
uint64_t kernel_socket_cookie(const struct kernel *kernel);
