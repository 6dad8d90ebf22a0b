// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include <errno.h>
#include <fcntl.h>
#include <locale.h>
#include <string.h>

#include "base/escape.h"
#include "cli/command.h"

/* Otherwise a socket or a map could get the number of a closed stream, and our output with it.
 * Read-only, so that writing still fails. */
static void reserve_standard_streams(void)
{
    int fd;

    do
        fd = open("/dev/null", O_RDONLY);
    while (fd >= 0 && fd <= STDERR_FILENO);
    cleanup_close(&fd);
}

static int start_command(const struct invocation *invocation, struct failure *failure)
{
    const unsigned of_clients = OPTION_BIT(INTERFACE) | OPTION_BIT(RUN_DIR);

    /* Clients need the widths of characters. A policy must read the same in every locale. */
    if ((invocation->command->options & of_clients) == of_clients)
        setlocale(LC_CTYPE, "");
    return invocation->command->run(invocation, failure);
}

static int dispatch(int argc, char **argv, struct failure *failure)
{
    struct invocation invocation;

    if (invocation_parse(argc, argv, &invocation, failure) < 0)
        return -1;
    if (invocation.options[OPTION_HELP])
        help_print(invocation.command);
    else if (invocation.options[OPTION_VERSION])
        puts(invocation.json ? "{\"version\":\"" MCSNOOP_VERSION "\"}"
                             : "mcsnoop " MCSNOOP_VERSION);
    else
        return start_command(&invocation, failure);
    return EX_OK;
}

int main(int argc, char **argv)
{
    struct failure failure = {0};
    char text[ESCAPED_SIZE(sizeof(failure.text))];
    int status;

    reserve_standard_streams();
    status = dispatch(argc, argv, &failure);
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == EX_OK)
        status = failure_set(&failure, EX_IOERR, "cannot write the output: %s", strerror(errno));
    if (status >= 0)
        return status;
    escape_text(ESCAPE_FOR_DISPLAY, failure.text, text, sizeof(text));
    fprintf(stderr, "mcsnoop: %s\n", text);
    return failure.exit_code;
}
