// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "policy/conflicts.h"

#include <assert.h>
#include <inttypes.h>
#include <stdarg.h>

#define V1_RESPONSE 10000U /* RFC 1112 appendix I */

struct duration_text duration_text(msec_t duration)
{
    struct duration_text result;

    if (duration % MSEC_PER_SECOND == 0)
        snprintf(result.text, sizeof(result.text), "%" PRIu64 "s", duration / MSEC_PER_SECOND);
    else if (duration > MSEC_PER_SECOND && duration % 100 == 0)
        snprintf(result.text, sizeof(result.text), "%" PRIu64 ".%us", duration / MSEC_PER_SECOND,
                 (unsigned)(duration % MSEC_PER_SECOND / 100));
    else
        snprintf(result.text, sizeof(result.text), "%" PRIu64 "ms", duration);
    return result;
}

PRINTF_LIKE(5, 6)
static void add(struct conflicts *found, bool is_error, const char *key, const char *other_key,
                const char *format, ...)
{
    struct conflict *conflict = &found->items[found->count++];
    va_list arguments;

    assert(found->count <= ARRAY_SIZE(found->items));
    *conflict = (struct conflict){is_error, key, other_key, ""};
    va_start(arguments, format);
    vsnprintf(conflict->text, sizeof(conflict->text), format, arguments);
    va_end(arguments);
}

static void check_v2_time(struct conflicts *found, unsigned version, const char *key, msec_t time)
{
    if (version < 3 && time > V2_MAX_RESPONSE)
        add(found, true, key, "querier.version",
            "a query of version %u cannot carry a %s of %s, use at most %s or version 3", version,
            strchr(key, '.') + 1, duration_text(time).text, duration_text(V2_MAX_RESPONSE).text);
}

void conflicts_find(struct conflicts *found, const struct policy *policy,
                    const struct vlan_policy *vlan)
{
    const struct timer_policy *timers = &vlan->timers;
    msec_t interval = timers->query_interval, response = timers->query_response_interval;
    msec_t startup = timers->startup_query_interval, last = timers->last_member_query_interval;
    unsigned version = vlan->querier.version;

    found->count = 0;
    if (response >= interval)
        add(found, true, "timers.query-response-interval", "timers.query-interval",
            "query-response-interval (%s) leaves hosts answering past the next query, "
            "make it shorter than query-interval (%s)",
            duration_text(response).text, duration_text(interval).text);
    if (startup > interval)
        add(found, true, "timers.startup-query-interval", "timers.query-interval",
            "startup-query-interval (%s) would slow the first queries down, make it no "
            "longer than query-interval (%s)",
            duration_text(startup).text, duration_text(interval).text);
    if (last > interval)
        add(found, false, "timers.last-member-query-interval", "timers.query-interval",
            "last-member-query-interval (%s) makes a leave slower than a timeout, make "
            "it no longer than query-interval (%s)",
            duration_text(last).text, duration_text(interval).text);
    check_v2_time(found, version, "timers.query-response-interval", response);
    check_v2_time(found, version, "timers.last-member-query-interval", last);
    if (vlan->querier.mode == QUERIER_OFF)
        return;
    if (!(policy->accept_versions & 1U << version))
        add(found, false, "querier.version", "accept-versions",
            "hosts answer our queries in version %u, which accept-versions refuses, add it "
            "there or change querier.version",
            version);
    if (version == 1 && (timers->robustness - 1) * interval + 2 * response < V1_RESPONSE)
        add(found, false, "querier.version", "accept-versions",
            "IGMPv1 hosts take up to 10s to answer and would time out, set "
            "query-response-interval to 10s");
}
