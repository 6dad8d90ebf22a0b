// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The health of watched streams, as parts of the answers. Each json_t is a new reference, or NULL
 * when out of memory. */
#pragma once

#include "control/facts.h"

/* The rows of a flow's streams, one for each UDP port. With a port, only its drops are judged. A
 * NULL source stands for all. */
json_t *value_flow_health(const struct bridge_view *view, msec_t now, unsigned vlan,
                          const struct addr *source, const struct addr *group, unsigned port);
json_t *value_stream_totals(const struct bridge_view *view);
json_t *row_stream_event(const struct stream_event *event, const char *port, double time);
