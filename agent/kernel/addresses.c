// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The addresses of the bridge and of the VLAN devices on top of it. */
#include <errno.h>

#include <linux/rtnetlink.h>

#include "kernel/model.h"

struct address_reading {
    const struct links *links;
    struct address_list *list;
    int error;
};

static void take_address(const struct nlmsghdr *message, void *context)
{
    struct address_reading *reading = context;
    struct address_list *list = reading->list;
    struct device_address address, *grown;

    if (!device_parse_address(message, &address))
        return;
    if (address.ifindex != reading->links->bridge.ifindex) {
        const struct device_entry *upper =
            device_table_find(&reading->links->kernel->devices, address.ifindex);

        if (!upper || upper->vlan.parent != reading->links->bridge.ifindex)
            return;
        address.vlan = upper->vlan.id;
    }
    grown = reallocarray(list->items, list->count + 1, sizeof(*grown));
    if (!grown) {
        reading->error = -ENOMEM;
        return;
    }
    grown[list->count++] = address;
    list->items = grown;
}

int addresses_read(const struct links *links, struct address_list *list)
{
    struct address_reading reading = {.links = links, .list = list};
    struct netlink_request request;
    struct ifaddrmsg *header = netlink_begin(&request, RTM_GETADDR, NLM_F_DUMP, sizeof(*header));
    int error;

    /* The kernel filters by one device, or not at all. */
    if (!device_table_next_vlan(&links->kernel->devices, links->bridge.ifindex, NULL))
        header->ifa_index = (uint32_t)links->bridge.ifindex;
    error = netlink_ask(links->kernel->requests, &request, take_address, &reading);
    /* The bridge has just gone, and the notification of that is on its way. */
    if (error == -ENODEV)
        error = 0;
    return reading.error ? reading.error : error;
}

bool addresses_equal(const struct address_list *a, const struct address_list *b)
{
    if (a->count != b->count)
        return false;
    for (size_t i = 0; i < a->count; i++) {
        const struct device_address *left = &a->items[i], *right = &b->items[i];

        if (left->vlan != right->vlan || left->can_query != right->can_query ||
            !addr_equal(&left->local, &right->local) ||
            !addr_equal(&left->subnet.addr, &right->subnet.addr) ||
            left->subnet.length != right->subnet.length)
            return false;
    }
    return true;
}

static bool is_in_vlan(const struct links *links, const struct device_address *address,
                       unsigned vlan)
{
    if (address->vlan)
        return address->vlan == vlan;
    /* The bridge device sends in its PVID, which is 0 where VLANs are not filtered. */
    return vlan == links->ports[PORT_LOCAL]->port.pvid;
}

bool links_address(const struct links *links, unsigned vlan, enum family family,
                   struct addr *address)
{
    for (size_t i = 0; i < links->addresses.count; i++) {
        const struct device_address *own = &links->addresses.items[i];

        if (own->can_query && addr_family(&own->local) == family && is_in_vlan(links, own, vlan)) {
            *address = own->local;
            return true;
        }
    }
    return false;
}

size_t links_subnets(const struct links *links, struct prefix *subnets, size_t room)
{
    size_t count = 0;

    for (size_t i = 0; i < links->addresses.count && count < room; i++) {
        const struct device_address *own = &links->addresses.items[i];

        if (own->vlan == 0 && !device_is_link_local(&own->local))
            subnets[count++] = own->subnet;
    }
    return count;
}

bool links_is_on_link(const struct links *links, unsigned vlan, const struct addr *address)
{
    bool has_subnet = false;

    if (device_is_link_local(address))
        return true;
    for (size_t i = 0; i < links->addresses.count; i++) {
        const struct device_address *own = &links->addresses.items[i];

        if (addr_family(&own->local) != addr_family(address) || !is_in_vlan(links, own, vlan))
            continue;
        if (prefix_contains(&own->subnet, address) || addr_equal(&own->local, address))
            return true;
        has_subnet = true;
    }
    return !has_subnet;
}
