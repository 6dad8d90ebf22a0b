// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Opens the model of one bridge, and answers questions about it. */
#include <assert.h>
#include <errno.h>

#include "kernel/model.h"

int links_resync(struct links *links)
{
    struct resync resync = {.marks = links->marks};
    int error;

    links_unqueue(links);
    if (links->gone)
        return 0;
    error = resync_read(links, &resync);
    if (error) {
        /* The marks stay, for the next notification or poll to try again. */
        links->incomplete = true;
    } else {
        links->marks = (struct marks){0};
        commit_resync(links, &resync);
    }
    resync_release(&resync);
    return error;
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
    int error = device_read(links->kernel->requests, 0, name, &device);

    if (error)
        return fail_reading(failure, name, error);
    if (device_is_enslaved(&device)) {
        error = device_read(links->kernel->requests, device.master, NULL, &master);
        if (error)
            return fail_reading(failure, name, error);
        return failure_set(failure, EX_USAGE, "%s is a port of the %s %s; run mcsnoop on %s", name,
                           device.master_kind[0] ? device.master_kind : "device", master.port.name,
                           master.port.name);
    }
    if (!device.ethernet && !device.bridge.is_tunnel)
        return failure_set(failure, EX_USAGE,
                           "%s is not an Ethernet device; name a bridge or an Ethernet interface",
                           name);
    links->bridge = device.bridge;
    links->plain = !device.is_bridge;
    return 0;
}

static int start(struct links *links, const char *name, struct failure *failure)
{
    int error;

    if (find_device(links, name, failure) < 0)
        return -1;
    links->marks.everything = true;
    error = links_resync(links);
    if (error || links->gone)
        return fail_reading(failure, name, error ? error : -ENODEV);
    return 0;
}

struct links *links_follow(struct kernel *kernel, const char *name,
                           const struct links_callbacks *callbacks, void *context,
                           struct failure *failure)
{
    struct links *links = calloc(1, sizeof(*links));

    if (!links) {
        fail_reading(failure, name, -ENOMEM);
        return NULL;
    }
    links->kernel = kernel;
    TAILQ_INSERT_TAIL(&kernel->followed, links, in_kernel);
    if (start(links, name, failure) < 0) {
        links_close(links);
        return NULL;
    }
    links_set_callbacks(links, callbacks);
    links->context = context;
    return links;
}

struct links *links_snapshot(const char *name, struct failure *failure)
{
    struct kernel *kernel = kernel_open(NULL, NULL, NULL, failure);
    struct links *links = kernel ? links_follow(kernel, name, NULL, NULL, failure) : NULL;

    if (links)
        links->owns_kernel = true;
    else
        kernel_close(kernel);
    return links;
}

void links_close(struct links *links)
{
    if (!links)
        return;
    commit_gone(links);
    links_unqueue(links);
    TAILQ_REMOVE(&links->kernel->followed, links, in_kernel);
    if (links->owns_kernel)
        kernel_close(links->kernel);
    port_set_for_each (number, &links->numbers)
        free(links->ports[number]);
    free(links->ports);
    free(links->addresses.items);
    free(links->vlan_settings.items);
    free(links);
}

void links_set_callbacks(struct links *links, const struct links_callbacks *callbacks)
{
    links->callbacks = callbacks ? *callbacks : (struct links_callbacks){0};
}

bool links_is_gone(const struct links *links)
{
    return links->gone;
}

const struct link_bridge *links_bridge(const struct links *links)
{
    return &links->bridge;
}

const struct port_set *links_ports(const struct links *links)
{
    return &links->numbers;
}

struct known_port *links_known_port(const struct links *links, unsigned number)
{
    return number < links->port_capacity ? links->ports[number] : NULL;
}

const struct link_port *links_port(const struct links *links, unsigned number)
{
    const struct known_port *known = links_known_port(links, number);

    return known ? &known->port : NULL;
}

const struct link_port *links_own_device(const struct links *links)
{
    return links_port(links, links->plain ? PORT_WIRE : PORT_LOCAL);
}

const struct link_port *links_port_named(const struct links *links, const char *name)
{
    port_set_for_each (number, &links->numbers)
        if (strcmp(links->ports[number]->port.name, name) == 0)
            return &links->ports[number]->port;
    return NULL;
}

unsigned links_port_number(const struct links *links, int ifindex)
{
    for_each_port_of_device (known, links->kernel, ifindex)
        if (known->links == links)
            return known->port.number;
    return PORT_COUNT;
}

uint64_t links_overruns(const struct links *links)
{
    return links->kernel->overruns;
}

const char *links_firewall_obstacle(const struct links *links)
{
    assert(links->kernel->firewall);
    return firewall_obstacle(links->kernel->firewall, links->bridge.calls_iptables);
}

unsigned links_firewall_stages(const struct links *links)
{
    assert(links->kernel->firewall);
    return firewall_stages(links->kernel->firewall, links->bridge.calls_iptables);
}
