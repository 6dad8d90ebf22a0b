// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A stream's figures as a row, shared by the agent and `replay`. */
#pragma once

#include "output/table.h"
#include "streams/figures.h"

extern const struct column stream_columns[];

/* A new reference, or NULL when out of memory. */
json_t *row_stream(const struct stream_figures *figures);
/* Adds the flat keys that `stream_columns` shows. False when out of memory. */
bool stream_row_flatten(json_t *row);
