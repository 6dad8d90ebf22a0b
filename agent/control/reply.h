// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The agent's lines of the protocol in control/request.h. */
#pragma once

#include <jansson.h>

#include "base/failure.h"

struct evbuffer;

struct reply {
    struct evbuffer *output;
    struct failure failure; /* exit code 0 while all is well */
};

/* Takes the reference. NULL stands for lack of memory, and fails the reply. */
void reply_row(struct reply *reply, json_t *row);
/* The same with `interface` put first. The row has at least one member of its own. */
void reply_row_about(struct reply *reply, const char *interface, json_t *row);
void reply_end(struct reply *reply);
size_t reply_backlog(const struct reply *reply); /* bytes that the client has yet to take */
