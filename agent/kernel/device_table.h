// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The few facts that are kept about every device of the namespace, served or not. */
#pragma once

#include "kernel/device.h"

struct device_entry {
    struct candidate identity;
    bool is_candidate;
    bool is_news; /* it has become a candidate, or was renamed, and nobody has been told */
    bool seen;    /* in the current dump */
    struct vlan_device vlan;
};

/* Sorted by ifindex. A pointer to an entry lasts until the next change. */
struct device_table {
    struct device_entry *entries;
    size_t count, capacity;
    size_t vlan_count; /* of the entries with a VLAN parent */
    bool has_news;
};

struct device_entry *device_table_find(const struct device_table *table, int ifindex);
/* The entry with the lowest ifindex above this one, or NULL. */
struct device_entry *device_table_after(const struct device_table *table, int ifindex);
int device_table_put(struct device_table *table, const struct device *device);
void device_table_remove(struct device_table *table, int ifindex);
/* Dumps all devices. After -EINTR, the table may lack some and still hold deleted ones. */
int device_table_read(struct device_table *table, struct mnl_socket *socket);
/* The next VLAN device on `parent`, or with NULL the first. */
const struct device_entry *device_table_next_vlan(const struct device_table *table, int parent,
                                                  const struct device_entry *after);

/* These two ask the kernel. By name if `name` is set, else by index. */
int device_read(struct mnl_socket *socket, int ifindex, const char *name, struct device *device);
int device_dump_ports(struct mnl_socket *socket, int master, netlink_message_fn *each,
                      void *context);
