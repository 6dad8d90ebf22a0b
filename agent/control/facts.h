// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Small questions about the running agent that several views ask. */
#pragma once

#include <jansson.h>

#include "control/agent.h"
#include "control/request.h"

const char *port_name(const struct bridge_view *view, unsigned port); /* NULL if there is none */
json_t *value_ports(const struct bridge_view *view, const struct port_set *ports);
/* `text` may be the name itself, or the name as JSON or a table shows it. */
bool name_matches(const char *name, const char *text);
/* Gives PORT_COUNT for an empty text. False if the bridge has no such port. */
bool port_find(const struct bridge_view *view, const char *text, unsigned *port);
int no_such_port(const char *interface, const char *text, struct failure *failure); /* -1 */
double wall_seconds(void);                                                          /* since 1970 */
unsigned count_ports(const struct port_set *ports);
bool bridge_is_asked_for(const struct request *request, const struct bridge_view *view);

/* These two move `position`, which starts at 0, past the next port or domain. */
const struct link_port *port_next(const struct bridge_view *view, unsigned *position);
bool domain_next(const struct bridge_view *view, unsigned *position, struct domain_state *domain);
/* The same for streams, but it looks only a little further. The end is at TRAFFIC_SLOTS. */
bool stream_next(const struct bridge_view *view, unsigned *position, struct traffic_view *traffic);

struct filtering {
    bool active;
    const char *cause;  /* a keyword */
    const char *reason; /* plain words */
};

/* `domain` is NULL for a VLAN that has no state. */
struct filtering domain_filtering(const struct domain_state *domain);
