// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/facts.h"

#include "base/clock.h"
#include "base/escape.h"
#include "output/rows.h"

#define SLOTS_PER_STEP 256

const char *port_name(const struct bridge_view *view, unsigned port)
{
    const struct link_port *link = port < PORT_COUNT ? links_port(view->links, port) : NULL;

    return link ? link->name : NULL;
}

json_t *value_ports(const struct bridge_view *view, const struct port_set *ports)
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
    char shown[REQUEST_INTERFACE_SIZE];

    escape_text(mode, name, shown, sizeof(shown));
    return strcmp(shown, text) == 0;
}

bool name_matches(const char *name, const char *text)
{
    return is_shown_as(ESCAPE_NAME, name, text) || is_shown_as(ESCAPE_TO_UTF8, name, text) ||
           is_shown_as(ESCAPE_FOR_DISPLAY, name, text);
}

bool port_find(const struct bridge_view *view, const char *text, unsigned *port)
{
    const struct link_port *plain =
        strstr(text, "\\x") ? NULL : links_port_named(view->links, text);

    *port = plain ? plain->number : PORT_COUNT;
    if (plain || !*text)
        return true;
    /* Of two names that the text could stand for, the one that JSON shows this way wins. */
    port_set_for_each (number, links_ports(view->links)) {
        const char *name = links_port(view->links, number)->name;

        if (is_shown_as(ESCAPE_NAME, name, text) ||
            (*port == PORT_COUNT && name_matches(name, text)))
            *port = number;
    }
    return *port != PORT_COUNT;
}

int no_such_port(const char *interface, const char *text, struct failure *failure)
{
    return failure_set(failure, EX_UNAVAILABLE,
                       "%s has no port '%s'; 'mcsnoop show ports' lists its ports", interface,
                       text);
}

unsigned count_ports(const struct port_set *ports)
{
    unsigned count = 0;

    port_set_for_each (port, ports)
        count++;
    return count;
}

bool bridge_is_asked_for(const struct request *request, const struct bridge_view *view)
{
    return !request->interface[0] || is_shown_as(ESCAPE_NAME, view->name, request->interface);
}

const struct link_port *port_next(const struct bridge_view *view, unsigned *position)
{
    const struct port_set *ports = links_ports(view->links);

    while (*position < PORT_COUNT)
        if (port_set_has(ports, (*position)++))
            return links_port(view->links, *position - 1);
    return NULL;
}

bool domain_next(const struct bridge_view *view, unsigned *position, struct domain_state *domain)
{
    while (*position < VLAN_COUNT * FAMILY_COUNT) {
        unsigned at = (*position)++;

        if (core_domain(view->core, at / FAMILY_COUNT, at % FAMILY_COUNT, domain))
            return true;
    }
    return false;
}

bool stream_next(const struct bridge_view *view, unsigned *position, struct traffic_view *traffic)
{
    for (unsigned i = 0; i < SLOTS_PER_STEP && *position < TRAFFIC_SLOTS; i++)
        if (datapath_traffic_at(view->datapath, (*position)++, traffic))
            return true;
    return false;
}

double wall_seconds(void)
{
    struct timespec now;
    msec_t fraction;

    clock_gettime(CLOCK_REALTIME, &now);
    fraction = (msec_t)now.tv_nsec / NSEC_PER_MSEC;
    return (double)now.tv_sec + (double)fraction / MSEC_PER_SECOND;
}

struct filtering domain_filtering(const struct domain_state *domain)
{
    if (!domain)
        return (struct filtering){false, "no_state",
                                  "no query or report has been seen in this VLAN"};
    return (struct filtering){domain->flood == FLOOD_NONE, flood_cause_name(domain->flood),
                              flood_cause_meaning(domain->flood)};
}
