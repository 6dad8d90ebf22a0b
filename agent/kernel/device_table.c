// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "kernel/device_table.h"

#include <errno.h>

#include <linux/rtnetlink.h>

/* Of the first entry whose ifindex is at least this one. */
static size_t position(const struct device_table *table, int64_t ifindex)
{
    size_t low = 0, high = table->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (table->entries[middle].identity.ifindex < ifindex)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct device_entry *device_table_after(const struct device_table *table, int ifindex)
{
    size_t at = position(table, (int64_t)ifindex + 1);

    return at < table->count ? &table->entries[at] : NULL;
}

struct device_entry *device_table_find(const struct device_table *table, int ifindex)
{
    size_t at = position(table, ifindex);

    return at < table->count && table->entries[at].identity.ifindex == ifindex ? &table->entries[at]
                                                                               : NULL;
}

static struct device_entry *insert(struct device_table *table, int ifindex)
{
    size_t at = position(table, ifindex);

    if (table->count == table->capacity) {
        size_t capacity = table->capacity * 2 + 16;
        struct device_entry *grown = reallocarray(table->entries, capacity, sizeof(*grown));

        if (!grown)
            return NULL;
        table->entries = grown;
        table->capacity = capacity;
    }
    memmove(&table->entries[at + 1], &table->entries[at],
            (table->count++ - at) * sizeof(*table->entries));
    return memset(&table->entries[at], 0, sizeof(*table->entries));
}

int device_table_put(struct device_table *table, const struct device *device)
{
    int ifindex = device->port.ifindex;
    struct device_entry *entry = device_table_find(table, ifindex) ?: insert(table, ifindex);
    bool is_candidate =
        (device->ethernet || device->bridge.is_tunnel) && !device_is_enslaved(device);

    if (!entry)
        return -ENOMEM;
    entry->is_news = is_candidate && (entry->is_news || !entry->is_candidate ||
                                      entry->identity.is_bridge != device->is_bridge ||
                                      strcmp(entry->identity.name, device->port.name) != 0);
    table->has_news = table->has_news || entry->is_news;
    table->vlan_count -= entry->vlan.parent != 0;
    table->vlan_count += device->vlan.parent != 0;
    entry->identity.ifindex = ifindex;
    memcpy(entry->identity.name, device->port.name, sizeof(entry->identity.name));
    entry->identity.is_bridge = device->is_bridge;
    entry->is_candidate = is_candidate;
    entry->seen = true;
    entry->vlan = device->vlan;
    return 0;
}

void device_table_remove(struct device_table *table, int ifindex)
{
    struct device_entry *entry = device_table_find(table, ifindex);

    if (!entry)
        return;
    table->vlan_count -= entry->vlan.parent != 0;
    table->count--;
    memmove(entry, entry + 1, (size_t)(table->entries + table->count - entry) * sizeof(*entry));
}

const struct device_entry *device_table_next_vlan(const struct device_table *table, int parent,
                                                  const struct device_entry *after)
{
    if (table->vlan_count == 0)
        return NULL;
    for (size_t i = after ? (size_t)(after - table->entries) + 1 : 0; i < table->count; i++)
        if (table->entries[i].vlan.parent == parent)
            return &table->entries[i];
    return NULL;
}

static struct ifinfomsg *begin_request(struct netlink_request *request, uint16_t flags)
{
    struct ifinfomsg *header = netlink_begin(request, RTM_GETLINK, flags, sizeof(*header));

    mnl_attr_put_u32(&request->header, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
    return header;
}

struct table_reading {
    struct device_table *table;
    int error;
};

static void take_entry(const struct nlmsghdr *message, void *context)
{
    struct table_reading *reading = context;
    struct device device;

    if (device_parse(message, &device))
        reading->error = device_table_put(reading->table, &device) ?: reading->error;
}

int device_table_read(struct device_table *table, struct mnl_socket *socket)
{
    struct table_reading reading = {table, 0};
    struct netlink_request request;
    int error;

    for (size_t i = 0; i < table->count; i++)
        table->entries[i].seen = false;
    begin_request(&request, NLM_F_DUMP);
    error = netlink_ask(socket, &request, take_entry, &reading);
    for (size_t i = table->count; !error && i-- > 0;)
        if (!table->entries[i].seen)
            device_table_remove(table, table->entries[i].identity.ifindex);
    return reading.error ?: error;
}

static void take_device(const struct nlmsghdr *message, void *device)
{
    device_parse(message, device);
}

int device_read(struct mnl_socket *socket, int ifindex, const char *name, struct device *device)
{
    struct netlink_request request;

    memset(device, 0, sizeof(*device));
    begin_request(&request, 0)->ifi_index = ifindex;
    if (name) {
        if (!name[0] || strlen(name) >= IF_NAMESIZE)
            return -ENODEV;
        mnl_attr_put_strz(&request.header, IFLA_IFNAME, name);
    }
    return netlink_ask(socket, &request, take_device, device);
}

int device_dump_ports(struct mnl_socket *socket, int master, netlink_message_fn *each,
                      void *context)
{
    struct netlink_request request;

    begin_request(&request, NLM_F_DUMP);
    mnl_attr_put_u32(&request.header, IFLA_MASTER, (uint32_t)master);
    return netlink_ask(socket, &request, each, context);
}
