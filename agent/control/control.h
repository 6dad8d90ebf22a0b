// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The agent's side of the control socket, and the metrics endpoint. An agent has one of each for
 * all its bridges. Long answers are made in slices of a millisecond, as fast as they are read.
 *
 *   control.c      clients, and whose turn it is      socket_file.c  the socket's names
 *   request.c      the protocol, and its requests     reply.c        the lines of an answer
 *   answer.c       a request, bridge by bridge        roster.c       the bridges of an answer
 *   view_*.c       `show`, `top` and `explain`        explain.c      a verdict in words
 *   monitor.c      events for `monitor`               facts.c        what several views ask
 *   endpoint.c     the HTTP server                    metrics.c      its page
 *
 * `struct control` owns the clients, and each client one `struct answer`. The daemon is reached
 * through `struct agent` (agent.h), and a bridge through `struct bridge_view`. */
#pragma once

#include "base/failure.h"
#include "control/agent.h"

struct control;
struct event_base;

/* Makes `run_dir` if it is missing. */
struct control *control_open(struct event_base *base, struct agent agent, const char *run_dir,
                             struct failure *failure);
void control_close(struct control *control); /* removes the socket's files */
/* Lets `-i INTERFACE` find this agent. The caller holds the interface's lock, so a socket file that
 * is in the way is stale. Returns 0 or -1. */
int control_add_name(struct control *control, const char *interface, struct failure *failure);
void control_remove_name(struct control *control, const char *interface);
/* Starts, moves or (with "") stops the metrics endpoint. On failure the old one stays. */
int control_set_metrics(struct control *control, const char *listen, struct failure *failure);
/* Passes an event to the `monitor` clients; next to free when there are none. */
void control_publish(struct control *control, const struct bridge *bridge,
                     const struct core_event *event);
void control_publish_stream(struct control *control, const struct bridge *bridge,
                            const struct stream_event *event);

/* A reload, whoever asked for it. It answers the clients that asked before it began. Errors and
 * warnings, such as a key that needs a restart, go to control_reload_report in between. */
void control_reload_begin(struct control *control);
void control_reload_report(void *control, const char *path,
                           const struct policy_diagnostic *diagnostic);
void control_reload_end(struct control *control, bool reloaded);
