// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#pragma once

#include "cli/command.h"
#include "output/table.h"

extern const struct column interface_column, flow_columns[];

bool show_has_table(const char *name);
int show_status(const struct invocation *invocation, struct failure *failure);
