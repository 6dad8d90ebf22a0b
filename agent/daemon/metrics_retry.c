// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* An address for the metrics that is not up yet, or is busy, costs only the metrics. */

#include "daemon/internal.h"

void daemon_serve_metrics(struct daemon *daemon)
{
    const char *listen = daemon->policy->metrics_listen;
    struct failure *last = &daemon->metrics_failure;
    struct failure failure = {0};
    bool serves = control_set_metrics(daemon->control, listen, &failure) == 0;

    if (!serves && strcmp(failure.text, last->text) != 0)
        log_line(LEVEL_WARNING, "%s", failure.text);
    if (serves && last->exit_code && listen[0])
        log_line(LEVEL_INFO, "serving metrics on %s", listen);
    *last = failure;
}
