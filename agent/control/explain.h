// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The datapath's verdict on one flow, put into words with what the core knows of its cause. */
#pragma once

#include "control/facts.h"

/* Adds `delivered`, `cause`, `reason`, `rule_line` and `expired_at` to the row. An unspecified
 * source stands for one that no join or rule names. False when out of memory. */
bool explain_flow(json_t *row, const struct bridge_view *view, const char *policy_path, msec_t now,
                  const struct flow_question *question, const struct link_port *port);
