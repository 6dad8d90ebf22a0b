// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <fcntl.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "base/log.h"

struct capture {
    int saved, reader;
    char text[1 << 20];
};

static int redirect(void **state, const int ends[2])
{
    struct capture *capture = malloc(sizeof(*capture));

    if (!capture)
        return -1;
    capture->saved = dup(STDERR_FILENO);
    capture->reader = ends[0];
    *state = capture;
    dup2(ends[1], STDERR_FILENO);
    close(ends[1]);
    return fcntl(ends[0], F_SETFL, O_NONBLOCK);
}

static int into_pipe(void **state)
{
    int ends[2];

    return pipe(ends) < 0 ? -1 : redirect(state, ends);
}

static int into_socket(void **state)
{
    int ends[2];

    return socketpair(AF_UNIX, SOCK_STREAM, 0, ends) < 0 ? -1 : redirect(state, ends);
}

static int restore(void **state)
{
    struct capture *capture = *state;

    dup2(capture->saved, STDERR_FILENO);
    close(capture->saved);
    close(capture->reader);
    free(capture);
    return 0;
}

static const char *logged(void **state)
{
    struct capture *capture = *state;
    ssize_t size = read(capture->reader, capture->text, sizeof(capture->text) - 1);

    capture->text[size > 0 ? size : 0] = '\0';
    return capture->text;
}

static void a_name_cannot_forge_a_line(void **state)
{
    log_line(LEVEL_WARNING, "port %s", "a\n<0>\377");
    log_line(LEVEL_DEBUG, "below the level");
    assert_string_equal(logged(state), "mcsnoop: warning: port a\\x0a<0>\\xff\n");
}

static void only_the_journal_gets_priorities(void **state)
{
    struct stat stream;
    char name[48];

    setenv("JOURNAL_STREAM", "1:1", 1);
    log_line(LEVEL_INFO, "one");
    fstat(STDERR_FILENO, &stream);
    snprintf(name, sizeof(name), "%ju:%ju", (uintmax_t)stream.st_dev, (uintmax_t)stream.st_ino);
    setenv("JOURNAL_STREAM", name, 1);
    log_line(LEVEL_ERROR, "two");
    unsetenv("JOURNAL_STREAM");
    assert_string_equal(logged(state), "mcsnoop: one\n<3>two\n");
}

static void limited_lines_are_counted(void **state)
{
    struct log_limit limit = {0};

    for (int i = 0; i < 4; i++)
        log_limited(&limit, LEVEL_INFO, "line %d", i);
    limit.quiet_until = 0;
    log_limited(&limit, LEVEL_INFO, "later");
    assert_string_equal(logged(state),
                        "mcsnoop: line 0\nmcsnoop: later (3 similar lines left out)\n");
}

static void a_stalled_reader_costs_lines_and_no_wait(void **state)
{
    const size_t total = 10000;
    char expected[128];
    size_t arrived = 0;

    for (size_t i = 0; i < total; i++)
        log_line(LEVEL_INFO, "%200s", "filler");
    for (const char *at = logged(state); *at; at++)
        arrived += *at == '\n';
    log_line(LEVEL_INFO, "again");
    snprintf(expected, sizeof(expected),
             "mcsnoop: warning: %zu log lines were lost while nobody read them\nmcsnoop: again\n",
             total - arrived);
    assert_string_equal(logged(state), expected);
}

static void a_closed_reader_raises_no_signal(void **state)
{
    struct capture *capture = *state;
    int ends[2];

    close(capture->reader);
    log_line(LEVEL_ERROR, "into the void");
    assert_int_equal(pipe(ends), 0);
    capture->reader = ends[0];
    dup2(ends[1], STDERR_FILENO);
    close(ends[1]);
    log_line(LEVEL_INFO, "alive");
    assert_non_null(strstr(logged(state), "1 log lines were lost"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_name_cannot_forge_a_line, into_pipe, restore),
        cmocka_unit_test_setup_teardown(only_the_journal_gets_priorities, into_socket, restore),
        cmocka_unit_test_setup_teardown(limited_lines_are_counted, into_pipe, restore),
        cmocka_unit_test_setup_teardown(a_stalled_reader_costs_lines_and_no_wait, into_pipe,
                                        restore),
        cmocka_unit_test_setup_teardown(a_stalled_reader_costs_lines_and_no_wait, into_socket,
                                        restore),
        cmocka_unit_test_setup_teardown(a_closed_reader_raises_no_signal, into_pipe, restore),
        cmocka_unit_test_setup_teardown(a_closed_reader_raises_no_signal, into_socket, restore),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
