// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "daemon/policy_file.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "base/log.h"
#include "policy/proxy.h"
#include "policy/yaml/load.h"

#define USUAL_ENDING ".yaml"
#define OTHER_ENDING ".yml"

/* A dangling link or a closed directory is a mistake to report, not a wish for the defaults. */
static bool is_absent(const char *path)
{
    struct stat info;

    return lstat(path, &info) != 0 && errno == ENOENT;
}

/* Empty unless --optional-config names a NAME.yaml, and there is a NAME.yml. */
static struct policy_file find_other_spelling(const struct daemon_options *options)
{
    const char *path = options->policy_path;
    const char *ending = options->policy_is_optional ? strrchr(path, '.') : NULL;
    struct policy_file other;
    struct stat info;

    if (!ending || strcmp(ending, USUAL_ENDING) != 0)
        return (struct policy_file){""};
    snprintf(other.path, sizeof(other.path), "%.*s" OTHER_ENDING, (int)(ending - path), path);
    return lstat(other.path, &info) == 0 ? other : (struct policy_file){""};
}

struct policy_file policy_file_find(const struct daemon_options *options)
{
    struct policy_file file;

    if (options->policy_is_optional && is_absent(options->policy_path))
        return find_other_spelling(options);
    snprintf(file.path, sizeof(file.path), "%s", options->policy_path ?: "");
    return file;
}

struct policy *policy_file_load(const struct policy_file *file,
                                const struct daemon_options *options, policy_report_fn *report,
                                void *context)
{
    struct policy *policy = policy_load(policy_file_path(file), NULL, report, context);
    struct policy_file other = find_other_spelling(options);

    if (other.path[0] && strcmp(other.path, file->path) != 0)
        report(
            context, other.path,
            &(struct policy_diagnostic){
                .text = "this file is not read, because there is one that ends in " USUAL_ENDING});
    return policy;
}

struct policy *policy_file_for_bridge(const struct policy *file, const char *name,
                                      const struct daemon_options *options, struct failure *failure)
{
    struct policy *policy = policy_for_bridge(file, name, failure);

    if (policy && options->force_querier)
        policy_force_querier(policy, options->querier);
    if (policy)
        policy_take_proxy_role(policy, name);
    return policy;
}

void policy_file_log(const struct policy_file *file, const struct daemon_options *options)
{
    if (file->path[0])
        log_line(LEVEL_INFO, "using the policy in %s", file->path);
    else if (options->policy_path)
        log_line(LEVEL_INFO, "using the default policy, because there is no %s",
                 options->policy_path);
    else
        log_line(LEVEL_INFO, "using the default policy");
}
