// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What dead agents left: `mcsnoop detach`, and the pins of deleted bridges. */

#include <errno.h>

#include "control/socket_file.h"
#include "daemon/internal.h"
#include "datapath/datapath.h"
#include "datapath/pins.h"
#include "kernel/vxlan.h"

static void remove_socket(const char *run_dir, const char *name)
{
    char path[PATH_MAX];

    if (snprintf(path, sizeof(path), "%s/%s" BRIDGE_SOCKET_SUFFIX, run_dir, name) < PATH_MAX)
        unlink(path);
    socket_file_remove_stale(run_dir);
}

static int detach(const struct daemon_options *options, const char *name, struct links *links,
                  struct failure *failure)
{
    struct instance_lock lock = {0};
    int found = instance_lock_take(&lock, options->run_dir, name, failure);

    if (found == 0 && options->only_remotes)
        found = links ? vxlan_unprune(links, failure) : 0;
    else if (found == 0)
        found = datapath_clean_up(links, options->pin_dir, name, failure);
    if (found >= 0 && !options->only_remotes) {
        remove_socket(options->run_dir, name);
        if (found || links)
            log_line(LEVEL_INFO, "%s %s", found ? "detached from" : "nothing was left on", name);
    }
    instance_lock_release(&lock);
    return found;
}

static bool remove_if_vanished(void *context, const struct pins *pins, const char *name)
{
    const struct daemon *daemon = context;
    int ifindex = pins_ifindex(pins);
    char current_name[IF_NAMESIZE];
    struct failure ignored; /* its agent may be alive, and about to do this itself */

    if (selection_takes(daemon, daemon->policy, name, true) &&
        !if_indextoname((unsigned)ifindex, current_name) && errno == ENXIO)
        detach(daemon->options, name, NULL, &ignored);
    return false;
}

void daemon_remove_vanished(struct daemon *daemon)
{
    pins_search(daemon->options->pin_dir, remove_if_vanished, daemon);
}

int daemon_detach(const struct daemon_options *options, const char *name)
{
    struct failure failure, no_links;
    struct links *links = NULL;
    int result = process_check_capabilities(false, &failure);

    if (result == 0) {
        links = links_snapshot(name, &no_links);
        result = detach(options, links ? links_bridge(links)->name : name, links, &failure);
    }
    /* The pins of a deleted bridge can be removed; a name with neither is a mistake. */
    if (result == 0 && !links) {
        failure = no_links;
        result = -1;
    }
    if (links)
        links_close(links);
    if (result < 0)
        log_line(LEVEL_ERROR, "%s", failure.text);
    return result < 0 ? failure.exit_code : EX_OK;
}
