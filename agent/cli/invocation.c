// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reads the command line. Options may come before or after the command word. */
#include <getopt.h>
#include <string.h>

#include "cli/show.h"

/* getopt's codes for the long options start past every character. */
#define LONG_CODE 256
#define OPERAND_CODE 1

struct words {
    unsigned count;
    const char **list; /* the command and its operands, in the part of argv that has been read */
};

static void add_word(struct words *words, const char *word)
{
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

static int check_use(const struct invocation *invocation, struct failure *failure)
{
    const struct command *command = invocation->command;
    const char *surplus;
    unsigned count = 0;

    while (invocation->operands[count])
        count++;
    for (unsigned i = 0; i < OPTION_COUNT; i++)
        if (invocation->options[i] && !(command->options & 1U << i))
            return failure_set(failure, EX_USAGE, "%s takes no --%s; see 'mcsnoop %s --help'",
                               command->name, option_specs[i].name, command->name);
    if (command->operand_count == ANY_OPERANDS)
        return 0;
    if (count < command->operand_count)
        return failure_set(failure, EX_USAGE, "%s needs %s; see 'mcsnoop %s --help'", command->name,
                           command->operands, command->name);
    if (count == command->operand_count)
        return 0;
    surplus = invocation->operands[command->operand_count];
    if (command->options & OPTION_BIT(INTERFACE) && !invocation->options[OPTION_INTERFACE])
        return failure_set(failure, EX_USAGE,
                           "'%.64s' is one word too many; if it is a bridge, write -i %.64s, or "
                           "else see 'mcsnoop %s --help'",
                           surplus, surplus, command->name);
    return failure_set(failure, EX_USAGE, "'%.64s' is one word too many; see 'mcsnoop %s --help'",
                       surplus, command->name);
}

/* In `reload br0` and `status br0`, the last word can mean nothing but the bridge. */
static void take_bridge_operand(struct invocation *invocation, struct words *words)
{
    const char **last = &words->list[words->count - 1];

    if (words->count < 2 || invocation->options[OPTION_INTERFACE])
        return;
    if (invocation->command->run == command_reload
            ? last == invocation->operands
            : invocation->command->run == command_show && last == invocation->operands + 1 &&
                  strcmp(invocation->operands[0], "status") == 0) {
        invocation->options[OPTION_INTERFACE] = *last;
        *last = NULL;
    }
}

int invocation_parse(int argc, char **argv, struct invocation *invocation, struct failure *failure)
{
    struct words words = {.list = (const char **)argv};
    const char *name;

    *invocation = (struct invocation){0};
    if (argc > 0 && read_words(argc, argv, invocation, &words, failure) < 0)
        return -1;
    words.list[words.count] = NULL;
    invocation->json = invocation->options[OPTION_JSON] != NULL;
    name = words.list[0];
    if (name && strcmp(name, "help") == 0) {
        invocation->options[OPTION_HELP] = "";
        name = words.list[1];
    }
    /* The name of a table stands for `show` and that name. */
    if (name && show_has_table(name))
        name = "show";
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
    /* cppcheck-suppress autoVariables ; argv outlives the invocation */
    invocation->operands = (const char *const *)argv + (show_has_table(words.list[0]) ? 0 : 1);
    take_bridge_operand(invocation, &words);
    return check_use(invocation, failure);
}

int check_interface_name(const char *name, struct failure *failure)
{
    if (*name && !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
        return 0;
    return failure_set(failure, EX_UNAVAILABLE,
                       "no interface can be named '%.64s'; 'ip link' lists the interfaces", name);
}
