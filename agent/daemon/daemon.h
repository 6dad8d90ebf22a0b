// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The agent as the command line starts it, and as the control layer sees it. */
#pragma once

#include "core/inspect.h"
#include "datapath/observe.h"
#include "links/links.h"

#define DEFAULT_RUN_DIR "/run/mcsnoop"
#define DEFAULT_PIN_DIR "/sys/fs/bpf/mcsnoop"

struct daemon_options {
    const char *interface;
    const char *policy_path; /* NULL: the defaults */
    bool force_querier;
    enum querier_mode querier;
    const char *run_dir; /* holds IFACE.sock and IFACE.lock */
    const char *pin_dir; /* holds IFACE/ */
};

/* Both log what went wrong and return the exit code. */
int daemon_run(const struct daemon_options *options);
int daemon_detach(const struct daemon_options *options);

struct daemon;
struct transmitter;

/* Fetch it anew for each turn of the event loop: a reload replaces the policy. */
struct daemon_view {
    const struct daemon_options *options;
    const struct policy *policy;
    const struct core *core;
    const struct links *links;
    const struct datapath *datapath;
    msec_t started;
    bool adopted; /* took over a datapath that an earlier agent left */
    bool fast_path;
    const char *fast_path_reason; /* why it is on or off */
    const struct transmitter *transmitter;
    uint64_t reloads, failed_reloads;
};

struct daemon_view daemon_view(const struct daemon *daemon);
/* Why a domain floods although the core would filter (a failed map write, say), or NULL. */
const char *daemon_flood_override(const struct daemon_view *view,
                                  const struct domain_state *domain);
/* False if it changed nothing. Errors and warnings, such as a key that needs a restart, go to
 * `report` as well as to the log. */
bool daemon_reload(struct daemon *daemon, policy_report_fn *report, void *context);
/* As core_join. */
int daemon_join(struct daemon *daemon, unsigned vlan, const struct addr *group,
                const struct filter *filter);
