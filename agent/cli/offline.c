// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `check` and `replay`, which need neither an agent nor privilege. */
#include <fcntl.h>
#include <sys/stat.h>

#include "base/escape.h"
#include "cli/command.h"
#include "output/policy_json.h"
#include "output/rows.h"
#include "policy/yaml/load.h"
#include "replay/replay.h"

static void report(void *diagnostics, const char *path, const struct policy_diagnostic *diagnostic)
{
    policy_print_diagnostic(stderr, path, diagnostic);
    json_array_append_new(diagnostics, row_diagnostic(path, diagnostic));
}

/* The exit code for a policy that did not load. */
static int refusal(const char *path)
{
    struct stat file;
    bool readable = stat(path, &file) == 0 && !S_ISDIR(file.st_mode) &&
                    faccessat(AT_FDCWD, path, R_OK, AT_EACCESS) == 0;

    return readable ? EX_CONFIG : EX_NOINPUT;
}

static bool print_result(const struct invocation *invocation, const struct policy *policy,
                         json_t *diagnostics)
{
    const char *path = invocation->operands[0];
    AUTO_FREE char *shown_path = escape_copy(ESCAPE_FOR_DISPLAY, path);
    json_auto_t *result = NULL;

    if (!invocation->json) {
        if (policy && shown_path)
            printf("%s: ok\n", shown_path);
        return shown_path != NULL;
    }
    result =
        json_pack("{so sb sO so}", "file", value_text(path), "valid", policy != NULL, "diagnostics",
                  diagnostics, "policy", policy ? policy_json(policy) : json_null());
    if (result)
        json_print_line(stdout, result);
    return result != NULL;
}

int command_check(const struct invocation *invocation, struct failure *failure)
{
    const char *path = invocation->operands[0];
    json_auto_t *diagnostics = json_array();
    struct policy *policy =
        policy_load(path, invocation->options[OPTION_INTERFACE], report, diagnostics);
    int status = policy ? EX_OK : refusal(path);

    if (!print_result(invocation, policy, diagnostics))
        status = out_of_memory(failure);
    policy_free(policy);
    return status;
}

static void report_for_replay(void *stream, const char *path,
                              const struct policy_diagnostic *diagnostic)
{
    if (!diagnostic->spares_replay)
        policy_print_diagnostic(stream, path, diagnostic);
}

int command_replay(const struct invocation *invocation, struct failure *failure)
{
    const char *path = invocation->options[OPTION_CONFIG];
    struct policy *policy =
        policy_load(path, invocation->options[OPTION_INTERFACE], report_for_replay, stderr);
    int status;

    if (!policy)
        return path ? refusal(path) : out_of_memory(failure);
    status = replay_run(invocation->operands[0], policy, invocation->json);
    policy_free(policy);
    return status;
}
