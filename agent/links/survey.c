// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Reads from the kernel the present state of everything that is marked. */
#include <errno.h>
#include <netinet/in.h>

#include <linux/if_bridge.h>
#include <linux/rtnetlink.h>

#include "links/model.h"

struct reading {
    struct links *links;
    struct survey *survey;
    struct port_set seen; /* numbers, in the model, of the ports that have been read */
    int error;
};

static struct ifinfomsg *begin_link_request(struct netlink_request *request, uint16_t flags)
{
    struct ifinfomsg *header = netlink_begin(request, RTM_GETLINK, flags, sizeof(*header));

    mnl_attr_put_u32(&request->header, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
    return header;
}

static void take_device(const struct nlmsghdr *message, void *device)
{
    device_parse(message, device);
}

int survey_device(struct links *links, int ifindex, const char *name, struct device *device)
{
    struct netlink_request request;

    memset(device, 0, sizeof(*device));
    begin_link_request(&request, 0)->ifi_index = ifindex;
    if (name) {
        if (!name[0] || strlen(name) >= IF_NAMESIZE)
            return -ENODEV;
        mnl_attr_put_strz(&request.header, IFLA_IFNAME, name);
    }
    return netlink_ask(links->requests, &request, take_device, device);
}

/* A VRF only chooses a routing table. Any other master takes the device's frames. */
bool survey_is_enslaved(const struct device *device)
{
    return !device->bridge.is_bridge && device->master && strcmp(device->master_kind, "vrf") != 0;
}

static void keep(struct reading *reading, const struct device *device)
{
    struct known_port **slot = &reading->survey->found[device->port.number];

    if (!*slot)
        *slot = malloc(sizeof(**slot));
    if (!*slot) {
        reading->error = -ENOMEM;
        return;
    }
    (*slot)->port = device->port;
    memcpy((*slot)->mac, device->bridge.mac, sizeof(device->bridge.mac));
}

/* The bridge device, or either side of a plain interface. */
static void keep_own_port(struct reading *reading, struct device *device, unsigned number,
                          bool forwarding)
{
    device->port.number = number;
    device->port.forwarding = forwarding;
    device->port.state = forwarding ? "forwarding" : "disabled";
    device->port.floods_multicast = true;
    keep(reading, device);
}

static void keep_if_port(struct reading *reading, struct device *device)
{
    unsigned known = model_port_number(reading->links, device->port.ifindex);

    if (known < PORT_COUNT)
        port_set_put(&reading->seen, known, true);
    if (device->master != reading->survey->bridge.ifindex || device->port.number == PORT_LOCAL ||
        device->port.number >= PORT_COUNT)
        return;
    if (reading->survey->tree.multiple && device->running) {
        device->port.forwarding = true;
        device->port.state = "forwarding";
    }
    keep(reading, device);
}

static int read_bridge(struct reading *reading)
{
    struct links *links = reading->links;
    struct survey *survey = reading->survey;
    struct device device;
    int error = survey_device(links, links->bridge.ifindex, NULL, &device);

    if (error && error != -ENODEV)
        return error;
    survey->bridge_gone = error || survey->marks.bridge_left || survey_is_enslaved(&device) ||
                          device.bridge.is_bridge != links->bridge.is_bridge;
    if (survey->bridge_gone)
        return 0;
    survey->bridge = device.bridge;
    survey->tree = device.tree;
    if (device.bridge.vlan_aware != links->bridge.vlan_aware ||
        device.tree.multiple != links->tree.multiple)
        survey->marks.everything = true;
    if (!device.bridge.is_bridge) {
        keep_own_port(reading, &device, PORT_WIRE, device.running);
        /* No device can have a colon in its name. */
        snprintf(device.port.name, sizeof(device.port.name), ":local");
    }
    keep_own_port(reading, &device, PORT_LOCAL, device.up);
    return 0;
}

static void take_dumped(const struct nlmsghdr *message, void *context)
{
    struct reading *reading = context;
    struct device device;

    if (!device_parse(message, &device))
        return;
    if (device.vlan_parent && vlan_devices_add(reading->links, &device) < 0)
        reading->error = -ENOMEM;
    if (reading->survey->bridge.is_bridge)
        keep_if_port(reading, &device);
}

/* While devices come and go, no dump may ever be consistent. What an interrupted one holds is
 * still true; the known ports that it lacks are read singly, and the next poll dumps again. */
static int tolerate_interruption(struct links *links, int error)
{
    if (error != -EINTR)
        return error;
    links->dump_interrupted = true;
    return 0;
}

static int read_everything(struct reading *reading)
{
    struct links *links = reading->links;
    struct netlink_request request;

    reading->survey->marks.ports = links->numbers;
    reading->survey->marks.addresses = true;
    links->vlan_device_count = 0;
    begin_link_request(&request, NLM_F_DUMP);
    return tolerate_interruption(links,
                                 netlink_ask(links->requests, &request, take_dumped, reading));
}

static void read_port(struct reading *reading, int ifindex)
{
    struct device device;
    int error = survey_device(reading->links, ifindex, NULL, &device);

    if (!error)
        keep_if_port(reading, &device);
    else if (error != -ENODEV)
        reading->error = error;
}

static void read_marked_ports(struct reading *reading)
{
    const struct marks *marks = &reading->survey->marks;

    port_set_for_each (number, &marks->ports)
        if (number != PORT_LOCAL && !port_set_has(&reading->seen, number))
            read_port(reading, reading->links->ifindexes[number]);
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
    struct br_vlan_msg *header;
    int error;

    for (size_t i = 0; port->number != PORT_LOCAL && i < links->vlan_device_count; i++) {
        const struct vlan_device *device = &links->vlan_devices[i];

        if (device->parent == port->ifindex)
            vlan_set_put(&port->claimed[device->tag], device->id, true);
    }
    if (!reading->survey->bridge.vlan_aware)
        return 0;
    header = netlink_begin(&request, RTM_GETVLAN, NLM_F_DUMP, sizeof(*header));
    header->family = AF_BRIDGE;
    header->ifindex = (uint32_t)port->ifindex;
    error = netlink_ask(links->requests, &request, take_vlans, port);
    /* The port has just left, and the notification of that is on its way. */
    return error == -ENODEV || error == -EINVAL ? 0 : error;
}

int survey_read(struct links *links, struct survey *survey)
{
    struct reading reading = {.links = links, .survey = survey};

    /* Always the bridge: its settings decide how ports are read, and STP changes it silently. */
    int error = read_bridge(&reading);

    if (error || survey->bridge_gone)
        return error;
    if (survey->marks.everything)
        error = read_everything(&reading);
    if (!error && survey->bridge.is_bridge)
        read_marked_ports(&reading);
    for (unsigned number = 0; !error && number < PORT_COUNT; number++)
        if (survey->found[number])
            error = read_vlans(&reading, &survey->found[number]->port);
    if (!error && survey->marks.addresses)
        error = tolerate_interruption(links, addresses_read(links, &survey->addresses));
    return error ? error : reading.error;
}

void survey_release(struct survey *survey)
{
    for (unsigned number = 0; number < PORT_COUNT; number++)
        free(survey->found[number]);
    free(survey->addresses.items);
}
