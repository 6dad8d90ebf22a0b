// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/reply.h"

#include <event2/buffer.h>

#include "base/escape.h"
#include "control/request.h"
#include "control/table.h"

void reply_row(struct reply *reply, json_t *row)
{
    AUTO_FREE char *text = row ? json_dumps(row, JSON_LINE_FLAGS) : NULL;

    json_decref(row);
    if (!text || evbuffer_add_printf(reply->output, ROW_TAG "%s\n", text) < 0)
        failure_set(&reply->failure, EX_OSERR, "the agent is out of memory");
}

void reply_end(struct reply *reply)
{
    char text[ESCAPED_SIZE(sizeof(reply->failure.text))];

    escape_text(ESCAPE_FOR_DISPLAY, reply->failure.text, text, sizeof(text));
    evbuffer_add_printf(reply->output, END_TAG "%d %s\n", reply->failure.exit_code, text);
}

size_t reply_backlog(const struct reply *reply)
{
    return evbuffer_get_length(reply->output);
}
