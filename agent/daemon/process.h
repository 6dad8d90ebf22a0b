// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The agent as a process: what it needs of the system, its lock, and its service manager. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <sys/un.h>

#include "base/failure.h"

/* Lets a table of this size grow in huge pages, where the kernel has them. */
void process_prepare_heap(unsigned entries);
/* Gives freed memory back. It takes some milliseconds, so call it in the worker. */
void process_trim_heap(void);
int process_check_kernel(struct failure *failure);
/* Whether a user namespace, seccomp or a security module rules BPF out. */
int process_check_confinement(struct failure *failure);
/* Detaching needs fewer capabilities than attaching. */
int process_check_capabilities(bool attaching, struct failure *failure);
/* Keeps what new ports need, and what it takes to read `policy_path` (may be NULL) again. */
int process_drop_capabilities(const char *policy_path, struct failure *failure);

/* Starts zeroed. */
struct instance_lock {
    char *path; /* NULL unless it is held */
    int fd;
};

/* Makes the directory if it is missing. Does nothing if the lock is held already. */
int instance_lock_take(struct instance_lock *lock, const char *run_dir, const char *interface,
                       struct failure *failure);
void instance_lock_release(struct instance_lock *lock);

/* The sd_notify protocol. It does nothing without $NOTIFY_SOCKET. */
struct notifier {
    int fd;
    struct sockaddr_un address;
    unsigned address_size;
};

void notifier_open(struct notifier *notifier);
void notifier_send(const struct notifier *notifier, const char *text);
