// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#pragma once

#include "cli/command.h"
#include "control/table.h"

extern const struct column flow_columns[];

int show_status(const struct invocation *invocation, struct failure *failure);
