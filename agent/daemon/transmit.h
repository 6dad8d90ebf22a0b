// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Puts the core's messages on the wire, straight onto each port and tagged as that port needs. */
#pragma once

#include "datapath/datapath.h"

/* Kept free in every message, because a packet socket lets only a plain 802.1Q tag exceed the MTU.
 */
#define TRANSMIT_TAG_ROOM 8

struct transmitter;

struct transmitter *transmitter_open(const struct links *links, struct datapath *datapath,
                                     struct failure *failure);
void transmitter_close(struct transmitter *transmitter);
void transmitter_send(struct transmitter *transmitter, unsigned vlan, const struct port_set *ports,
                      const struct message *message);

/* A bridge that does not filter VLANs has no record of how a VLAN is tagged, so the tags of the
 * messages that arrive are remembered. Under QinQ, ours are repeated with each inner tag seen. */
void transmitter_learn_tags(struct transmitter *transmitter, const struct ring_event *event);
/* False if some of the VLAN's hosts are behind tags that our queries cannot carry. */
bool transmitter_reaches_all(const struct transmitter *transmitter, unsigned vlan);

bool port_carries_vlan(const struct link_bridge *bridge, const struct link_port *port,
                       unsigned vlan);
