// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What the files of the daemon share. */
#pragma once

#include <event2/event.h>
#include <sys/queue.h>

#include "base/clock.h"
#include "base/log.h"
#include "bridge/bridge.h"
#include "control/control.h"
#include "daemon/daemon.h"
#include "daemon/policy_file.h"
#include "daemon/process.h"
#include "daemon/worker.h"

enum {
    SIGNAL_COUNT = 4
};

struct listed_bridge {
    TAILQ_ENTRY(listed_bridge) link;
    struct bridge *bridge;
    const char *alias;  /* the alternative name by which the command line asks for it, or NULL */
    int ifindex;        /* at the last look; 0 if there is no such interface */
    bool wanted, named; /* by any pattern, and by a plain name */
    bool gone, awaited;
    bool has_socket;
    bool is_orphan; /* an earlier agent left its datapath running */
    struct instance_lock lock;
    struct failure failure; /* the last one; zeroed while it is served */
    msec_t retry_at, retry_delay;
    struct policy *next_policy; /* while a reload checks that every bridge has one */
    char name[];
};

TAILQ_HEAD(bridge_list, listed_bridge);

#define for_each_listed(listed, daemon)                                             \
    for (struct listed_bridge * (listed) = TAILQ_FIRST(&(daemon)->bridges); listed; \
         (listed) = TAILQ_NEXT(listed, link))

struct daemon {
    const struct daemon_options *options;
    struct policy *policy; /* the file's top level */
    struct policy_file policy_file;
    struct bridge_shared shared;
    struct control *control;
    struct notifier notifier;
    struct worker *worker;

    struct bridge_list bridges; /* in the order of their names */
    bool has_had_proxy;
    bool list_is_outdated, has_sought_orphans;
    bool list_has_work; /* some bridge may have to be started or stopped */

    struct reload *reload; /* the one under way */
    bool reload_requested;
    uint64_t reloads, failed_reloads;
    bool last_reload_failed;

    struct event *signals[SIGNAL_COUNT];
    struct event *tick, *ring;
    bool ready; /* every bridge that was there at the start has been tried */
    bool stopping, handing_over;
    int exit_code;
    struct failure metrics_failure; /* zeroed while all is well */
    struct log_limit rename_log;
    struct message_storage storage;
};

/* daemon.c */
/* Logs why, and ends the loop. */
void daemon_fail(struct daemon *daemon, const struct failure *failure);

/* callbacks.c */
extern const struct agent_callbacks daemon_agent_callbacks;
struct bridge_shared daemon_bridge_callbacks(struct daemon *daemon);

/* selection.c */
/* The name, if the command line has just one and it is no glob, and there is no proxy. Such an
 * agent lives and dies with its interface. */
const char *selection_sole_name(const struct daemon *daemon);
/* The wanted names and globs, and NULL past the last. */
const char *selection_pattern(const struct daemon *daemon, const struct policy *file, size_t index);
bool selection_is_glob(const char *pattern);
/* A glob takes only bridges, and a plain name any interface. */
bool selection_takes(const struct daemon *daemon, const struct policy *file, const char *name,
                     bool is_bridge);

/* bridge_list.c */
/* Finds or adds it. NULL if out of memory. */
struct listed_bridge *bridge_list_get(struct daemon *daemon, const char *name);
void bridge_list_remove(struct daemon *daemon, struct listed_bridge *listed, bool hand_over);
/* Call after each turn of the loop. Starts or stops a bridge, and runs turns for the others
 * meanwhile. Returns whether more is to be done. */
bool bridge_list_step(struct daemon *daemon);
void bridge_list_tick(struct daemon *daemon);

/* serve.c */
void serve_release_name(struct daemon *daemon, struct listed_bridge *listed);
/* Leaves it served, awaited, failed or removed. */
void serve_attempt(struct daemon *daemon, struct listed_bridge *listed);

/* reload.c */
/* Call after each turn of the loop. Returns whether more is to be done at once. */
bool reload_step(struct daemon *daemon);
/* At the end, once the worker has been closed. */
void reload_abandon(struct daemon *daemon);

/* detach.c */
/* Removes the pins of wanted bridges that were deleted while no agent served them. */
void daemon_remove_vanished(struct daemon *daemon);

/* metrics_retry.c */
/* Brings the endpoint to the policy's address, if that can be done now. */
void daemon_serve_metrics(struct daemon *daemon);
