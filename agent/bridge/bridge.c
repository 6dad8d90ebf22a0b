// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A bridge's life: opening everything, its timers, and stopping. */

#include <assert.h>
#include <errno.h>
#include <sys/random.h>

#include "base/sparse.h"
#include "bridge/internal.h"
#include "bridge/routing.h"

/* After being stopped or starved, the agent has sent no queries and its timers are all overdue. */
static void recover_from_stall(struct bridge *bridge)
{
    msec_t now = clock_now();

    if (!datapath_agent_was_down(bridge->datapath, now))
        return;
    bridge_log(bridge, LEVEL_WARNING,
               "the agent did not run for more than 10 s; asking all hosts again");
    core_topology_change(bridge->core, now);
    datapath_heartbeat(bridge->datapath, now);
}

static void on_core_timer(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct bridge *bridge = bridge_wake(context);
    msec_t now;

    bridge->core_deadline = MSEC_NEVER;
    recover_from_stall(bridge);
    /* An answer that is already waiting keeps its membership from running out. */
    datapath_read_ring(bridge->datapath);
    now = clock_now();
    core_advance(bridge->core, now);
    remotes_advance(bridge, now);
}

static void repair_flows(struct bridge *bridge)
{
    int error = datapath_flow_error(bridge->datapath);

    if (!error)
        return;
    bridge_log_limited(
        bridge, &bridge->flow_log, LEVEL_ERROR,
        "cannot write to the flow table: %s; flooding, and trying again every second",
        strerror(-error));
    if (datapath_sync_flows(bridge->datapath, bridge->core) == 0)
        bridge_log_limited(bridge, &bridge->repair_log, LEVEL_INFO, "the flow table is repaired");
}

void bridge_tick(struct bridge *bridge)
{
    if (!bridge->live || bridge->gone)
        return;
    bridge_wake(bridge);
    recover_from_stall(bridge);
    datapath_heartbeat(bridge->datapath, clock_now());
    mdb_tick(bridge);
    datapath_poll_filters(bridge->datapath);
    datapath_poll_xdp(bridge->datapath);
    bridge_judge_fast_path(bridge);
    if (datapath_poll_ring(bridge->datapath))
        bridge_log_limited(bridge, &bridge->ring_log, LEVEL_WARNING,
                           "the ring buffer was full; querying the ports that lost messages");
    repair_flows(bridge);
    bridge_retry_ports(bridge);
    bridge_follow_settings(bridge);
    bridge_follow_link_scope(bridge, false);
    datapath_poll_streams(bridge->datapath);
}

struct bridge *bridge_wake(void *context)
{
    struct bridge *bridge = context;

    event_active(bridge->turn_end, 0, 0);
    return bridge;
}

static void on_turn_end(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct bridge *bridge = context;
    msec_t deadline;

    if (bridge->vlans_changed)
        bridge_keep_vlans(bridge);
    bridge_follow_permanent(bridge);
    deadline = remotes_review(bridge);
    datapath_flush(bridge->datapath);
    if (bridge->table_is_behind != (datapath_flow_error(bridge->datapath) != 0)) {
        bridge->table_is_behind = !bridge->table_is_behind;
        core_review_flooding(bridge->core, clock_now());
    }
    mdb_review(bridge);
    datapath_end_change(bridge->datapath);
    deadline = msec_min(deadline, core_next_deadline(bridge->core));
    if (datapath_ring_deadline(bridge->datapath) < deadline)
        deadline = datapath_ring_deadline(bridge->datapath);
    if (bridge->permanent_is_stale)
        deadline = msec_min(deadline, bridge->permanent_not_before);
    if (deadline < bridge->core_deadline) {
        msec_t now = clock_now(), wait = deadline > now ? deadline - now : 0;
        struct timeval delay = {(time_t)(wait / MSEC_PER_SECOND),
                                (suseconds_t)(wait % MSEC_PER_SECOND * 1000)};

        bridge->core_deadline = deadline;
        evtimer_add(bridge->core_timer, &delay);
    }
}

static int open_ring(struct bridge *bridge, struct failure *failure)
{
    if (datapath_open_ring(bridge->datapath, &bridge_ring_callbacks, bridge))
        return failure_set(failure, EX_OSERR, "out of memory");
    return 0;
}

static void on_send_failed(void *context, unsigned port)
{
    datapath_count_discard(((struct bridge *)context)->datapath, port, DISCARD_SEND_FAILED);
}

struct bridge *bridge_new(const struct bridge_shared *shared, const char *name, void *owner)
{
    struct bridge *bridge = sparse_alloc(sizeof(*bridge));

    if (!bridge)
        return NULL;
    bridge->shared = shared;
    bridge->name = name;
    bridge->owner = owner;
    return bridge;
}

void *bridge_owner(const struct bridge *bridge)
{
    return bridge->owner;
}

const char *bridge_name(const struct bridge *bridge)
{
    return bridge->links ? links_bridge(bridge->links)->name : bridge->name;
}

const struct link_bridge *bridge_find(struct bridge *bridge, struct failure *failure)
{
    if (!bridge->links)
        bridge->links = links_follow(bridge->shared->kernel, bridge->name, &bridge_links_callbacks,
                                     bridge, failure);
    return bridge->links ? links_bridge(bridge->links) : NULL;
}

int bridge_start(struct bridge *bridge, struct policy *policy, struct failure *failure)
{
    const struct bridge_shared *shared = bridge->shared;
    uint64_t seed;

    assert(bridge->links && !bridge->policy);
    bridge->policy = policy;
    bridge->core_deadline = MSEC_NEVER;
    if (routing_check_tunnel(bridge, failure))
        return -1;
    if (getrandom(&seed, sizeof(seed), GRND_INSECURE) != sizeof(seed))
        return failure_set(failure, EX_OSERR, "cannot get a random seed: %s", strerror(errno));
    bridge->core_timer = evtimer_new(shared->base, on_core_timer, bridge);
    bridge->attach_timer = evtimer_new(shared->base, bridge_attach_pending, bridge);
    bridge->turn_end = evtimer_new(shared->base, on_turn_end, bridge);
    bridge->core = core_new(bridge->policy, &bridge_core_callbacks, bridge, seed);
    bridge->transmitter = transmitter_new(bridge->links, on_send_failed, bridge);
    if (!bridge->transmitter || !bridge->core_timer || !bridge->attach_timer || !bridge->turn_end ||
        !bridge->core)
        return failure_set(failure, EX_OSERR, "out of memory");
    bridge->datapath =
        datapath_open(shared->datapath, bridge->links, &bridge->policy->datapath, failure);
    if (!bridge->datapath || bridge_attach_ahead(bridge, failure))
        return -1;
    bridge->settings_are_stale = true;
    bridge_follow_settings(bridge);
    datapath_set_agent_cookie(bridge->datapath, kernel_socket_cookie(shared->kernel));
    if (open_ring(bridge, failure) || bridge_start_datapath(bridge, failure))
        return -1;
    bridge->started = clock_now();
    bridge->error = NULL;
    routing_follow(bridge);
    datapath_heartbeat(bridge->datapath, clock_now());
    bridge_log(bridge, LEVEL_INFO, "attached (%s), maps in %s", datapath_tc_kind(bridge->datapath),
               datapath_pin_path(bridge->datapath));
    bridge_log_unmatched(bridge);
    bridge->mdb.settings_stale = true;
    bridge_tick(bridge);
    remotes_start(bridge);
    mdb_review(bridge);
    return 0;
}

static void free_event(struct event *event)
{
    if (event)
        event_free(event);
}

static void stop_datapath(struct bridge *bridge, bool hand_over)
{
    datapath_flush(bridge->datapath);
    datapath_set_fast_path(bridge->datapath, clock_now(), false, false);
    datapath_set_pause(bridge->datapath, bridge->shared->pause, bridge->shared->context);
    if (!hand_over)
        datapath_remove(bridge->datapath);
    if (bridge->started)
        bridge_log(bridge, LEVEL_INFO, "%s",
                   hand_over ? "leaving the datapath running for the next agent" : "detached");
}

static void stop(struct bridge *bridge, bool hand_over)
{
    routing_remove(bridge, hand_over);
    remotes_stop(bridge, hand_over);
    bridge->live = false;
    /* Nothing may call on the bridge while it pauses. */
    if (bridge->links)
        links_set_callbacks(bridge->links, NULL);
    free_event(bridge->core_timer);
    free_event(bridge->attach_timer);
    free_event(bridge->turn_end);
    free_event(bridge->watch_timer);
    if (bridge->datapath)
        stop_datapath(bridge, hand_over);
    if (bridge->core)
        core_free(bridge->core);
    free(bridge->mdb.foreign.keys);
    transmitter_close(bridge->transmitter);
    datapath_close(bridge->datapath);
    if (bridge->links)
        links_close(bridge->links);
    health_free(bridge->health);
    policy_free(bridge->policy);
    policy_free(bridge->offered_policy);
    mdb_members_release(&bridge->permanent);
}

void bridge_free(struct bridge *bridge, bool hand_over)
{
    stop(bridge, hand_over);
    sparse_free(bridge, sizeof(*bridge));
}

void bridge_give_up(struct bridge *bridge, const char *error)
{
    if (bridge->links) {
        stop(bridge, bridge->datapath && datapath_was_adopted(bridge->datapath));
        memset(&bridge->policy, 0, sizeof(*bridge) - offsetof(struct bridge, policy));
    }
    bridge->error = error;
}

struct bridge_view bridge_view(const struct bridge *bridge)
{
    if (!bridge->live)
        return (struct bridge_view){.name = bridge->name,
                                    .state = bridge->error ? BRIDGE_FAILED : BRIDGE_WAITING,
                                    .error = bridge->error,
                                    .routing = bridge->shared->routing,
                                    .proxy_role = routing_role(bridge)};
    return (struct bridge_view){
        .name = bridge_name(bridge),
        .state = BRIDGE_SERVED,
        .routing = bridge->shared->routing,
        .proxy_role = routing_role(bridge),
        .policy = bridge->policy,
        .port_policies = bridge->port_policies,
        .permanent = &bridge->permanent,
        .remotes = &bridge->remotes,
        .core = bridge->core,
        .links = bridge->links,
        .datapath = bridge->datapath,
        .health = bridge->health,
        .started = bridge->started,
        .adopted = datapath_was_adopted(bridge->datapath),
        .mdb_flood_reason = bridge->mdb.plan.flood_reason,
        .fast_path = bridge->fast_path,
        .fast_path_reason = bridge->fast_path_reason,
    };
}

int bridge_join(struct bridge *bridge, unsigned vlan, const struct addr *group,
                const struct filter *filter)
{
    bridge_watch_group(bridge, vlan, group);
    return core_join(bridge_wake(bridge)->core, clock_now(), vlan, group, filter);
}
