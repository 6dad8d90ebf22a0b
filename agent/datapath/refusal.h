// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Why the programs could not be loaded. */
#pragma once

#include "base/failure.h"

/* `error` is the negative errno of the attempt. Returns -1. */
int refusal_explain(int error, struct failure *failure);

/* Fails if the kernel lacks the JIT or BTF. */
int refusal_check_kernel(struct failure *failure);
