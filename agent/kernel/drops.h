// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the kernel has dropped on the way out of ports. */
#pragma once

#include "kernel/links.h"

/* For each of `ports`, the drops of its device and its root qdisc so far. 0 or a negative errno. */
int links_count_drops(struct links *links, const struct port_set *ports,
                      uint64_t drops[PORT_COUNT]);
