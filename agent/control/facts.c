// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/facts.h"

#include "base/escape.h"
#include "control/rows.h"

const char *port_name(const struct daemon_view *view, unsigned port)
{
    const struct link_port *link = port < PORT_COUNT ? links_port(view->links, port) : NULL;

    return link ? link->name : NULL;
}

json_t *value_ports(const struct daemon_view *view, const struct port_set *ports)
{
    json_auto_t *list = json_array();

    port_set_for_each (port, ports) {
        const char *name = port_name(view, port);

        if (name && json_array_append_new(list, value_name(name)) < 0)
            return NULL;
    }
    return json_incref(list);
}

bool name_matches(const char *name, const char *text)
{
    static const enum escape_mode modes[] = {ESCAPE_NAME, ESCAPE_TO_UTF8, ESCAPE_FOR_DISPLAY};

    for (size_t i = 0; i < ARRAY_SIZE(modes); i++) {
        char shown[ESCAPED_SIZE(IF_NAMESIZE)];

        escape_text(modes[i], name, shown, sizeof(shown));
        if (strcmp(shown, text) == 0)
            return true;
    }
    return false;
}

int port_find(const struct daemon_view *view, const char *text, unsigned *port,
              struct failure *failure)
{
    const struct link_port *exact = *text ? links_port_named(view->links, text) : NULL;

    *port = exact ? exact->number : PORT_COUNT;
    if (exact || !*text)
        return 0;
    port_set_for_each (number, links_ports(view->links)) {
        if (name_matches(links_port(view->links, number)->name, text)) {
            *port = number;
            return 0;
        }
    }
    return failure_set(failure, EX_UNAVAILABLE,
                       "%s has no port '%s'; 'mcsnoop show ports' lists its ports",
                       links_bridge(view->links)->name, text);
}

struct filtering domain_filtering(const struct daemon_view *view, const struct domain_state *domain)
{
    if (!domain)
        return (struct filtering){false, "no_state",
                                  "no query or report has been seen in this VLAN"};
    if (domain->flood == FLOOD_NONE && view->flood_override)
        return (struct filtering){false, "datapath", view->flood_override};
    return (struct filtering){domain->flood == FLOOD_NONE, flood_cause_name(domain->flood),
                              flood_cause_meaning(domain->flood)};
}
