// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the policy's `hook` means for one device. No I/O. */
#pragma once

#include "datapath/hooks.h"
#include "kernel/nic.h"
#include "maps.h"
#include "policy/policy.h"

struct xdp_choice {
    enum xdp_mode mode;
    const char *obstacle; /* why native XDP is ruled out for a device that might have had it */
};

/* If not, neither the driver nor the MTU has a say. */
bool xdp_may_be_native(enum hook_choice hook, const struct link_port *port);
struct xdp_choice xdp_choose(enum hook_choice hook, const struct link_port *port,
                             const struct nic *nic);

struct xdp_reach {
    enum xdp_role role;
    const char *obstacle; /* why it is less than XDP_ROLE_FORWARDS, and the remedy */
};

/* For a port with native XDP. `peer` is a veth's far end. */
struct xdp_reach xdp_reach(const struct link_port *port, const struct nic *nic,
                           const struct nic *peer);
