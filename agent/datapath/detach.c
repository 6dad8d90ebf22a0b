// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Cleans up after a dead agent, of this release or any other. */

#include <errno.h>
#include <net/if.h>

#include <bpf/libbpf.h>

#include "datapath/internal.h"
#include "kernel/vxlan.h"

static int restore_snooping(const struct pins *pins, struct links *links, bool was_on,
                            struct failure *failure)
{
    struct ledger ledger = ledger_open(pins, links);
    int error = ledger.fd < 0 && ledger.fd != -ENOENT
                    ? ledger.fd
                    : ledger_undo(&ledger, true, was_on || links_bridge(links)->snooping);

    ledger_close(&ledger);
    if (error)
        return failure_set(failure, error == -EPERM ? EX_NOPERM : EX_OSERR,
                           "cannot restore the snooping of %s: %s; run this again as root",
                           links_bridge(links)->name, strerror(-error));
    return 0;
}

/* The bridge that the pins served, whatever it is called now. NULL if it is gone. */
static struct links *open_served(const struct pins *pins)
{
    char name[IF_NAMESIZE];
    struct failure ignored;

    if (!if_indextoname((unsigned)pins_ifindex(pins), name))
        return NULL;
    return links_snapshot(name, &ignored);
}

static int remove_pinned(const struct pins *pins, struct links *named, struct failure *failure)
{
    struct links *served = open_served(pins);
    const struct hooks hooks = {.pins = pins, .links = served ?: named};
    struct state_header header;
    int result = 0;

    if (served && pins_read_header(pins, &header))
        result = restore_snooping(pins, served, header.restore_snooping, failure);
    if (served && result == 0)
        result = vxlan_unprune(served, failure);
    hooks_detach_recorded(&hooks, false);
    if (result == 0)
        pins_remove(pins);
    if (served)
        links_close(served);
    return result;
}

int datapath_clean_up(struct links *links, const char *pin_dir, const char *interface,
                      struct failure *failure)
{
    struct pins pins;
    const struct hooks hooks = {.pins = &pins, .links = links};
    int found;

    libbpf_set_print(NULL);
    if (links && pins_follow_rename(pin_dir, interface, links_bridge(links)->ifindex, failure))
        return -1;
    found = pins_find(&pins, pin_dir, interface, failure);
    if (found > 0) {
        if (remove_pinned(&pins, links, failure))
            found = -1;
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
