// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reads from the kernel the present state of everything that is marked. */
#include <errno.h>
#include <netinet/in.h>

#include <linux/if_bridge.h>
#include <linux/rtnetlink.h>

#include "kernel/model.h"

struct reading {
    struct links *links;
    struct resync *resync;
    struct port_set seen; /* numbers, in the model, of the ports that have been read */
    int error;
};

/* Here, so that the commit cannot fail. */
static bool make_room(struct links *links, unsigned number)
{
    unsigned capacity = (number | 7) + 1;
    struct known_port **grown;

    if (number < links->port_capacity)
        return true;
    /* NOLINTNEXTLINE(bugprone-sizeof-expression): an array of pointers */
    grown = reallocarray(links->ports, capacity, sizeof(*grown));
    if (!grown)
        return false;
    while (links->port_capacity < capacity)
        grown[links->port_capacity++] = NULL;
    links->ports = grown;
    return true;
}

static void keep(struct reading *reading, const struct device *device)
{
    struct known_port **slot = &reading->resync->found[device->port.number];

    if (!*slot && make_room(reading->links, device->port.number))
        *slot = malloc(sizeof(**slot));
    if (!*slot) {
        reading->error = -ENOMEM;
        return;
    }
    (*slot)->port = device->port;
    (*slot)->links = reading->links;
    memcpy((*slot)->mac, device->bridge.mac, sizeof(device->bridge.mac));
}

/* The bridge device, or either side of a plain interface. */
static void keep_own_port(struct reading *reading, struct device *device, enum port_kind kind)
{
    bool forwarding = kind == PORT_KIND_WIRE ? device->running : device->up;

    device->port.kind = kind;
    device->port.number = kind == PORT_KIND_WIRE ? PORT_WIRE : PORT_LOCAL;
    device->port.forwarding = forwarding;
    device->port.state = forwarding ? "forwarding" : "disabled";
    device->port.floods_multicast = true;
    device->port.multicast = (struct port_settings){
        .router = kind == PORT_KIND_LOCAL ? device->own_router : ROUTER_SETTING_LEARN};
    keep(reading, device);
}

static void keep_if_port(struct reading *reading, struct device *device)
{
    for_each_port_of_device (known, reading->links->kernel, device->port.ifindex)
        if (known->links == reading->links)
            port_set_put(&reading->seen, known->port.number, true);
    if (device->master != reading->resync->bridge.ifindex || device->port.number == PORT_LOCAL ||
        device->port.number >= PORT_COUNT)
        return;
    if (reading->resync->tree.multiple && device->running) {
        device->port.forwarding = true;
        device->port.state = "forwarding";
    }
    keep(reading, device);
}

struct mac_search {
    int ifindex;
    bool found;
};

static void take_mac(const struct nlmsghdr *message, void *context)
{
    struct mac_search *search = context;

    search->found = search->found || device_has_extra_mac(message, search->ifindex);
}

/* A bridge has no unicast filter, so it turns promiscuous for a macvlan's address. That asks for no
 * multicast: the macvlan joins its groups like any host. */
static bool has_extra_mac(const struct links *links)
{
    struct mac_search search = {links->bridge.ifindex, false};
    struct netlink_request request;
    struct ndmsg *header = netlink_begin(&request, RTM_GETNEIGH, NLM_F_DUMP, sizeof(*header));

    header->ndm_family = AF_BRIDGE;
    header->ndm_ifindex = search.ifindex;
    netlink_ask(links->kernel->requests, &request, take_mac, &search);
    return search.found;
}

static int read_bridge(struct reading *reading)
{
    struct links *links = reading->links;
    struct resync *resync = reading->resync;
    struct device device;
    int error = device_read(links->kernel->requests, links->bridge.ifindex, NULL, &device);

    if (error && error != -ENODEV)
        return error;
    resync->bridge_gone = error || resync->marks.bridge_left || device_is_enslaved(&device) ||
                          device.is_bridge == links->plain;
    if (resync->bridge_gone)
        return 0;
    resync->bridge = device.bridge;
    resync->bridge.runs_mrp = links->runs_mrp;
    if (device.is_bridge && device.promiscuous_once && has_extra_mac(links))
        resync->bridge.wants_everything = false;
    resync->tree = device.tree;
    if (device.bridge.vlan_aware != links->bridge.vlan_aware ||
        device.bridge.snoops_per_vlan != links->bridge.snoops_per_vlan ||
        device.tree.multiple != links->tree.multiple)
        resync->marks.everything = true;
    if (links->plain) {
        keep_own_port(reading, &device, PORT_KIND_WIRE);
        /* No device can have a colon in its name. */
        snprintf(device.port.name, sizeof(device.port.name), ":local");
    }
    keep_own_port(reading, &device, links->plain ? PORT_KIND_STACK : PORT_KIND_LOCAL);
    return 0;
}

static void take_dumped(const struct nlmsghdr *message, void *context)
{
    struct reading *reading = context;
    struct device device;

    if (device_parse(message, &device))
        keep_if_port(reading, &device);
}

/* While devices come and go, no dump may ever be consistent. What an interrupted one holds is
 * still true; the known ports that it lacks are read singly, and the next poll dumps again. */
static int tolerate_interruption(struct links *links, int error)
{
    if (error != -EINTR)
        return error;
    links->incomplete = true;
    return 0;
}

static int read_everything(struct reading *reading)
{
    struct links *links = reading->links;

    reading->resync->marks.ports[MARK_CHANGED] = links->numbers;
    reading->resync->marks.addresses = true;
    links->incomplete = false;
    if (links->plain)
        return 0;
    return tolerate_interruption(
        links,
        device_dump_ports(links->kernel->requests, links->bridge.ifindex, take_dumped, reading));
}

static void read_port(struct reading *reading, int ifindex)
{
    struct device device;
    int error = device_read(reading->links->kernel->requests, ifindex, NULL, &device);

    if (!error)
        keep_if_port(reading, &device);
    else if (error != -ENODEV)
        reading->error = error;
}

static void read_marked_ports(struct reading *reading)
{
    const struct marks *marks = &reading->resync->marks;

    port_set_for_each (number, &marks->ports[MARK_CHANGED])
        if (number != PORT_LOCAL && links_port(reading->links, number) &&
            !port_set_has(&reading->seen, number))
            read_port(reading, links_port(reading->links, number)->ifindex);
    for (unsigned i = 0; i < marks->newcomer_count; i++)
        read_port(reading, marks->newcomers[i]);
}

static void take_vlans(const struct nlmsghdr *message, void *port)
{
    device_parse_vlans(message, port);
}

static int read_vlans(const struct reading *reading, struct link_port *port)
{
    const struct links *links = reading->links;
    struct netlink_request request;
    const struct device_entry *upper = NULL;
    struct br_vlan_msg *header;
    int error;

    while (port->number != PORT_LOCAL &&
           (upper = device_table_next_vlan(&links->kernel->devices, port->ifindex, upper))) {
        /* A device for VLAN 0 takes priority-tagged frames, and leaves us the untagged ones. */
        if (upper->vlan.id != 0)
            vlan_set_put(&port->claimed[upper->vlan.tag], upper->vlan.id, true);
    }
    if (!reading->resync->bridge.vlan_aware)
        return 0;
    header = netlink_begin(&request, RTM_GETVLAN, NLM_F_DUMP, sizeof(*header));
    header->family = AF_BRIDGE;
    header->ifindex = (uint32_t)port->ifindex;
    error = netlink_ask(links->kernel->requests, &request, take_vlans, port);
    /* The port has just left, and the notification of that is on its way. */
    return error == -ENODEV || error == -EINVAL ? 0 : error;
}

int resync_read(struct links *links, struct resync *resync)
{
    struct reading reading = {.links = links, .resync = resync};

    /* Always the bridge: its settings decide how ports are read, and STP changes it silently. */
    int error = read_bridge(&reading);

    if (error || resync->bridge_gone)
        return error;
    if (resync->marks.everything)
        error = read_everything(&reading);
    if (!error && !links->plain)
        read_marked_ports(&reading);
    for (unsigned number = 0; !error && number < links->port_capacity; number++)
        if (resync->found[number])
            error = read_vlans(&reading, &resync->found[number]->port);
    resync->has_vlan_settings =
        resync->marks.everything || port_set_has(&resync->marks.ports[MARK_CHANGED], PORT_LOCAL);
    if (!error && resync->has_vlan_settings && resync->bridge.snoops_per_vlan)
        error = vlan_settings_read(links, &resync->vlan_settings);
    if (!error && resync->marks.addresses)
        error = tolerate_interruption(links, addresses_read(links, &resync->addresses));
    return error ? error : reading.error;
}

void resync_release(struct resync *resync)
{
    for (unsigned number = 0; number < PORT_COUNT; number++)
        free(resync->found[number]);
    free(resync->addresses.items);
    free(resync->vlan_settings.items);
}
