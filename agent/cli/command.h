// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The command line: its options and its commands. */
#pragma once

#include <limits.h>
#include <stdbool.h>

#include "base/failure.h"

enum cli_option {
    OPTION_INTERFACE,
    OPTION_PID,
    OPTION_CONFIG,
    OPTION_OPTIONAL_CONFIG,
    OPTION_WAIT,
    OPTION_QUERIER,
    OPTION_LOG_LEVEL,
    OPTION_PORT,
    OPTION_GROUP,
    OPTION_VLAN,
    OPTION_FROM,
    OPTION_INCLUDE,
    OPTION_EXCLUDE,
    OPTION_ONLY_REMOTES,
    OPTION_RUN_DIR,
    OPTION_PIN_DIR,
    OPTION_JSON,
    OPTION_HELP,
    OPTION_VERSION,
    OPTION_COUNT
};

#define OPTION_BIT(name) (1U << OPTION_##name)
#define ANY_OPERANDS UINT_MAX

struct option_spec {
    const char *name;
    char letter;       /* or 0 */
    const char *value; /* what stands for it in the help; NULL for a switch */
    const char *help;
};

struct invocation {
    const struct command *command;     /* NULL only with --help or --version */
    const char *const *operands;       /* ends with NULL */
    const char *options[OPTION_COUNT]; /* NULL when absent; "" for a switch */
    bool json;
};

struct command {
    const char *name;
    const char *operands;
    unsigned operand_count; /* or ANY_OPERANDS */
    unsigned options;       /* OPTION_BITs */
    const char *summary;
    const char *details;
    /* Returns -1 with the failure to print, or an exit code after saying all there is to say. */
    int (*run)(const struct invocation *invocation, struct failure *failure);
};

extern const struct option_spec option_specs[OPTION_COUNT];
extern const struct command commands[]; /* ends with a zeroed one */

/* Gathers the command and its operands at the start of `argv`. */
int invocation_parse(int argc, char **argv, struct invocation *invocation, struct failure *failure);
/* The name becomes part of paths, so it must not lead out of their directories. */
int check_interface_name(const char *name, struct failure *failure);
void help_print(const struct command *command); /* NULL for the overview */

int command_run(const struct invocation *invocation, struct failure *failure);
int command_detach(const struct invocation *invocation, struct failure *failure);
int command_check(const struct invocation *invocation, struct failure *failure);
int command_import(const struct invocation *invocation, struct failure *failure);
int command_replay(const struct invocation *invocation, struct failure *failure);
int command_show(const struct invocation *invocation, struct failure *failure);
int command_explain(const struct invocation *invocation, struct failure *failure);
int command_doctor(const struct invocation *invocation, struct failure *failure);
int command_monitor(const struct invocation *invocation, struct failure *failure);
int command_top(const struct invocation *invocation, struct failure *failure);
int command_reload(const struct invocation *invocation, struct failure *failure);
int command_join_or_leave(const struct invocation *invocation, struct failure *failure);

static inline int out_of_memory(struct failure *failure)
{
    return failure_set(failure, EX_OSERR, "out of memory");
}
