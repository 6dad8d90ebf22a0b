// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/*
 * Reads a policy file, and reports every mistake in it in one run.
 *
 *   text            bytes in any Unicode encoding, to UTF-8
 *   document, tree  libyaml's events, to a tree of bounded size
 *   reader          the tree, to a policy, led by the key table; read_* have the types of value
 *   patterns        names and globs that are unlikely to match what was meant
 *   check*          what keys mean together, for the top level, each VLAN, port and bridge
 *   diagnostics     errors and warnings in file order; suggest has those for unknown keys
 */
#pragma once

#include "policy/policy.h"

/* These return NULL after reporting at least one error. */
struct policy *policy_parse(const char *path, const void *text, size_t size,
                            policy_report_fn *report, void *context);
/* Without a path, the defaults. With a bridge, what policy_for_bridge gives, and else the file. */
struct policy *policy_load(const char *path, const char *bridge, policy_report_fn *report,
                           void *context);
struct policy *policy_default(void);
