// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Events for the `monitor` clients. One that falls behind loses events, and is told how many. */
#pragma once

#include <sys/queue.h>

#include "control/answer.h"

struct monitor {
    LIST_ENTRY(monitor) link;
    struct answer *answer;
    uint64_t lost_events;
    bool is_looking; /* for denied packets */
};

LIST_HEAD(monitor_list, monitor);

/* Starts zeroed. */
struct monitors {
    struct monitor_list list;
    unsigned count;
    /* By bridge and port number, because a port's last events come after it has left the model. */
    json_t *port_names;
};

/* Returns 0, or -1 with the failure in the answer's reply. */
int monitors_add(struct monitors *monitors, struct monitor *monitor, struct answer *answer);
void monitors_remove(struct monitors *monitors, struct monitor *monitor);
void monitors_forget_bridge(struct monitors *monitors, const char *interface);
void monitors_publish(struct monitors *monitors, const struct bridge *bridge,
                      const struct core_event *event);
void monitors_publish_stream(struct monitors *monitors, const struct bridge *bridge,
                             const struct stream_event *event);
/* For when the client has read all that it was sent. */
void monitor_report_loss(struct monitor *monitor);
