// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "cli/client.h"

#include <errno.h>
#include <event2/buffer.h>
#include <poll.h>
#include <sys/socket.h>

#include "base/escape.h"
#include "cli/locate.h"
#include "output/rows.h"

/* The longest silence within an answer. A monitor waits for ever. */
#define ANSWER_SECONDS 60
#define FOR_EVER (-1)

struct connection {
    int fd;
    struct evbuffer *input;
    int patience; /* seconds */
};

struct question {
    enum request_kind kind;
    const char *line;
    row_fn *take_row;
    void *context;
};

static bool put_word(json_t *request, const char *key, const char *word)
{
    return !word || json_object_set_new(request, key, value_text(word)) == 0;
}

static char *encode_request(const struct invocation *invocation, enum request_kind kind)
{
    static const enum cli_option passed_on[] = {OPTION_PORT, OPTION_GROUP,   OPTION_VLAN,
                                                OPTION_FROM, OPTION_INCLUDE, OPTION_EXCLUDE};
    const char *const *operands = invocation->operands;
    const char *interface = invocation->options[OPTION_INTERFACE];
    json_auto_t *request = json_object();
    bool whole = put_word(request, "command", request_kind_name(kind));

    if (interface)
        whole &= json_object_set_new(request, "interface", value_name(interface)) == 0;
    for (size_t i = 0; i < ARRAY_SIZE(passed_on); i++)
        whole &=
            put_word(request, option_specs[passed_on[i]].name, invocation->options[passed_on[i]]);
    if (kind == REQUEST_JOIN || kind == REQUEST_LEAVE)
        whole &= put_word(request, "group", operands[0]);
    if (kind == REQUEST_EXPLAIN)
        whole &= put_word(request, "source", operands[0]) &&
                 put_word(request, "group", operands[1]) && put_word(request, "port", operands[2]);
    return whole ? json_dumps(request, JSON_COMPACT) : NULL;
}

/* A failure shows when the answer is read, and that may hold the agent's reason. */
static void send_text(int fd, const char *text)
{
    for (size_t left = strlen(text); left > 0;) {
        ssize_t sent = send(fd, text, left, MSG_NOSIGNAL);

        if (sent < 0 && errno != EINTR)
            return;
        if (sent > 0) {
            text += sent;
            left -= (size_t)sent;
        }
    }
}

static int receive_more(const struct connection *connection, struct failure *failure)
{
    struct pollfd input = {.fd = connection->fd, .events = POLLIN};
    int ready;

    if (fflush(stdout) != 0 || ferror(stdout))
        return failure_set(failure, EX_IOERR, "cannot write the output: %s", strerror(errno));
    do
        ready = poll(&input, 1, connection->patience * (int)MSEC_PER_SECOND);
    while (ready < 0 && errno == EINTR);
    if (ready == 0)
        return agent_is_silent(failure);
    if (evbuffer_read(connection->input, connection->fd, -1) <= 0)
        return failure_set(failure, EX_UNAVAILABLE,
                           "the agent closed the connection; it has exited, or it needed room for "
                           "other clients");
    return 0;
}

static char *receive_line(const struct connection *connection, struct failure *failure)
{
    char *line;

    while (!(line = evbuffer_readln(connection->input, NULL, EVBUFFER_EOL_LF)))
        if (receive_more(connection, failure) < 0)
            return NULL;
    return line;
}

static int not_understood(struct failure *failure)
{
    return failure_set(failure, EX_PROTOCOL,
                       "the agent is of another version than this command; restart the agent");
}

static int read_ending(const char *line, struct failure *failure)
{
    char *text;
    long code;

    if (strncmp(line, END_TAG, strlen(END_TAG)) != 0)
        return not_understood(failure);
    code = strtol(line + strlen(END_TAG), &text, 10);
    if (*text != ' ' || (code != EX_OK && (code < EX__BASE || code > EX__MAX)))
        return not_understood(failure);
    return code == EX_OK ? 0 : failure_set(failure, (int)code, "%s", text + 1);
}

static int read_answer(struct connection *connection, const struct question *question,
                       struct failure *failure)
{
    AUTO_FREE char *greeting = receive_line(connection, failure);

    if (!greeting)
        return -1;
    if (strcmp(greeting, CONTROL_GREETING) != 0)
        return not_understood(failure);
    connection->patience = question->kind == REQUEST_MONITOR ? FOR_EVER : ANSWER_SECONDS;
    for (;;) {
        AUTO_FREE char *line = receive_line(connection, failure);

        if (!line)
            return -1;
        if (strncmp(line, ROW_TAG, strlen(ROW_TAG)) != 0)
            return read_ending(line, failure);
        if (!question->take_row(question->context, line + strlen(ROW_TAG)))
            return out_of_memory(failure);
    }
}

static int ask_agent(void *context, int fd, struct failure *failure)
{
    const struct question *question = context;
    struct connection connection = {fd, evbuffer_new(), GREETING_SECONDS};
    int status;

    if (!connection.input)
        return out_of_memory(failure);
    send_text(fd, question->line);
    send_text(fd, "\n");
    status = read_answer(&connection, question, failure);
    evbuffer_free(connection.input);
    return status;
}

int client_ask(const struct invocation *invocation, enum request_kind kind, row_fn *take_row,
               void *context, struct failure *failure)
{
    AUTO_FREE char *line = encode_request(invocation, kind);
    struct question question = {kind, line, take_row, context};
    struct request request;

    if (!line)
        return out_of_memory(failure);
    /* Mistakes on the command line are told whether or not there is an agent. */
    if (request_parse(line, strlen(line), &request, failure) < 0)
        return -1;
    request_release(&request);
    return locate_agents(invocation, kind == REQUEST_BRIDGES, ask_agent, &question, failure);
}

static bool append_row(void *rows, const char *row)
{
    return json_array_append_new(rows, json_loads(row, 0, NULL)) == 0;
}

int client_collect(const struct invocation *invocation, enum request_kind kind, json_t *rows,
                   struct failure *failure)
{
    return client_ask(invocation, kind, append_row, rows, failure);
}

struct shown shown(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    struct shown result = {""};

    escape_text(ESCAPE_FOR_DISPLAY, text ? text : "-", result.text, sizeof(result.text));
    return result;
}

struct shown heading_subject(const json_t *heading)
{
    struct shown result = shown(heading, "interface");

    if (number_of(heading, "bridges") != 1)
        snprintf(result.text, sizeof(result.text), "%lld bridges", number_of(heading, "bridges"));
    return result;
}
