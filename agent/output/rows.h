// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The core's state as rows for output/table.h, shared by the agent and `replay`. The caller names
 * the port. Each function returns a new reference, or NULL when out of memory. */
#pragma once

#include "output/table.h"
#include "protocol/snoop/inspect.h"

json_t *value_text(const char *text); /* any bytes; NULL gives null */
json_t *value_name(const char *name); /* the same for a port or an interface */
json_t *value_count(uint64_t count);
json_t *value_address(const struct addr *address); /* NULL gives null */
json_t *value_addresses(const struct addr *addresses, size_t count);
json_t *value_seconds(msec_t duration);
json_t *value_time_left(msec_t deadline, msec_t now); /* MSEC_NEVER gives null */
const char *filter_mode_name(enum filter_mode mode);
const char *querier_mode_name(enum querier_mode mode);

extern const struct column group_columns[], router_columns[], querier_columns[];

json_t *row_group(const struct membership_view *view, const char *port, msec_t now);
json_t *row_router(const struct router_view *view, const char *port, msec_t now);
json_t *row_querier(const struct domain_state *domain, enum querier_mode mode, const char *port,
                    msec_t now);
json_t *row_event(const struct core_event *event, const char *port, double time);
json_t *row_diagnostic(const char *path, const struct policy_diagnostic *diagnostic);
