// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Puts a bridge's table into a directory: an array of maps, indexed by bridge id. */
#pragma once

#include <stdint.h>

/* Returns 0 as soon as the programs see `table`, or nothing if that is -1. `former` is what they
 * saw before, or -1. It is closed once no packet uses it, unless a negative errno is returned. */
int directory_put(int directory, uint32_t bridge, int table, int former);
