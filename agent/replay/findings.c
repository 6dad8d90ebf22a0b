// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "replay/findings.h"

#include <stdarg.h>

#include "control/rows.h"
#include "replay/capture.h"

bool findings_add(json_t *findings, const struct finding *finding, const char *format, ...)
{
    char key[128], text[768];
    va_list arguments;

    snprintf(key, sizeof(key), "%s %u %s %s", finding->kind, finding->vlan,
             family_name(finding->family), finding->port ? finding->port : "");

    json_t *count = json_object_get(json_object_get(findings, key), "count");

    if (count)
        return json_integer_set(count, json_integer_value(count) + 1) == 0;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    /* clang-format off */
    json_t *row = json_pack("{ss so si so ss? so so so}",
        "kind", finding->kind,
        "time", value_seconds(finding->time - CAPTURE_EPOCH),
        "count", 1,
        "vlan", finding->in_domain ? value_count(finding->vlan) : json_null(),
        "family", finding->in_domain ? family_name(finding->family) : NULL,
        "port", value_name(finding->port),
        "group", value_address(finding->group),
        "text", value_text(text));
    /* clang-format on */
    return json_object_set_new(findings, key, row) == 0;
}
