// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Our programs as classic TC filters, for kernels without TCX. A filter before ours can end a
 * packet's classification, and ours never does, so ours go as early as they can. */
#pragma once

#include "kernel/links.h"

bool tc_chain_takes_filters(const struct tc_chain *chain);
/* Adds the filter or swaps the program in. Returns 0, also if the chain has no room for it, or a
 * negative errno. */
int tc_filter_attach(int ifindex, const struct tc_chain *chain, int program);
/* Moves our filter before the one that is ahead of it. False if priorities do not allow that. */
bool tc_filter_advance(int ifindex, const struct tc_chain *chain, int program);
/* These return whether there was one. */
bool tc_filter_remove(int ifindex, uint32_t parent);
bool tc_filter_remove_all(int ifindex);
