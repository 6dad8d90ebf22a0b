// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The bridge's forwarding database. */
#pragma once

#include "kernel/links.h"

/* How long ago the bridge last learned from a frame of this sender on this port. MSEC_NEVER if it
 * does not hold the sender to be there, which is when a locked port refuses it. */
msec_t links_sender_age(struct links *links, const struct link_port *port, unsigned vlan,
                        const uint8_t mac[6]);

/* Has the bridge learn the sender as if from a frame. Returns 0 or a negative errno. */
int links_refresh_sender(struct links *links, const struct link_port *port, unsigned vlan,
                         const uint8_t mac[6]);
