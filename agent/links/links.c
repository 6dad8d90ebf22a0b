// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Opens the model, keeps it current from the event loop, and answers questions about it. */
#include <errno.h>
#include <event2/event.h>

#include "links/model.h"

/* Notifications read in one turn of the event loop. */
#define BATCH_DATAGRAMS 256

static int refresh(struct links *links)
{
    struct survey survey = {.marks = links->marks};
    int error;

    if (links->gone)
        return 0;
    error = survey_read(links, &survey);
    if (error) {
        /* The marks stay, for the next notification or poll to try again. */
        links->marks.everything = survey.marks.everything;
    } else {
        links->marks = (struct marks){0};
        commit_survey(links, &survey);
    }
    survey_release(&survey);
    return error;
}

static void refresh_or_log(struct links *links)
{
    int error = refresh(links);

    if (error)
        log_limited(&links->failure_log, LEVEL_WARNING,
                    "cannot read the state of %s: %s; trying again", links->bridge.name,
                    strerror(-error));
}

static bool has_marks(const struct marks *marks)
{
    return marks->everything || marks->addresses || marks->newcomer_count ||
           !port_set_is_empty(&marks->ports) || !port_set_is_empty(&marks->filters);
}

static void take_notices(struct links *links)
{
    int error = 0;

    for (unsigned i = 0; !error && i < BATCH_DATAGRAMS; i++)
        error = netlink_take(links->notices, notices_mark, links);
    if (error && error != -EAGAIN) {
        links->overruns++;
        links->marks.everything = true;
        links->marks.overrun = true;
        links->marks.filters = links->numbers;
    }
}

static void on_readable(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct links *links = context;

    take_notices(links);
    if (has_marks(&links->marks))
        refresh_or_log(links);
}

void links_poll(struct links *links)
{
    if (links->dump_interrupted) {
        links->dump_interrupted = false;
        links->marks.everything = true;
    }
    if (links->notices)
        take_notices(links);
    refresh_or_log(links);
}

static int fail_reading(struct failure *failure, const char *name, int error)
{
    if (error == -ENODEV)
        return failure_set(failure, EX_UNAVAILABLE,
                           "there is no interface named %s; `ip link` lists them", name);
    return failure_set(failure, EX_OSERR, "cannot read the state of %s over netlink: %s", name,
                       strerror(-error));
}

static int find_device(struct links *links, const char *name, struct failure *failure)
{
    struct device device, master;
    int error = survey_device(links, 0, name, &device);

    if (error)
        return fail_reading(failure, name, error);
    if (survey_is_enslaved(&device)) {
        error = survey_device(links, device.master, NULL, &master);
        if (error)
            return fail_reading(failure, name, error);
        return failure_set(failure, EX_USAGE, "%s is a port of the %s %s; run mcsnoop on %s", name,
                           device.master_kind[0] ? device.master_kind : "device", master.port.name,
                           master.port.name);
    }
    if (!device.ethernet)
        return failure_set(failure, EX_USAGE,
                           "%s is not an Ethernet device; name a bridge or an Ethernet interface",
                           name);
    links->bridge = device.bridge;
    return 0;
}

static int start(struct links *links, struct event_base *base, const char *name,
                 struct failure *failure)
{
    int error;

    links->requests = netlink_open(NETLINK_ROUTE);
    if (!links->requests)
        return fail_reading(failure, name, -errno);
    /* Subscribing before the first reading leaves no gap. */
    if (base) {
        links->notices = notices_subscribe(links->requests);
        if (!links->notices)
            return fail_reading(failure, name, -errno);
        links->readable = event_new(base, mnl_socket_get_fd(links->notices), EV_READ | EV_PERSIST,
                                    on_readable, links);
        if (!links->readable || event_add(links->readable, NULL) < 0)
            return fail_reading(failure, name, -ENOMEM);
    }
    if (find_device(links, name, failure) < 0)
        return -1;
    links->marks.everything = true;
    error = refresh(links);
    if (error || links->gone)
        return fail_reading(failure, name, error ? error : -ENODEV);
    return 0;
}

struct links *links_open(struct event_base *base, const char *name,
                         const struct links_callbacks *callbacks, void *context,
                         struct failure *failure)
{
    struct links *links = calloc(1, sizeof(*links));

    if (!links) {
        fail_reading(failure, name, -ENOMEM);
        return NULL;
    }
    if (start(links, base, name, failure) < 0) {
        links_close(links);
        return NULL;
    }
    if (callbacks)
        links->callbacks = *callbacks;
    links->context = context;
    return links;
}

void links_close(struct links *links)
{
    if (!links)
        return;
    if (links->readable)
        event_free(links->readable);
    netlink_close(links->notices);
    netlink_close(links->requests);
    port_set_for_each (number, &links->numbers)
        free(links->ports[number]);
    free(links->vlan_devices);
    free(links->addresses.items);
    free(links);
}

const struct link_bridge *links_bridge(const struct links *links)
{
    return &links->bridge;
}

const struct port_set *links_ports(const struct links *links)
{
    return &links->numbers;
}

const struct link_port *links_port(const struct links *links, unsigned number)
{
    return number < PORT_COUNT && links->ports[number] ? &links->ports[number]->port : NULL;
}

/* These two search downwards, so that a plain interface is its wire. */
const struct link_port *links_port_named(const struct links *links, const char *name)
{
    for (unsigned number = PORT_COUNT; number-- > 0;)
        if (links->ports[number] && strcmp(links->ports[number]->port.name, name) == 0)
            return &links->ports[number]->port;
    return NULL;
}

unsigned model_port_number(const struct links *links, int ifindex)
{
    if (!ifindex)
        return PORT_COUNT;
    for (unsigned number = PORT_COUNT; number-- > 0;)
        if (links->ifindexes[number] == ifindex)
            return number;
    return PORT_COUNT;
}

uint64_t links_overruns(const struct links *links)
{
    return links->overruns;
}
