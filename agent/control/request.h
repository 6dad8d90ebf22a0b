// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The control protocol. It is private to one version of the binary.
 *
 * The client sends one line: a JSON object of strings, which hold the command line's words. Each
 * line from the agent is a tag and its payload:
 *     hello PROTOCOL     at once
 *     row JSON           any number of times
 *     end CODE TEXT      the exit code, and for a failure its cause
 * The first row of a list that can span bridges is a heading. It has the number of `bridges`, and
 * their `interface` if that number is 1. */
#pragma once

#include "base/failure.h"
#include "protocol/snoop/core.h"

#define CONTROL_GREETING "hello 2"
#define ROW_TAG "row "
#define END_TAG "end "
/* Room for CORE_JOIN_MAX_SOURCES of the longest addresses. */
#define REQUEST_MAX_BYTES (200U << 10)
#define REQUEST_NAME_SIZE 64
/* Room for the longest alternative name, escaped. */
#define REQUEST_INTERFACE_SIZE 512
#define REQUEST_NO_VLAN POLICY_DEFAULT_VLAN

enum request_kind {
    REQUEST_STATUS,
    REQUEST_BRIDGES,
    REQUEST_PORTS,
    REQUEST_GROUPS,
    REQUEST_FLOWS,
    REQUEST_ROUTERS,
    REQUEST_QUERIER,
    REQUEST_COUNTERS,
    REQUEST_UPSTREAM,
    REQUEST_STREAMS,
    REQUEST_POLICY,
    REQUEST_PROXY,
    REQUEST_TOP,
    REQUEST_EXPLAIN,
    REQUEST_MONITOR,
    REQUEST_RELOAD,
    REQUEST_JOIN,
    REQUEST_LEAVE,
    REQUEST_KIND_COUNT
};

struct request {
    enum request_kind kind;
    char interface[REQUEST_INTERFACE_SIZE]; /* as JSON shows it */
    char port[REQUEST_NAME_SIZE];           /* the three names are empty when absent */
    char from[REQUEST_NAME_SIZE];
    unsigned vlan;
    bool has_group;
    struct addr group;
    struct addr source;
    bool any_source;       /* for `explain any`; the source is then unspecified */
    enum filter_mode mode; /* the rest is for a join */
    size_t source_count;
    struct addr *sources; /* sorted, without repeats */
};

/* Pure: it reads nothing but its arguments. Returns 0, and then the request needs
 * request_release, or -1. */
int request_parse(const char *line, size_t length, struct request *request,
                  struct failure *failure);
void request_release(struct request *request);
const char *request_kind_name(enum request_kind kind);
bool request_means_any(const char *source);

static inline bool request_has_vlan(const struct request *request, unsigned vlan)
{
    return request->vlan == REQUEST_NO_VLAN || request->vlan == vlan;
}

static inline bool request_has_group(const struct request *request, const struct addr *group)
{
    return !request->has_group || (group && addr_equal(&request->group, group));
}
