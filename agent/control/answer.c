// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Takes a request through its bridges, and holds the requests that change something. */
#include "control/answer.h"

#include <errno.h>

#include "base/clock.h"
#include "control/view_remotes.h"
#include "output/rows.h"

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
    error = bridge_join(answer->roster.entries[answer->bridge].bridge, request->vlan,
                        &request->group, &filter);
    if (error < 0) {
        describe_refusal(error, addr_text(&request->group).text, &answer->reply.failure);
        return false;
    }
    reply_row(&answer->reply, json_pack("{so ss so}", "group", value_address(&request->group),
                                        "mode", filter_mode_name(filter.mode), "sources",
                                        value_addresses(filter.sources, filter.count)));
    return false;
}

enum span {
    SPAN_ONE,    /* exactly one served bridge */
    SPAN_SERVED, /* any number of them, under a heading */
    SPAN_ALL,    /* bridges in any state */
};

static const struct {
    enum span span;
    bool (*step)(struct answer *answer);
} kinds[REQUEST_KIND_COUNT] = {
    [REQUEST_STATUS] = {SPAN_ONE, step_status},
    [REQUEST_BRIDGES] = {SPAN_ALL, step_bridges},
    [REQUEST_PORTS] = {SPAN_SERVED, step_ports},
    [REQUEST_GROUPS] = {SPAN_SERVED, step_groups},
    [REQUEST_FLOWS] = {SPAN_SERVED, step_flows},
    [REQUEST_ROUTERS] = {SPAN_SERVED, step_routers},
    [REQUEST_QUERIER] = {SPAN_SERVED, step_querier},
    [REQUEST_COUNTERS] = {SPAN_SERVED, step_counters},
    [REQUEST_UPSTREAM] = {SPAN_SERVED, step_upstream},
    [REQUEST_STREAMS] = {SPAN_SERVED, step_streams},
    [REQUEST_POLICY] = {SPAN_SERVED, step_policy},
    [REQUEST_PROXY] = {SPAN_ALL, step_proxy},
    [REQUEST_TOP] = {SPAN_SERVED, step_top},
    [REQUEST_EXPLAIN] = {SPAN_ONE, step_explain},
    [REQUEST_MONITOR] = {SPAN_SERVED, step_denials},
    [REQUEST_JOIN] = {SPAN_ONE, step_join},
    [REQUEST_LEAVE] = {SPAN_ONE, step_join},
};

/* The proxy is shown whole, so there -i only says which agent is meant. */
static bool is_named(const void *request, const struct bridge_view *view)
{
    if (((const struct request *)request)->kind == REQUEST_PROXY)
        return view->proxy_role != PROXY_NONE;
    return bridge_is_asked_for(request, view);
}

static bool has_port(const void *text, const struct bridge_view *view)
{
    unsigned port, remote;

    return view->state == BRIDGE_SERVED &&
           (port_find(view, text, &port) || remote_find(view, text, &port, &remote));
}

/* When the request is about one bridge, an empty list would hide what is wrong. */
static int check_only_bridge(const struct answer *answer, const char *port, struct failure *failure)
{
    struct bridge_view view;

    if (answer->roster.count != 1 || !roster_view(&answer->roster, 0, &view))
        return 0;
    if (view.state == BRIDGE_WAITING)
        return failure_set(failure, EX_UNAVAILABLE, "the agent is waiting for %s to appear",
                           view.name);
    if (view.state == BRIDGE_FAILED)
        return failure_set(failure, EX_UNAVAILABLE, "the agent cannot serve %s: %s", view.name,
                           view.error);
    return has_port(port, &view) ? 0 : no_such_port(view.name, port, failure);
}

static int demand_one_bridge(const struct roster *roster, struct failure *failure)
{
    char names[256] = "";

    if (roster->count == 1)
        return 0;
    if (roster->count == 0)
        return failure_set(failure, EX_UNAVAILABLE,
                           "the agent has no bridge, because none matches its names yet");
    for (size_t i = 0; i < roster->count; i++)
        append_name(names, sizeof(names), roster->entries[i].name);
    return failure_set(failure, EX_USAGE,
                       "the agent has %zu bridges; see 'mcsnoop show bridges', or choose with -i "
                       "among %s",
                       roster->count, names);
}

int answer_start(struct answer *answer)
{
    const struct request *request = &answer->request;
    struct failure *failure = &answer->reply.failure;
    struct roster *roster = &answer->roster;
    /* A monitor may wait for a port to come. */
    const char *port = request->kind == REQUEST_MONITOR ? "" : request->port;

    if (roster_take(roster, &answer->agent) < 0)
        return failure_set(failure, EX_OSERR, "the agent is out of memory");
    roster_keep(roster, is_named, request);
    if (request->interface[0] && roster->count == 0 && request->kind != REQUEST_PROXY)
        return failure_set(failure, EX_UNAVAILABLE,
                           "the agent has no bridge '%.64s'; 'mcsnoop show bridges' lists them",
                           request->interface);
    answer->spanned = roster->count;
    if (kinds[request->kind].span == SPAN_ALL)
        return 0;
    if (check_only_bridge(answer, port, failure) < 0)
        return -1;
    if (*port) {
        roster_keep(roster, has_port, port);
        if (roster->count == 0)
            return no_such_port("the agent", port, failure);
    }
    return kinds[request->kind].span == SPAN_ONE ? demand_one_bridge(roster, failure) : 0;
}

void answer_head(struct answer *answer)
{
    const struct roster *roster = &answer->roster;

    if (kinds[answer->request.kind].span == SPAN_SERVED)
        reply_row(&answer->reply,
                  json_pack("{so so}", "bridges", value_count(answer->spanned), "interface",
                            value_name(answer->spanned == 1 ? roster->entries[0].name : NULL)));
}

/* False if the bridge has gone, is not served, or has lost the request's port. */
static bool enter_bridge(struct answer *answer)
{
    bool has_begun = answer->at.has_begun;

    answer->at.has_begun = true;
    if (!roster_view(&answer->roster, answer->bridge, &answer->view))
        return false;
    if (answer->view.state != BRIDGE_SERVED)
        return kinds[answer->request.kind].span == SPAN_ALL;
    if (has_begun)
        return true;
    answer->remote = PORT_COUNT;
    return port_find(&answer->view, answer->request.port, &answer->port) ||
           remote_find(&answer->view, answer->request.port, &answer->port, &answer->remote);
}

static void leave_bridge(struct answer *answer)
{
    free(answer->at.walk.pending);
    json_decref(answer->at.senders);
    answer->at = (struct progress){0};
    answer->bridge++;
}

static bool step_bridge(struct answer *answer)
{
    enum request_kind kind = answer->request.kind;

    if (enter_bridge(answer))
        return kinds[kind].step(answer);
    if (kinds[kind].span == SPAN_ONE)
        failure_set(&answer->reply.failure, EX_UNAVAILABLE, "%s went away during the answer",
                    answer->roster.entries[answer->bridge].name);
    return false;
}

bool answer_step(struct answer *answer)
{
    bool has_more = true;

    answer->now = clock_now();
    if (answer->bridge == answer->roster.count)
        has_more = answer->request.kind == REQUEST_TOP && step_ranking(answer);
    else if (!step_bridge(answer))
        leave_bridge(answer);
    return has_more && answer->reply.failure.exit_code == 0;
}

bool answer_look_again(struct answer *answer)
{
    if (!denials_begin_look(&answer->denials, clock_now()))
        return false;
    roster_release(&answer->roster);
    answer->bridge = 0;
    if (roster_take(&answer->roster, &answer->agent) < 0)
        reply_row(&answer->reply, NULL);
    roster_keep(&answer->roster, is_named, &answer->request);
    return true;
}

void answer_release(struct answer *answer)
{
    leave_bridge(answer);
    roster_release(&answer->roster);
    denials_release(&answer->denials);
    request_release(&answer->request);
}
