// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The cells of `top` for a flow that is watched. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/* Adds `state` and `history`, for all the flow's UDP ports together. False if it is not watched. */
bool describe_health(json_t *flow);
