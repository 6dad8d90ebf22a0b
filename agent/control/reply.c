// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/reply.h"

#include <event2/buffer.h>

#include "base/escape.h"
#include "control/request.h"
#include "output/rows.h"

void reply_row(struct reply *reply, json_t *row)
{
    AUTO_FREE char *text = row ? json_dumps(row, JSON_LINE_FLAGS) : NULL;

    json_decref(row);
    if (!text || evbuffer_add_printf(reply->output, ROW_TAG "%s\n", text) < 0)
        failure_set(&reply->failure, EX_OSERR, "the agent is out of memory");
}

/* Joining the texts is much cheaper than copying the row. */
void reply_row_about(struct reply *reply, const char *interface, json_t *row)
{
    json_auto_t *name = value_name(interface);
    AUTO_FREE char *quoted = name ? json_dumps(name, JSON_ENCODE_ANY) : NULL;
    AUTO_FREE char *text = row ? json_dumps(row, JSON_LINE_FLAGS) : NULL;

    json_decref(row);
    if (!quoted || !text ||
        evbuffer_add_printf(reply->output, ROW_TAG "{\"interface\":%s,%s\n", quoted, text + 1) < 0)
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
