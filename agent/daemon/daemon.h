// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The agent as a process: one event loop, one policy file, one control socket, and many bridges.
 *
 *   daemon.c        start, the loop, signals and stop     selection.c  which interfaces are wanted
 *   bridge_list.c   follows them as they come and go      serve.c      one attempt to serve one
 *   reload.c        a new policy, for all or for none     worker.c     slow work, off the loop
 *   policy_file.c   which file to read                    detach.c     what dead agents left
 *   callbacks.c     for the bridges and the control layer
 *   lock.c, privileges.c, confinement.c, heap.c, notify.c, metrics_retry.c   its surroundings
 *
 * `struct daemon` (internal.h) has a `struct listed_bridge` for each wanted interface, be it
 * served, awaited or failed. This folder implements no RFC. */
#pragma once

#include "policy/policy.h"

#define DEFAULT_RUN_DIR "/run/mcsnoop"
#define DEFAULT_PIN_DIR "/sys/fs/bpf/mcsnoop"

struct daemon_options {
    const char *const *names; /* and globs; ends with NULL. Without any, those of the policy. */
    const char *policy_path;  /* NULL: the defaults */
    bool policy_is_optional;
    bool waits; /* for an interface that does not exist yet */
    bool force_querier;
    bool only_remotes; /* `detach` leaves the datapath running */
    enum querier_mode querier;
    const char *run_dir; /* holds the sockets and the locks */
    const char *pin_dir; /* holds IFACE/ */
};

/* Both log what went wrong and return the exit code. */
int daemon_run(const struct daemon_options *options);
int daemon_detach(const struct daemon_options *options, const char *name);
