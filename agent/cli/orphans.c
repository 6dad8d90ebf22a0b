// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "cli/orphans.h"

#include <string.h>

#include "base/escape.h"
#include "cli/locate.h"
#include "daemon/daemon.h"
#include "datapath/pins.h"

struct search {
    const char *run_dir;
    const char *interface; /* NULL: any */
    orphan_fn *visit;
    void *context;
};

static bool visit_if_orphan(void *context, UNUSED const struct pins *pins, const char *interface)
{
    const struct search *search = context;

    if ((!search->interface || strcmp(search->interface, interface) == 0) &&
        agent_is_absent(search->run_dir, interface))
        search->visit(search->context, interface);
    return false;
}

void orphans_each(const struct invocation *invocation, orphan_fn *visit, void *context)
{
    struct search search = {invocation->options[OPTION_RUN_DIR] ?: DEFAULT_RUN_DIR,
                            invocation->options[OPTION_INTERFACE], visit, context};

    pins_search(invocation->options[OPTION_PIN_DIR] ?: DEFAULT_PIN_DIR, visit_if_orphan, &search);
}

static void report(UNUSED void *context, const char *interface)
{
    char name[ESCAPED_SIZE(NAME_MAX + 1)];

    escape_text(ESCAPE_FOR_DISPLAY, interface, name, sizeof(name));
    fprintf(stderr,
            "mcsnoop: %s has a datapath without an agent, and its deny rules still apply. Start an "
            "agent, or restore the bridge with 'mcsnoop detach %s'\n",
            name, name);
}

void orphans_report(const struct invocation *invocation)
{
    orphans_each(invocation, report, NULL);
}
