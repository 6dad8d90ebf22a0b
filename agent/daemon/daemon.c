// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The agent's life: opening everything, the event loop, and stopping. */

#include <errno.h>
#include <signal.h>
#include <sys/random.h>

#include "control/control.h"
#include "daemon/internal.h"
#include "links/firewall.h"

static const int handled_signals[SIGNAL_COUNT] = {SIGINT, SIGTERM, SIGHUP, SIGUSR2};

static void on_signal(evutil_socket_t number, UNUSED short what, void *context)
{
    struct daemon *daemon = context;

    if (number == SIGHUP) {
        daemon_reload(daemon, NULL, NULL);
    } else if (!daemon->stopping) {
        daemon->stopping = true;
        daemon->handing_over = number == SIGUSR2;
    }
}

/* After being stopped or starved, the agent has sent no queries and its timers are all overdue. */
static void recover_from_stall(struct daemon *daemon)
{
    msec_t now = clock_now();

    if (!datapath_agent_was_down(daemon->datapath, now))
        return;
    log_line(LEVEL_WARNING, "the agent did not run for more than 10 s; asking all hosts again");
    core_topology_change(daemon->core, now);
    datapath_heartbeat(daemon->datapath, now);
}

static void on_ring(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    datapath_read_ring(((struct daemon *)context)->datapath);
}

static void on_core_timer(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct daemon *daemon = context;

    daemon->core_deadline = MSEC_NEVER;
    recover_from_stall(daemon);
    /* An answer that is already waiting keeps its membership from running out. */
    datapath_read_ring(daemon->datapath);
    core_advance(daemon->core, clock_now());
}

static void repair_flows(struct daemon *daemon)
{
    int error = datapath_flow_error(daemon->datapath);

    if (!error)
        return;
    log_limited(&daemon->flow_log, LEVEL_ERROR,
                "cannot write to the flow table: %s; flooding, and trying again every second",
                strerror(-error));
    if (datapath_sync_flows(daemon->datapath, daemon->core) == 0)
        log_limited(&daemon->repair_log, LEVEL_INFO, "the flow table is repaired");
}

static void on_tick(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct daemon *daemon = context;

    recover_from_stall(daemon);
    datapath_heartbeat(daemon->datapath, clock_now());
    links_poll(daemon->links);
    if (daemon->stopping)
        return;
    daemon_disable_snooping(daemon);
    firewall_poll(daemon->firewall, links_bridge(daemon->links)->calls_iptables);
    datapath_poll_filters(daemon->datapath);
    daemon_judge_fast_path(daemon);
    if (datapath_poll_ring(daemon->datapath))
        log_limited(&daemon->ring_log, LEVEL_WARNING,
                    "the ring buffer was full; querying the ports that lost messages");
    repair_flows(daemon);
    daemon_retry_ports(daemon);
    datapath_sweep_rules(daemon->datapath, clock_now());
    notifier_send(&daemon->notifier, "WATCHDOG=1");
}

/* What any callback may have made necessary. */
static void settle(struct daemon *daemon)
{
    msec_t deadline;

    if (daemon->vlans_changed)
        daemon_keep_vlans(daemon);
    datapath_settle(daemon->datapath);
    deadline = core_next_deadline(daemon->core);
    if (deadline < daemon->core_deadline) {
        msec_t now = clock_now(), wait = deadline > now ? deadline - now : 0;
        struct timeval delay = {(time_t)(wait / MSEC_PER_SECOND),
                                (suseconds_t)(wait % MSEC_PER_SECOND * 1000)};

        daemon->core_deadline = deadline;
        evtimer_add(daemon->core_timer, &delay);
    }
}

static int open_loop(struct daemon *daemon, struct failure *failure)
{
    bool failed;

    daemon->base = event_base_new();
    if (!daemon->base)
        return failure_set(failure, EX_OSERR, "cannot make an event loop: %s", strerror(errno));
    daemon->tick = event_new(daemon->base, -1, EV_PERSIST, on_tick, daemon);
    daemon->core_timer = evtimer_new(daemon->base, on_core_timer, daemon);
    daemon->attach_timer = evtimer_new(daemon->base, daemon_attach_pending, daemon);
    failed = !daemon->tick || !daemon->core_timer || !daemon->attach_timer;
    /* Early, so that a signal during start-up waits for a clean stop. */
    for (size_t i = 0; i < SIGNAL_COUNT && !failed; i++) {
        daemon->signals[i] = evsignal_new(daemon->base, handled_signals[i], on_signal, daemon);
        failed = !daemon->signals[i] || evsignal_add(daemon->signals[i], NULL);
    }
    return failed ? failure_set(failure, EX_OSERR, "out of memory") : 0;
}

static int open_ring(struct daemon *daemon, struct failure *failure)
{
    int fd = datapath_open_ring(daemon->datapath, &daemon_ring_callbacks, daemon);

    if (fd < 0)
        return failure_set(failure, EX_OSERR, "cannot map the ring buffer: %s", strerror(-fd));
    daemon->ring = event_new(daemon->base, fd, EV_READ | EV_PERSIST, on_ring, daemon);
    if (!daemon->ring || event_add(daemon->ring, NULL))
        return failure_set(failure, EX_OSERR, "cannot watch the ring buffer");
    return 0;
}

/* All that leaves the interface untouched. */
static int open_surroundings(struct daemon *daemon, struct failure *failure)
{
    const struct daemon_options *options = daemon->options;
    uint64_t seed;

    process_prepare_heap(daemon->policy->datapath.max_entries);
    if (process_check_kernel(failure) || open_loop(daemon, failure))
        return -1;
    daemon->links =
        links_open(daemon->base, options->interface, &daemon_links_callbacks, daemon, failure);
    if (!daemon->links || process_check_capabilities(true, failure) ||
        instance_lock_take(&daemon->lock, options->run_dir, links_bridge(daemon->links)->name,
                           failure))
        return -1;
    daemon->firewall = firewall_open(daemon->base, daemon_judge_fast_path, daemon, failure);
    if (!daemon->firewall)
        return -1;
    daemon->control = control_open(daemon->base, daemon, daemon->lock.socket_path, failure);
    if (!daemon->control ||
        control_set_metrics(daemon->control, daemon->policy->metrics_listen, failure))
        return -1;
    if (getrandom(&seed, sizeof(seed), GRND_INSECURE) != sizeof(seed))
        return failure_set(failure, EX_OSERR, "cannot get a random seed: %s", strerror(errno));
    daemon->core = core_new(daemon->policy, &daemon_core_callbacks, daemon, seed);
    return daemon->core ? 0 : failure_set(failure, EX_OSERR, "out of memory");
}

static int start(struct daemon *daemon, struct failure *failure)
{
    static const struct timeval second = {.tv_sec = 1};

    if (open_surroundings(daemon, failure))
        return -1;
    daemon->datapath =
        datapath_open(daemon->links, daemon->options->pin_dir, &daemon->policy->datapath, failure);
    if (!daemon->datapath)
        return -1;
    /* If this start fails, a datapath that was running before it keeps running. */
    daemon->handing_over = datapath_was_adopted(daemon->datapath);
    daemon->transmitter = transmitter_open(daemon->links, daemon->datapath, failure);
    if (!daemon->transmitter || open_ring(daemon, failure) ||
        daemon_start_datapath(daemon, failure) ||
        process_drop_capabilities(daemon->options->policy_path, failure))
        return -1;
    daemon->handing_over = false;
    daemon->started = clock_now();
    log_line(LEVEL_INFO, "attached to %s (%s), maps in %s", links_bridge(daemon->links)->name,
             datapath_tc_kind(daemon->datapath), datapath_pin_path(daemon->datapath));
    datapath_heartbeat(daemon->datapath, clock_now());
    on_tick(-1, 0, daemon);
    event_add(daemon->tick, &second);
    notifier_send(&daemon->notifier, "READY=1");
    return 0;
}

static void free_event(struct event *event)
{
    if (event)
        event_free(event);
}

static void stop_datapath(struct daemon *daemon)
{
    datapath_flush(daemon->datapath);
    datapath_set_fast_path(daemon->datapath, clock_now(), false);
    if (!daemon->handing_over)
        datapath_remove(daemon->datapath);
    if (daemon->started)
        log_line(LEVEL_INFO, "%s",
                 daemon->handing_over ? "leaving the datapath running for the next agent"
                                      : "detached");
}

static void stop(struct daemon *daemon)
{
    daemon->live = false;
    if (daemon->control)
        control_close(daemon->control);
    daemon->control = NULL;
    if (daemon->datapath)
        stop_datapath(daemon);
    free_event(daemon->ring);
    if (daemon->core)
        core_free(daemon->core);
    transmitter_close(daemon->transmitter);
    datapath_close(daemon->datapath);
    if (daemon->firewall)
        firewall_close(daemon->firewall);
    if (daemon->links)
        links_close(daemon->links);
    instance_lock_release(&daemon->lock);
    free_event(daemon->tick);
    free_event(daemon->core_timer);
    free_event(daemon->attach_timer);
    for (size_t i = 0; i < SIGNAL_COUNT; i++)
        free_event(daemon->signals[i]);
    if (daemon->base)
        event_base_free(daemon->base);
    cleanup_close(&daemon->notifier.fd);
    policy_free(daemon->policy);
}

static int run(struct daemon *daemon, const struct daemon_options *options)
{
    struct failure failure;

    daemon->options = options;
    daemon->lock.fd = -1;
    daemon->core_deadline = MSEC_NEVER;
    daemon->policy = daemon_load_policy(options, policy_print_diagnostic, stderr);
    if (!daemon->policy)
        return options->policy_path && access(options->policy_path, R_OK) ? EX_NOINPUT : EX_CONFIG;
    signal(SIGPIPE, SIG_IGN);
    notifier_open(&daemon->notifier);

    if (start(daemon, &failure)) {
        log_line(LEVEL_ERROR, "%s", failure.text);
        stop(daemon);
        return failure.exit_code;
    }
    while (!daemon->stopping) {
        settle(daemon);
        if (event_base_loop(daemon->base, EVLOOP_ONCE) < 0) {
            log_line(LEVEL_ERROR, "the event loop failed: %s", strerror(errno));
            daemon->exit_code = EX_OSERR;
            daemon->stopping = daemon->handing_over = true;
        }
    }
    notifier_send(&daemon->notifier, "STOPPING=1");
    stop(daemon);
    return daemon->exit_code;
}

int daemon_run(const struct daemon_options *options)
{
    struct daemon *daemon = calloc(1, sizeof(*daemon));
    int exit_code = daemon ? run(daemon, options) : EX_OSERR;

    if (!daemon)
        log_line(LEVEL_ERROR, "out of memory");
    free(daemon);
    return exit_code;
}

struct daemon_view daemon_view(const struct daemon *daemon)
{
    return (struct daemon_view){
        .options = daemon->options,
        .policy = daemon->policy,
        .core = daemon->core,
        .links = daemon->links,
        .datapath = daemon->datapath,
        .started = daemon->started,
        .adopted = datapath_was_adopted(daemon->datapath),
        .fast_path = daemon->fast_path,
        .fast_path_reason = daemon->fast_path_reason,
        .transmitter = daemon->transmitter,
        .reloads = daemon->reloads,
        .failed_reloads = daemon->failed_reloads,
    };
}

int daemon_join(struct daemon *daemon, unsigned vlan, const struct addr *group,
                const struct filter *filter)
{
    return core_join(daemon->core, clock_now(), vlan, group, filter);
}
