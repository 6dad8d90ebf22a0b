// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Puts the core's messages on the wire, straight onto each port and tagged as that port needs. */
#pragma once

#include "events.h"
#include "kernel/links.h"
#include "wire/message.h"

/* Kept free in every message, because a packet socket lets only a plain 802.1Q tag exceed the MTU.
 */
#define TRANSMIT_TAG_ROOM 8

struct transmitter;

/* Sends by the packet socket of kernel_open_privileged. `failed` runs for each frame that the
 * kernel refused. NULL if out of memory. */
struct transmitter *transmitter_new(const struct links *links,
                                    void (*failed)(void *context, unsigned port), void *context);
void transmitter_close(struct transmitter *transmitter);
void transmitter_send(struct transmitter *transmitter, unsigned vlan, const struct port_set *ports,
                      const struct message *message);

/* Has our messages on a VXLAN port go to its whole flood list, whatever its MDB says. */
void transmitter_skip_mdb(struct transmitter *transmitter, unsigned port, bool skips);
/* Sends a message that has arrived once more, untagged and under its sender's MAC. */
void transmitter_repeat(struct transmitter *transmitter, unsigned port,
                        const struct ring_event *event, const uint8_t *bytes,
                        const struct message *message);

/* A bridge that does not filter VLANs has no record of how a VLAN is tagged, so the tags of the
 * messages that arrive are remembered. Under QinQ, ours are repeated with each inner tag seen. */
void transmitter_learn_tags(struct transmitter *transmitter, const struct ring_event *event);
/* False if some of the VLAN's hosts are behind tags that our queries cannot carry. */
bool transmitter_reaches_all(const struct transmitter *transmitter, unsigned vlan);

bool port_carries_vlan(const struct link_bridge *bridge, const struct link_port *port,
                       unsigned vlan);
