// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Attaches the programs to devices: XDP and TCX as pinned links, or classic TC filters.
 * What is attached is recorded in the pin directory alone, as links/IFINDEX_WHAT, so the same code
 * swaps or removes what an earlier agent left. Other programs are never displaced. */
#pragma once

#include "datapath/pins.h"
#include "kernel/links.h"

struct hooks {
    const struct pins *pins;
    struct links *links; /* NULL once the interface is gone */
    bool tcx;
    void (*pause)(void *context); /* see datapath_set_pause */
    void *pause_context;
};

enum xdp_mode {
    XDP_MODE_NONE,
    XDP_MODE_NATIVE,
    XDP_MODE_GENERIC
};

bool hooks_kernel_has_tcx(int ifindex);

/* These attach the program or swap it in. They return 0 or a negative errno. Without TCX, a device
 * may have no place for a TC program. That is no error, and the counts shows it. */
int hooks_attach_tc(const struct hooks *hooks, int ifindex, enum tc_side side, int program);
int hooks_attach_xdp(const struct hooks *hooks, int ifindex, enum xdp_mode mode, int program);

bool hooks_are_recorded(const struct hooks *hooks, int ifindex);
void hooks_pause(const struct hooks *hooks);

void hooks_detach(const struct hooks *hooks, int ifindex);
/* Detaches from every recorded device, or from those that are no longer ports. */
void hooks_detach_recorded(const struct hooks *hooks, bool keep_ports);
/* Removes our clsact filters although no record of them is left. Returns whether there were any. */
bool hooks_remove_strays(const struct hooks *hooks, int ifindex);

/* Whether the device carries mcsnoop programs that this pin directory has no record of. */
bool hooks_has_strays(const struct hooks *hooks, int ifindex);
/* Other programs at the ingress of a device that has ours. TCX sends no notifications. */
bool hooks_has_foreign_tcx(const struct hooks *hooks, int ifindex, enum tc_side side);
