// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <syslog.h>

#include "base/clock.h"
#include "base/escape.h"

#define LIMIT_PERIOD (10 * (msec_t)MSEC_PER_SECOND)
#define TEXT_SIZE 1024
/* Under PIPE_BUF, so that a pipe takes a line whole or not at all. */
#define LINE_SIZE 2048

static const struct {
    int priority;
    const char *label;
} levels[] = {
    [LEVEL_ERROR] = {LOG_ERR, "error: "},
    [LEVEL_WARNING] = {LOG_WARNING, "warning: "},
    [LEVEL_INFO] = {LOG_INFO, ""},
    [LEVEL_DEBUG] = {LOG_DEBUG, "debug: "},
};

/* A process has one standard error, so these are process-wide too. */
static enum log_level threshold = LEVEL_INFO;
static unsigned long lost_lines;

void log_set_level(enum log_level level)
{
    threshold = level;
}

bool log_enabled(enum log_level level)
{
    return level <= threshold;
}

/* The variable is inherited, so it counts only while it names our standard error. */
static bool is_journal(const struct stat *stream)
{
    const char *announced = getenv("JOURNAL_STREAM");
    char actual[48];

    snprintf(actual, sizeof(actual), "%ju:%ju", (uintmax_t)stream->st_dev,
             (uintmax_t)stream->st_ino);
    return announced && strcmp(announced, actual) == 0;
}

/* O_NONBLOCK on the descriptor itself would reach every process that shares it. */
static ssize_t write_without_waiting(const struct stat *stream, const char *line, size_t length)
{
    struct pollfd room = {.fd = STDERR_FILENO, .events = POLLOUT};

    if (S_ISSOCK(stream->st_mode))
        return send(STDERR_FILENO, line, length, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (poll(&room, 1, 0) != 1 || room.revents != POLLOUT)
        return -1;
    if (S_ISFIFO(stream->st_mode) || isatty(STDERR_FILENO)) {
        AUTO_CLOSE int own = open("/proc/self/fd/2", O_WRONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);

        if (own >= 0)
            return write(own, line, length);
    }
    return write(STDERR_FILENO, line, length);
}

static bool put_line(enum log_level level, const char *text)
{
    struct stat stream;
    char line[LINE_SIZE];
    size_t length;

    if (fstat(STDERR_FILENO, &stream) < 0)
        return false;
    if (is_journal(&stream))
        length = (size_t)snprintf(line, sizeof(line), "<%d>", levels[level].priority);
    else
        length = (size_t)snprintf(line, sizeof(line), "mcsnoop: %s", levels[level].label);
    length += escape_text(ESCAPE_FOR_DISPLAY, text, line + length, sizeof(line) - length);
    line[length++] = '\n';
    return write_without_waiting(&stream, line, length) == (ssize_t)length;
}

static void PRINTF_LIKE(3, 0)
    put_formatted(enum log_level level, unsigned long suppressed, const char *format, va_list list)
{
    int saved_errno = errno;
    char text[TEXT_SIZE];

    vsnprintf(text, sizeof(text), format, list);
    if (suppressed > 0) {
        size_t used = strlen(text);

        snprintf(text + used, sizeof(text) - used, " (%lu similar lines left out)", suppressed);
    }
    if (lost_lines > 0) {
        char notice[96];

        snprintf(notice, sizeof(notice), "%lu log lines were lost while nobody read them",
                 lost_lines);
        if (put_line(LEVEL_WARNING, notice))
            lost_lines = 0;
    }
    if (lost_lines > 0 || !put_line(level, text))
        lost_lines++;
    errno = saved_errno;
}

void log_line(enum log_level level, const char *format, ...)
{
    va_list arguments;

    if (!log_enabled(level))
        return;
    va_start(arguments, format);
    put_formatted(level, 0, format, arguments);
    va_end(arguments);
}

void log_limited(struct log_limit *limit, enum log_level level, const char *format, ...)
{
    va_list arguments;
    msec_t now;

    if (!log_enabled(level))
        return;
    now = clock_now();
    if (now < limit->quiet_until) {
        limit->suppressed++;
        return;
    }
    va_start(arguments, format);
    put_formatted(level, limit->suppressed, format, arguments);
    va_end(arguments);
    *limit = (struct log_limit){.quiet_until = now + LIMIT_PERIOD};
}
