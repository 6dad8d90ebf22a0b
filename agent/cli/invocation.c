// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reads the command line. Options may come before or after the command word. */
#include <getopt.h>
#include <string.h>

#include "cli/command.h"

/* getopt's codes for the long options start past every character. */
#define LONG_CODE 256
#define OPERAND_CODE 1

struct words {
    unsigned count;
    const char *list[MAX_OPERANDS + 2]; /* the command, its operands and the first one too many */
};

static void add_word(struct words *words, const char *word)
{
    if (words->count < ARRAY_SIZE(words->list))
        words->list[words->count++] = word;
}

static int take_option(int code, const char *word, struct invocation *invocation,
                       struct failure *failure)
{
    if (code == ':')
        return failure_set(failure, EX_USAGE, "%s needs a value", word);
    for (int i = 0; i < OPTION_COUNT; i++) {
        const struct option_spec *spec = &option_specs[i];

        if (code != LONG_CODE + i && code != spec->letter)
            continue;
        if (spec->value && !*optarg)
            return failure_set(failure, EX_USAGE, "--%s needs a value", spec->name);
        if (spec->value && invocation->options[i] && strcmp(invocation->options[i], optarg) != 0)
            return failure_set(failure, EX_USAGE, "--%s can be given only once", spec->name);
        invocation->options[i] = spec->value ? optarg : "";
        return 0;
    }
    return failure_set(failure, EX_USAGE,
                       "unknown option '%.64s'; see 'mcsnoop --help', and put -- before a name "
                       "that starts with a dash",
                       word);
}

static int read_words(int argc, char **argv, struct invocation *invocation, struct words *words,
                      struct failure *failure)
{
    struct option long_options[OPTION_COUNT + 1] = {0};
    char letters[2 * OPTION_COUNT + 3] = "-:";

    for (int i = 0; i < OPTION_COUNT; i++) {
        const struct option_spec *spec = &option_specs[i];

        long_options[i] = (struct option){spec->name, spec->value ? required_argument : no_argument,
                                          NULL, LONG_CODE + i};
        if (spec->letter)
            letters[strlen(letters)] = spec->letter;
        if (spec->letter && spec->value)
            letters[strlen(letters)] = ':';
    }
    for (;;) {
        const char *word = argv[optind];
        int code = getopt_long(argc, argv, letters, long_options, NULL);

        if (code == -1)
            break;
        if (code == OPERAND_CODE)
            add_word(words, optarg);
        else if (take_option(code, word, invocation, failure) < 0)
            return -1;
    }
    while (optind < argc)
        add_word(words, argv[optind++]);
    return 0;
}

static int check_use(const struct invocation *invocation, const struct words *words,
                     struct failure *failure)
{
    const struct command *command = invocation->command;

    for (unsigned i = 0; i < OPTION_COUNT; i++)
        if (invocation->options[i] && !(command->options & 1U << i))
            return failure_set(failure, EX_USAGE, "%s takes no --%s; see 'mcsnoop %s --help'",
                               command->name, option_specs[i].name, command->name);
    if (words->count - 1 < command->operand_count)
        return failure_set(failure, EX_USAGE, "%s needs %s; see 'mcsnoop %s --help'", command->name,
                           command->operands, command->name);
    if (words->count - 1 > command->operand_count)
        return failure_set(failure, EX_USAGE,
                           "'%.64s' is one word too many; see 'mcsnoop %s --help'",
                           words->list[command->operand_count + 1], command->name);
    return 0;
}

int invocation_parse(int argc, char **argv, struct invocation *invocation, struct failure *failure)
{
    struct words words = {0};
    const char *name;

    *invocation = (struct invocation){0};
    if (argc > 0 && read_words(argc, argv, invocation, &words, failure) < 0)
        return -1;
    invocation->json = invocation->options[OPTION_JSON] != NULL;
    name = words.list[0];
    if (name && strcmp(name, "help") == 0) {
        invocation->options[OPTION_HELP] = "";
        name = words.list[1];
    }
    for (const struct command *command = commands; name && command->name; command++)
        if (strcmp(name, command->name) == 0)
            invocation->command = command;
    if (name && !invocation->command)
        return failure_set(failure, EX_USAGE, "unknown command '%.64s'; see 'mcsnoop --help'",
                           name);
    if (invocation->options[OPTION_HELP] || invocation->options[OPTION_VERSION])
        return 0;
    if (!invocation->command)
        return failure_set(failure, EX_USAGE,
                           "no command; start with 'mcsnoop run BRIDGE', or see 'mcsnoop --help'");
    memcpy(invocation->operands, &words.list[1], sizeof(invocation->operands));
    return check_use(invocation, &words, failure);
}

int check_interface_name(const char *name, struct failure *failure)
{
    if (*name && !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
        return 0;
    return failure_set(failure, EX_UNAVAILABLE,
                       "no interface can be named '%.64s'; 'ip link' lists the interfaces", name);
}
