// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A policy with every default filled in, under the keys of the file: it is a policy file itself. */
#pragma once

#include <jansson.h>

#include "policy/policy.h"

json_t *policy_json(const struct policy *policy); /* NULL when out of memory */
