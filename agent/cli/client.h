// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The client's side of the protocol in control/request.h. */
#pragma once

#include <jansson.h>

#include "cli/command.h"
#include "control/request.h"

/* Gets one encoded row. Returns false when out of memory. */
typedef bool row_fn(void *context, const char *row);

/* Builds the request from the command line, finds the agent, and passes on each row of the answer.
 * Returns 0 or -1. */
int client_ask(const struct invocation *invocation, enum request_kind kind, row_fn *take_row,
               void *context, struct failure *failure);
/* The same for a short answer: appends the rows to a JSON array. */
int client_collect(const struct invocation *invocation, enum request_kind kind, json_t *rows,
                   struct failure *failure);

/* The text of a member, safe for a terminal; "-" if there is none. For use within one printf. */
struct shown {
    char text[2048];
};

struct shown shown(const json_t *object, const char *key);
struct shown heading_subject(const json_t *heading); /* "br0", or "3 bridges" */

static inline json_int_t number_of(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

/* Whether the list under this heading needs to name each row's bridge. */
static inline bool spans_bridges(const json_t *heading)
{
    return number_of(heading, "bridges") > 1;
}

static inline bool is_set(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}
