// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "replay/findings.h"

#include <stdarg.h>

#include "base/discard_text.h"
#include "output/rows.h"
#include "replay/capture.h"

bool findings_add(json_t *findings, const struct finding *finding, const char *format, ...)
{
    char key[NETWORK_NAME_SIZE + 128], text[768];
    const char *network = finding->network ?: "";
    va_list arguments;

    snprintf(key, sizeof(key), "%s %u %s %u %d %d %s %s", finding->kind, finding->vlan,
             family_name(finding->family), finding->version, (int)finding->reason,
             finding->of_query, finding->port ?: "", network);

    json_t *count = json_object_get(json_object_get(findings, key), "count");

    if (count)
        return json_integer_set(count, json_integer_value(count) + 1) == 0;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    /* clang-format off */
    json_t *row = json_pack("{ss so si so so ss? so so so ss? so}",
        "kind", finding->kind,
        "time", value_seconds(finding->time - CAPTURE_EPOCH),
        "count", 1,
        "interface", value_name(*network ? network : NULL),
        "vlan", finding->in_domain ? value_count(finding->vlan) : json_null(),
        "family", finding->in_domain ? family_name(finding->family) : NULL,
        "port", value_name(finding->port),
        "group", value_address(finding->group),
        "version", finding->version ? value_count(finding->version) : json_null(),
        "reason", finding->reason ? discard_name(finding->reason) : NULL,
        "text", value_text(text));
    /* clang-format on */
    return json_object_set_new_nocheck(findings, key, row) == 0;
}

void findings_retract(json_t *findings, const char *kind, msec_t time)
{
    double seconds = (double)(time - CAPTURE_EPOCH) / MSEC_PER_SECOND;
    const char *key;
    json_t *row;
    void *next;

    json_object_foreach_safe(findings, next, key, row)
    {
        if (strcmp(json_string_value(json_object_get(row, "kind")), kind) == 0 &&
            json_number_value(json_object_get(row, "time")) > seconds)
            json_object_del(findings, key);
    }
}
