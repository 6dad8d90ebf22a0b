// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What a port stands for. A bridge has one local port and its devices. A plain interface is served
 * as a bridge of two ports: the stack and the wire. */
#pragma once

enum port_kind {
    PORT_KIND_DEVICE, /* a device that is enslaved to the bridge */
    PORT_KIND_LOCAL,  /* the bridge device, through which the machine itself takes part */
    PORT_KIND_WIRE,   /* the network that a plain interface is plugged into */
    PORT_KIND_STACK,  /* the machine's side of a plain interface */
};
