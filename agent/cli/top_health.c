// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "cli/top_health.h"

#include <langinfo.h>
#include <sys/param.h>

#include "cli/client.h"
#include "streams/figures.h"

#define LEVELS 8

static json_t *value_state(const json_t *streams)
{
    json_int_t lost = 0, errors = 0;
    bool is_dropped = false;

    for (size_t i = 0; i < json_array_size(streams); i++) {
        const json_t *stream = json_array_get(streams, i), *ts = json_object_get(stream, "ts");
        struct shown loss = shown(stream, "loss");

        if (strcmp(shown(stream, "state").text, "flowing") != 0)
            return json_incref(json_object_get(stream, "state"));
        lost += number_of(json_object_get(stream, "rtp"), "lost");
        errors += number_of(ts, "continuity_errors") + number_of(ts, "sync_errors");
        is_dropped |= strcmp(loss.text, "port") == 0 || strcmp(loss.text, "both") == 0;
    }
    if (lost == 0 && errors == 0)
        return json_string(is_dropped ? "port drops" : "ok");
    return json_sprintf("%lld %s%s", lost ?: errors, lost ? "lost" : "TS errors",
                        is_dropped ? ", port drops" : "");
}

/* A bar for each second. The lowest is kept for a second without packets. */
static json_t *value_history(const json_t *streams)
{
    static const char *const bars[2][LEVELS] = {
        {"_", ".", ":", "-", "=", "+", "*", "#"},
        {"\u2581", "\u2582", "\u2583", "\u2584", "\u2585", "\u2586", "\u2587", "\u2588"}};
    bool has_blocks = strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
    json_int_t rates[RATE_HISTORY] = {0}, peak = 1; /* by age */
    char text[RATE_HISTORY * sizeof("\u2588")] = "", *end = text;
    size_t count = 0;

    for (size_t i = 0; i < json_array_size(streams); i++) {
        const json_t *history = json_object_get(json_array_get(streams, i), "history");
        size_t size = json_array_size(history);

        for (size_t age = 0; age < MIN(size, RATE_HISTORY); age++) {
            rates[age] += json_integer_value(json_array_get(history, size - 1 - age));
            peak = MAX(peak, rates[age]);
            count = MAX(count, age + 1);
        }
    }
    while (count-- > 0)
        end =
            stpcpy(end, bars[has_blocks][(MAX(rates[count], 0) * (LEVELS - 1) + peak - 1) / peak]);
    return json_string(text);
}

bool describe_health(json_t *flow)
{
    const json_t *streams = json_object_get(flow, "health");

    if (json_array_size(streams) == 0)
        return false;
    json_object_set_new(flow, "state", value_state(streams));
    json_object_set_new(flow, "history", value_history(streams));
    return true;
}
