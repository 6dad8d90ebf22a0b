// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Cleans up after a dead agent, of this release or any other. */

#include <errno.h>

#include <bpf/libbpf.h>

#include "datapath/internal.h"

static int restore_bridge(struct links *links, const struct pins *pins, struct failure *failure)
{
    const struct link_bridge *bridge = links_bridge(links);
    struct state_header header;
    int error;

    if (!pins_read_header(pins, &header) || !header.restore_snooping ||
        header.netns_cookie != pins_netns_cookie() || header.ifindex != (uint32_t)bridge->ifindex)
        return 0;
    error = links_set_snooping(links, true);
    if (error)
        return failure_set(failure, error == -EPERM ? EX_NOPERM : EX_OSERR,
                           "cannot turn the snooping of %s back on: %s; run this again as root",
                           bridge->name, strerror(-error));
    return 0;
}

int datapath_clean_up(struct links *links, const char *pin_dir, const char *interface,
                      struct failure *failure)
{
    struct pins pins;
    const struct hooks hooks = {.pins = &pins, .links = links};
    int found = pins_find(&pins, pin_dir, interface, failure);

    libbpf_set_print(NULL);
    if (found > 0) {
        hooks_sweep(&hooks, false);
        if (links && restore_bridge(links, &pins, failure))
            found = -1;
        else
            pins_remove(&pins);
        pins_close(&pins);
    }
    /* clsact filters outlive a bpffs that was unmounted. */
    if (found >= 0 && links) {
        port_set_for_each (number, links_ports(links)) {
            if (hooks_remove_strays(&hooks, links_port(links, number)->ifindex))
                found = 1;
        }
    }
    return found;
}
