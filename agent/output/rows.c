// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "output/rows.h"

#include "base/discard_text.h"
#include "base/escape.h"

static json_t *value_escaped(enum escape_mode mode, const char *text)
{
    AUTO_FREE char *escaped = text ? escape_copy(mode, text) : NULL;

    return text ? json_string_nocheck(escaped) : json_null();
}

json_t *value_text(const char *text)
{
    return value_escaped(ESCAPE_TO_UTF8, text);
}

json_t *value_name(const char *name)
{
    return value_escaped(ESCAPE_NAME, name);
}

json_t *value_count(uint64_t count)
{
    return json_integer((json_int_t)count);
}

json_t *value_address(const struct addr *address)
{
    return address ? json_string_nocheck(addr_text(address).text) : json_null();
}

json_t *value_addresses(const struct addr *addresses, size_t count)
{
    json_auto_t *list = json_array();

    for (size_t i = 0; i < count; i++)
        if (json_array_append_new(list, value_address(&addresses[i])) < 0)
            return NULL;
    return json_incref(list);
}

json_t *value_seconds(msec_t duration)
{
    if (duration % MSEC_PER_SECOND == 0)
        return value_count(duration / MSEC_PER_SECOND);
    return json_real((double)duration / MSEC_PER_SECOND);
}

json_t *value_time_left(msec_t deadline, msec_t now)
{
    if (deadline == MSEC_NEVER)
        return json_null();
    return value_seconds(deadline > now ? deadline - now : 0);
}

const char *filter_mode_name(enum filter_mode mode)
{
    return mode == FILTER_INCLUDE ? "include" : "exclude";
}

const char *querier_mode_name(enum querier_mode mode)
{
    return mode == QUERIER_AUTO ? "auto" : mode == QUERIER_ON ? "on" : "off";
}

const struct column group_columns[] = {
    {"port", "PORT", CELL_TEXT},         {"vlan", "VLAN", CELL_NUMBER},
    {"group", "GROUP", CELL_TEXT},       {"mode", "MODE", CELL_TEXT},
    {"forward", "FORWARD", CELL_TEXT},   {"block", "BLOCK", CELL_TEXT},
    {"version", "VERSION", CELL_NUMBER}, {"expires", "EXPIRES", CELL_SECONDS},
    {"hosts", "HOSTS", CELL_TEXT},       {0},
};

json_t *row_group(const struct membership_view *view, const char *port, msec_t now)
{
    /* clang-format off */
    return json_pack("{so si so ss ss so so si so sb so sb}",
        "port", value_name(port),
        "vlan", view->vlan,
        "group", value_address(&view->group),
        "family", family_name(addr_family(&view->group)),
        "mode", filter_mode_name(view->mode),
        "forward", value_addresses(view->forward, view->forward_count),
        "block", value_addresses(view->block, view->block_count),
        "version", view->version,
        "expires", value_time_left(view->expires, now),
        "static", view->is_static,
        "hosts", value_addresses(view->hosts, view->host_count),
        "hosts_complete", view->hosts_complete);
    /* clang-format on */
}

const struct column router_columns[] = {
    {"port", "PORT", CELL_TEXT},
    {"vlan", "VLAN", CELL_NUMBER},
    {"family", "FAMILY", CELL_TEXT},
    {"learned_by", "LEARNED-BY", CELL_TEXT},
    {"address", "ADDRESS", CELL_TEXT},
    {"expires", "EXPIRES", CELL_SECONDS},
    {0},
};

json_t *row_router(const struct router_view *view, const char *port, msec_t now)
{
    bool from_packet = view->evidence <= ROUTER_BY_ADVERTISEMENT;

    /* clang-format off */
    return json_pack("{so si ss ss so so}",
        "port", value_name(port),
        "vlan", view->vlan,
        "family", family_name(view->family),
        "learned_by", router_evidence_name(view->evidence),
        "address", value_address(from_packet ? &view->address : NULL),
        "expires", value_time_left(view->expires, now));
    /* clang-format on */
}

const struct column querier_columns[] = {
    {"vlan", "VLAN", CELL_NUMBER},
    {"family", "FAMILY", CELL_TEXT},
    {"mode", "MODE", CELL_TEXT},
    {"role", "QUERIER", CELL_TEXT},
    {"address", "ADDRESS", CELL_TEXT},
    {"port", "PORT", CELL_TEXT},
    {"version", "VERSION", CELL_NUMBER},
    {"robustness", "ROBUSTNESS", CELL_NUMBER},
    {"query_interval", "INTERVAL", CELL_SECONDS},
    {"expires", "TIMER", CELL_SECONDS},
    {0},
};

json_t *row_querier(const struct domain_state *domain, enum querier_mode mode, const char *port,
                    msec_t now)
{
    static const char *const roles[] = {
        [ROLE_NONE] = "none", [ROLE_SELF] = "self", [ROLE_OTHER] = "other"};
    const struct querier_state *querier = &domain->querier;

    /* clang-format off */
    return json_pack("{si ss ss ss so so si si so so so}",
        "vlan", domain->vlan,
        "family", family_name(domain->family),
        "role", roles[querier->role],
        "mode", querier_mode_name(mode),
        "address", value_address(querier->role == ROLE_NONE ? NULL : &querier->address),
        "port", value_name(querier->role == ROLE_OTHER ? port : NULL),
        "version", querier->version,
        "robustness", querier->robustness,
        "query_interval", value_seconds(querier->query_interval),
        "response_interval", value_seconds(querier->response_interval),
        "expires", value_time_left(querier->deadline, now));
    /* clang-format on */
}

json_t *row_event(const struct core_event *event, const char *port, double time)
{
    const struct filter *filter = event->filter;
    const char *reason = NULL;
    char text[512];

    if (event->kind == EVENT_DISCARD)
        reason = discard_name(event->reason);
    else if (event->kind == EVENT_FLOODING)
        reason = flood_cause_name(event->flood);
    core_event_describe(event, text, sizeof(text));
    /* clang-format off */
    return json_pack("{sf ss si ss so so so ss? so ss? so so so}",
        "time", time,
        "event", core_event_name(event->kind),
        "vlan", event->vlan,
        "family", family_name(event->family),
        "port", value_name(port),
        "group", value_address(event->group),
        "address", value_address(event->address),
        "mode", filter ? filter_mode_name(filter->mode) : NULL,
        "sources", filter ? value_addresses(filter->sources, filter->count) : json_array(),
        "reason", reason,
        "rule_line", event->rule_line ? value_count(event->rule_line) : json_null(),
        "version", event->version ? value_count(event->version) : json_null(),
        "text", value_text(text));
    /* clang-format on */
}

json_t *row_diagnostic(const char *path, const struct policy_diagnostic *diagnostic)
{
    /* clang-format off */
    return json_pack("{ss so si si so}",
        "severity", diagnostic->is_error ? "error" : "warning",
        "file", value_text(path),
        "line", diagnostic->line,
        "column", diagnostic->column,
        "text", value_text(diagnostic->text));
    /* clang-format on */
}
