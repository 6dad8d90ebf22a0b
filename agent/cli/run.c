// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `run` and `detach`. */
#include "base/log.h"
#include "cli/command.h"
#include "daemon/daemon.h"
#include "output/rows.h"

static struct daemon_options common_options(const struct invocation *invocation)
{
    const char *run_dir = invocation->options[OPTION_RUN_DIR];
    const char *pin_dir = invocation->options[OPTION_PIN_DIR];
    const char *optional_path = invocation->options[OPTION_OPTIONAL_CONFIG];

    return (struct daemon_options){
        .names = invocation->operands,
        .policy_path = invocation->options[OPTION_CONFIG] ?: optional_path,
        .policy_is_optional = optional_path != NULL,
        .waits = invocation->options[OPTION_WAIT] != NULL,
        .only_remotes = invocation->options[OPTION_ONLY_REMOTES] != NULL,
        .run_dir = run_dir ? run_dir : DEFAULT_RUN_DIR,
        .pin_dir = pin_dir ? pin_dir : DEFAULT_PIN_DIR,
    };
}

static int read_querier(const char *text, struct daemon_options *options, struct failure *failure)
{
    options->force_querier = true;
    for (options->querier = QUERIER_AUTO; options->querier <= QUERIER_OFF; options->querier++)
        if (strcmp(text, querier_mode_name(options->querier)) == 0)
            return 0;
    return failure_set(failure, EX_USAGE, "--querier takes auto, on or off, not '%.64s'", text);
}

static int read_log_level(const char *text, struct failure *failure)
{
    static const char *const names[] = {[LEVEL_ERROR] = "error",
                                        [LEVEL_WARNING] = "warning",
                                        [LEVEL_INFO] = "info",
                                        [LEVEL_DEBUG] = "debug"};

    for (enum log_level level = 0; level < ARRAY_SIZE(names); level++) {
        if (strcmp(text, names[level]) == 0) {
            log_set_level(level);
            return 0;
        }
    }
    return failure_set(failure, EX_USAGE,
                       "--log-level takes error, warning, info or debug, not '%.64s'", text);
}

int command_run(const struct invocation *invocation, struct failure *failure)
{
    struct daemon_options options = common_options(invocation);
    const char *querier = invocation->options[OPTION_QUERIER];
    const char *level = invocation->options[OPTION_LOG_LEVEL];

    if (options.policy_is_optional && invocation->options[OPTION_CONFIG])
        return failure_set(failure, EX_USAGE, "give --config or --optional-config, not both");
    for (const char *const *name = options.names; *name; name++) {
        if (check_interface_name(*name, failure) < 0)
            return -1;
    }
    if ((querier && read_querier(querier, &options, failure) < 0) ||
        (level && read_log_level(level, failure) < 0))
        return -1;
    return daemon_run(&options);
}

int command_detach(const struct invocation *invocation, struct failure *failure)
{
    struct daemon_options options = common_options(invocation);

    if (check_interface_name(options.names[0], failure) < 0)
        return -1;
    return daemon_detach(&options, options.names[0]);
}
