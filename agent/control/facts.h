// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Small questions about the running agent that several views ask. */
#pragma once

#include <jansson.h>

#include "daemon/daemon.h"

const char *port_name(const struct daemon_view *view, unsigned port); /* NULL if there is none */
json_t *value_ports(const struct daemon_view *view, const struct port_set *ports);
/* `text` may be the name itself, or the name as JSON or a table shows it. */
bool name_matches(const char *name, const char *text);
/* Gives PORT_COUNT for an empty text. Returns 0 or -1. */
int port_find(const struct daemon_view *view, const char *text, unsigned *port,
              struct failure *failure);

struct filtering {
    bool active;
    const char *cause;  /* a keyword */
    const char *reason; /* plain words */
};

/* `domain` is NULL for a VLAN that has no state. */
struct filtering domain_filtering(const struct daemon_view *view,
                                  const struct domain_state *domain);
