// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "output/stream_rows.h"

#include "output/rows.h"

#define NSEC_PER_USEC 1000U

const struct column stream_columns[] = {
    {"vlan", "VLAN", CELL_NUMBER},
    {"group", "GROUP", CELL_TEXT},
    {"udp_port", "UDP", CELL_NUMBER},
    {"source", "SOURCE", CELL_TEXT},
    {"name", "NAME", CELL_TEXT},
    {"state", "STATE", CELL_TEXT},
    {"packets", "PACKETS", CELL_NUMBER},
    {"byte_rate", "BIT/S", CELL_BIT_RATE},
    {"gap_ms", "GAP-MS", CELL_NUMBER},
    {"lost", "LOST", CELL_NUMBER},
    {"duplicates", "DUP", CELL_NUMBER},
    {"reordered", "LATE", CELL_NUMBER},
    {"jitter_ms", "JITTER-MS", CELL_NUMBER},
    {"continuity_errors", "CC-ERR", CELL_NUMBER},
    {"sync_errors", "SYNC-ERR", CELL_NUMBER},
    {"port_drops", "PORT-DROPS", CELL_TEXT},
    {0},
};

/* In seconds, to the microsecond. */
static json_t *value_nanoseconds(uint64_t duration)
{
    uint64_t microseconds = (duration + NSEC_PER_USEC / 2) / NSEC_PER_USEC;

    return json_real((double)microseconds / 1e6);
}

static json_t *value_rtp(const struct rtp_counts *rtp)
{
    /* clang-format off */
    return json_pack("{so so so so}",
        "lost", value_count(rtp->lost),
        "duplicates", value_count(rtp->duplicates),
        "reordered", value_count(rtp->reordered),
        "jitter", rtp->has_jitter ? value_nanoseconds(rtp->jitter / 16) : json_null());
    /* clang-format on */
}

static int compare_pids(const void *a, const void *b)
{
    return ((const struct pid_counts *)a)->number - ((const struct pid_counts *)b)->number;
}

static json_t *value_ts(const struct ts_counts *ts)
{
    json_auto_t *list = json_array();
    struct pid_counts pids[STREAM_PIDS];

    memcpy(pids, ts->pids, sizeof(pids));
    qsort(pids, STREAM_PIDS, sizeof(*pids), compare_pids);
    for (size_t i = 0; i < STREAM_PIDS; i++)
        if (pids[i].number &&
            json_array_append_new(list, json_pack("{si so}", "pid", pids[i].number - 1,
                                                  "continuity_errors",
                                                  value_count(pids[i].continuity_errors))) < 0)
            return NULL;
    /* clang-format off */
    return json_pack("{so so sO so}",
        "continuity_errors", value_count(ts->continuity_errors),
        "sync_errors", value_count(ts->sync_errors),
        "pids", list,
        "unwatched_packets", value_count(ts->unwatched));
    /* clang-format on */
}

json_t *row_stream(const struct stream_figures *figures)
{
    const struct stream_id *id = &figures->id;
    bool is_absent = figures->state == STREAM_ABSENT;

    /* clang-format off */
    return json_pack("{si so so so so ss so so so so so so}",
        "vlan", id->vlan,
        "source", value_address(is_absent && addr_is_unspecified(&id->source) ? NULL : &id->source),
        "group", value_address(&id->group),
        "udp_port", is_absent ? json_null() : value_count(id->udp_port),
        "name", value_text(figures->name),
        "state", stream_state_name(figures->state),
        "packets", value_count(figures->counts.packets),
        "bit_rate", value_count(figures->bit_rate),
        "longest_gap", value_nanoseconds(figures->counts.longest_gap),
        "silent_for", value_seconds(figures->silent_for),
        "rtp", figures->is_rtp ? value_rtp(&figures->counts.rtp) : json_null(),
        "ts", figures->is_ts ? value_ts(&figures->counts.ts) : json_null());
    /* clang-format on */
}

static json_t *value_milliseconds(const json_t *seconds)
{
    return json_is_number(seconds) ? json_sprintf("%.2f", json_number_value(seconds) * 1000)
                                   : json_null();
}

static json_t *value_port_drops(const json_t *listeners)
{
    json_auto_t *list = json_array();

    for (size_t i = 0; i < json_array_size(listeners); i++) {
        const json_t *listener = json_array_get(listeners, i);
        const char *port = json_string_value(json_object_get(listener, "port"));
        json_int_t drops = json_integer_value(json_object_get(listener, "drops"));

        if (port && drops > 0 &&
            json_array_append_new(list, json_sprintf("%s:%lld", port, drops)) < 0)
            return NULL;
    }
    return json_incref(list);
}

bool stream_row_flatten(json_t *row)
{
    json_t *rtp = json_object_get(row, "rtp"), *ts = json_object_get(row, "ts");

    /* clang-format off */
    return (!json_is_object(rtp) || json_object_update(row, rtp) == 0) &&
           (!json_is_object(ts) || json_object_update(row, ts) == 0) &&
           json_object_update_new(row, json_pack("{sI so so so}",
               "byte_rate", json_integer_value(json_object_get(row, "bit_rate")) / 8,
               "gap_ms", value_milliseconds(json_object_get(row, "longest_gap")),
               "jitter_ms", value_milliseconds(json_object_get(rtp, "jitter")),
               "port_drops", value_port_drops(json_object_get(row, "listeners")))) == 0;
    /* clang-format on */
}
