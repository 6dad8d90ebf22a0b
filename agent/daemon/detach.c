// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `mcsnoop detach`. */

#include "daemon/internal.h"

static int detach(const struct daemon_options *options, struct links *links,
                  struct failure *failure)
{
    const char *name = links ? links_bridge(links)->name : options->interface;
    struct instance_lock lock;
    int found;

    if (instance_lock_take(&lock, options->run_dir, name, failure))
        return -1;
    found = datapath_clean_up(links, options->pin_dir, name, failure);
    if (found >= 0) {
        unlink(lock.socket_path);
        if (found || links)
            log_line(LEVEL_INFO, "%s %s", found ? "detached from" : "nothing was left on", name);
    }
    instance_lock_release(&lock);
    return found;
}

int daemon_detach(const struct daemon_options *options)
{
    const char *name = options->interface;
    struct failure failure, no_links;
    struct links *links = NULL;
    int result = process_check_capabilities(false, &failure);

    /* The name becomes part of paths that are removed. */
    if (result == 0 && (!name[0] || strchr(name, '/')))
        result = failure_set(&failure, EX_USAGE, "'%s' is not an interface name", name);
    if (result == 0) {
        links = links_open(NULL, name, NULL, NULL, &no_links);
        result = detach(options, links, &failure);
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
