// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The agent's side of the control socket, and the metrics endpoint. */
#pragma once

#include "base/failure.h"
#include "core/core.h"

struct control;
struct daemon;
struct event_base;

/* The caller holds the interface's lock, so a socket file that is in the way is stale. */
struct control *control_open(struct event_base *base, struct daemon *daemon,
                             const char *socket_path, struct failure *failure);
void control_close(struct control *control); /* removes the socket file */
/* Starts, moves or (with "") stops the metrics endpoint. On failure the old one stays. */
int control_set_metrics(struct control *control, const char *listen, struct failure *failure);
/* Passes an event to the `monitor` clients; next to free when there are none. */
void control_publish(struct control *control, const struct core_event *event);
