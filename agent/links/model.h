// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The inside of the links layer.
 *
 * A notification only marks what to read again (notices.c). A survey then asks the kernel for the
 * present state of what is marked (survey.c), and the differences are committed and reported
 * (commit.c). So a late notification cannot bring back an old state, repairing an overrun is the
 * same survey with everything marked, and no request is open while a callback runs. */
#pragma once

#include "base/log.h"
#include "links/device.h"

struct vlan_device {
    int ifindex, parent;
    unsigned id;
    enum tag_kind tag;
};

struct address_list {
    struct device_address *items;
    size_t count;
};

/* More new ports than this in one batch are cheaper to find with a dump. */
#define NEWCOMER_MAX 64

struct marks {
    bool everything;
    bool overrun;
    bool addresses;
    bool bridge_left;
    struct port_set ports;   /* PORT_LOCAL stands for the bridge as well */
    struct port_set left;    /* even if it is back by now */
    struct port_set stopped; /* stopped forwarding, even if it forwards again by now */
    struct port_set filters;
    int newcomers[NEWCOMER_MAX];
    unsigned newcomer_count;
};

struct known_port {
    struct link_port port;
    uint8_t mac[6];
};

/* Holds what was read and is not yet committed. */
struct survey {
    struct marks marks;
    struct link_bridge bridge;
    struct spanning_tree tree;
    bool bridge_gone;
    struct known_port *found[PORT_COUNT];
    struct address_list addresses; /* if marks.addresses */
};

struct links {
    struct mnl_socket *requests, *notices;
    struct event *readable;
    struct links_callbacks callbacks;
    void *context;

    struct link_bridge bridge;
    struct spanning_tree tree;
    bool gone;
    struct port_set numbers;
    struct known_port *ports[PORT_COUNT];
    int ifindexes[PORT_COUNT]; /* 0 where there is no port */
    struct vlan_device *vlan_devices;
    size_t vlan_device_count;
    struct address_list addresses;

    struct marks marks;
    bool dump_interrupted;
    uint64_t overruns;
    struct log_limit failure_log;
};

/* links.c. The highest number with that index, or PORT_COUNT. */
unsigned model_port_number(const struct links *links, int ifindex);

/* notices.c */
struct mnl_socket *notices_subscribe(struct mnl_socket *requests);
void notices_mark(const struct nlmsghdr *message, void *context);

/* survey.c. By name if `name` is set, else by index. */
int survey_device(struct links *links, int ifindex, const char *name, struct device *device);
bool survey_is_enslaved(const struct device *device);
int survey_read(struct links *links, struct survey *survey);
void survey_release(struct survey *survey);

/* commit.c */
void commit_survey(struct links *links, struct survey *survey);

/* addresses.c */
const struct vlan_device *vlan_devices_find(const struct links *links, int ifindex);
int vlan_devices_add(struct links *links, const struct device *device);
void vlan_devices_remove(struct links *links, const struct vlan_device *device);
int addresses_read(struct links *links, struct address_list *list);
bool addresses_equal(const struct address_list *a, const struct address_list *b);
