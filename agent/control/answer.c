// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Picks the view for a request, and holds the requests that change something. */
#include "control/answer.h"

#include <errno.h>
#include <event2/buffer.h>

#include "base/clock.h"
#include "control/rows.h"

static void report_diagnostic(void *context, const char *path,
                              const struct policy_diagnostic *diagnostic)
{
    reply_row(context, row_diagnostic(path, diagnostic));
}

static bool step_reload(struct answer *answer)
{
    if (!daemon_reload(answer->daemon, report_diagnostic, &answer->reply))
        failure_set(&answer->reply.failure, EX_CONFIG,
                    "the policy was not reloaded, and the agent keeps the one it had");
    return false;
}

static void describe_refusal(int error, const char *group, struct failure *failure)
{
    if (error == -ENOENT)
        failure_set(failure, EX_DATAERR,
                    "%s was not joined with 'mcsnoop join' in this VLAN; the policy's joins end "
                    "by a reload",
                    group);
    else if (error == -EINVAL)
        failure_set(failure, EX_DATAERR,
                    "%s is in the SSM range; name its sources with --include or in ssm.map", group);
    else
        failure_set(failure, EX_OSERR, "cannot change the join of %s: %s", group, strerror(-error));
}

/* A leave is the join of an empty INCLUDE list. */
static bool step_join(struct answer *answer)
{
    const struct request *request = &answer->request;
    struct filter filter = {request->mode, request->source_count, request->sources};
    int error;

    if (addr_is_never_reported(&request->group)) {
        failure_set(&answer->reply.failure, EX_DATAERR,
                    "%s is never reported to routers, so there is nothing to join or leave",
                    addr_text(&request->group).text);
        return false;
    }
    error = daemon_join(answer->daemon, request->vlan, &request->group, &filter);
    if (error < 0) {
        describe_refusal(error, addr_text(&request->group).text, &answer->reply.failure);
        return false;
    }
    reply_row(&answer->reply, json_pack("{so ss so}", "group", value_address(&request->group),
                                        "mode", filter_mode_name(filter.mode), "sources",
                                        value_addresses(filter.sources, filter.count)));
    return false;
}

bool answer_step(struct answer *answer)
{
    static bool (*const steps[REQUEST_KIND_COUNT])(struct answer *) = {
        [REQUEST_STATUS] = step_status,     [REQUEST_PORTS] = step_ports,
        [REQUEST_GROUPS] = step_groups,     [REQUEST_FLOWS] = step_flows,
        [REQUEST_ROUTERS] = step_routers,   [REQUEST_QUERIER] = step_querier,
        [REQUEST_COUNTERS] = step_counters, [REQUEST_UPSTREAM] = step_upstream,
        [REQUEST_TOP] = step_top,           [REQUEST_EXPLAIN] = step_explain,
        [REQUEST_RELOAD] = step_reload,     [REQUEST_JOIN] = step_join,
        [REQUEST_LEAVE] = step_join,
    };

    answer->view = daemon_view(answer->daemon);
    answer->now = clock_now();
    return steps[answer->request.kind](answer) && answer->reply.failure.exit_code == 0;
}

void answer_release(struct answer *answer)
{
    request_release(&answer->request);
    free(answer->walk.pending);
    if (answer->snapshot)
        evbuffer_free(answer->snapshot);
}
