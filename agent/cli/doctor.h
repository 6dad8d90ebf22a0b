// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `doctor`. It asks the agents what any client may ask, so all its evidence is in `show` too.
 *
 *   doctor.c          the command, and the list of findings
 *   doctor_host.c     the kernel, and what an agent would do where none runs
 *   doctor_bridge.c   one served bridge
 *   doctor_proxy.c    its part in the routed proxy
 *   doctor_streams.c  its joins, beside the streams that arrive */
#pragma once

#include "cli/client.h"

enum severity {
    SEVERITY_PROBLEM,
    SEVERITY_NOTE, /* worth knowing, on a host that works */
};

struct doctor {
    struct invocation invocation; /* its interface is the one being examined */
    json_t *findings;
    bool out_of_memory;
    bool is_upstream; /* the interface is the proxy's uplink */
};

/* `remedy` may be NULL for a note. */
PRINTF_LIKE(5, 6)
void doctor_find(struct doctor *doctor, enum severity severity, const char *name,
                 const char *remedy, const char *format, ...);
/* Passes on each row of a list but its heading. 0 or -1. */
int doctor_ask(struct doctor *doctor, enum request_kind kind,
               void (*visit)(void *context, const json_t *row), void *context,
               struct failure *failure);

void doctor_preview(struct doctor *doctor);
int doctor_check_bridge(struct doctor *doctor, bool is_agents_first, struct failure *failure);
/* 1 if the interface is the proxy's, whose joins this has then checked; 0 or -1. */
int doctor_check_proxy(struct doctor *doctor, struct failure *failure);
int doctor_check_streams(struct doctor *doctor, struct failure *failure);

static inline const char *text_of(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key)) ?: "";
}

static inline bool has_text(const json_t *object, const char *key, const char *text)
{
    return strcmp(text_of(object, key), text) == 0;
}

static inline const char *family_of(const json_t *row)
{
    return has_text(row, "family", "ipv4") ? "IPv4" : "IPv6";
}
