// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Which file holds the agent's policy, and reading it. */
#pragma once

#include <limits.h>

#include "daemon/daemon.h"
#include "policy/policy.h"

/* Empty for the defaults. */
struct policy_file {
    char path[PATH_MAX];
};

/* NULL for the defaults. */
static inline const char *policy_file_path(const struct policy_file *file)
{
    return file->path[0] ? file->path : NULL;
}

/* The file to read now. Under --optional-config that depends on what exists. */
struct policy_file policy_file_find(const struct daemon_options *options);
/* NULL once `report` has been told why. */
struct policy *policy_file_load(const struct policy_file *file,
                                const struct daemon_options *options, policy_report_fn *report,
                                void *context);
/* As policy_for_bridge, with what the command line overrides. */
struct policy *policy_file_for_bridge(const struct policy *file, const char *name,
                                      const struct daemon_options *options,
                                      struct failure *failure);
void policy_file_log(const struct policy_file *file, const struct daemon_options *options);
