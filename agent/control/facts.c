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

static bool is_shown_as(enum escape_mode mode, const char *name, const char *text)
{
    char shown[ESCAPED_SIZE(IF_NAMESIZE)];

    escape_text(mode, name, shown, sizeof(shown));
    return strcmp(shown, text) == 0;
}

bool name_matches(const char *name, const char *text)
{
    return is_shown_as(ESCAPE_NAME, name, text) || is_shown_as(ESCAPE_TO_UTF8, name, text) ||
           is_shown_as(ESCAPE_FOR_DISPLAY, name, text);
}

int port_find(const struct daemon_view *view, const char *text, unsigned *port,
              struct failure *failure)
{
    const struct link_port *plain =
        strstr(text, "\\x") ? NULL : links_port_named(view->links, text);

    *port = plain ? plain->number : PORT_COUNT;
    if (plain || !*text)
        return 0;
    /* Of two names that the text could stand for, the one that JSON shows this way wins. */
    port_set_for_each (number, links_ports(view->links)) {
        const char *name = links_port(view->links, number)->name;

        if (is_shown_as(ESCAPE_NAME, name, text) ||
            (*port == PORT_COUNT && name_matches(name, text)))
            *port = number;
    }
    if (*port != PORT_COUNT)
        return 0;
    return failure_set(failure, EX_UNAVAILABLE,
                       "%s has no port '%s'; 'mcsnoop show ports' lists its ports",
                       links_bridge(view->links)->name, text);
}

struct filtering domain_filtering(const struct daemon_view *view, const struct domain_state *domain)
{
    if (!domain)
        return (struct filtering){false, "no_state",
                                  "no query or report has been seen in this VLAN"};

    const char *override = daemon_flood_override(view, domain);

    if (domain->flood == FLOOD_NONE && override)
        return (struct filtering){false, "datapath", override};
    return (struct filtering){domain->flood == FLOOD_NONE, flood_cause_name(domain->flood),
                              flood_cause_meaning(domain->flood)};
}
