// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "kernel/vxlan.h"

#include <errno.h>
#include <net/ethernet.h>
#include <netinet/in.h>

#include <linux/if_bridge.h>
#include <linux/rtnetlink.h>

#include "kernel/model.h"

/* Not assigned in iproute2's rt_protos. */
#define OUR_PROTOCOL 109

/* MDBE_ATTR_ and MDBA_MDB_EATTR_ values, which the headers of Linux 6.1 lack. */
enum {
    SET_PROTOCOL = 4,
    SET_REMOTE,
    SET_UDP_PORT,
    SET_VNI,
    SET_IFINDEX
};
enum {
    SHOWN_REMOTE = 6,
    SHOWN_UDP_PORT,
    SHOWN_VNI,
    SHOWN_IFINDEX
};

static bool read_address(const struct nlattr *attribute, struct addr *address)
{
    for (enum family family = 0; attribute && family < FAMILY_COUNT; family++) {
        if (mnl_attr_get_payload_len(attribute) == family_addr_size(family)) {
            *address = addr_from_wire(family, mnl_attr_get_payload(attribute));
            return true;
        }
    }
    return false;
}

static void put_address(struct nlmsghdr *message, uint16_t type, const struct addr *address)
{
    mnl_attr_put(message, type, family_addr_size(addr_family(address)), addr_wire(address));
}

struct reading {
    int device;
    struct vxlan_entries *list;
    size_t room;
    int error;
};

static void keep(void *context, const struct vxlan_entry *entry)
{
    struct reading *reading = context;
    struct vxlan_entries *list = reading->list;

    if (reading->device && entry->device != reading->device)
        return;
    if (list->count == reading->room) {
        struct vxlan_entry *grown = reallocarray(list->items, 2 * list->count + 16, sizeof(*grown));

        if (!grown) {
            reading->error = -ENOMEM;
            return;
        }
        list->items = grown;
        reading->room = 2 * list->count + 16;
    }
    list->items[list->count++] = *entry;
}

static void read_external(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *link[IFLA_MAX + 1], *info[IFLA_INFO_MAX + 1], *data[IFLA_VXLAN_MAX + 1];

    netlink_parse(message, sizeof(struct ifinfomsg), link, IFLA_MAX);
    netlink_parse_nest(link[IFLA_LINKINFO], info, IFLA_INFO_MAX);
    netlink_parse_nest(info[IFLA_INFO_DATA], data, IFLA_VXLAN_MAX);
    *(bool *)context = netlink_number(data[IFLA_VXLAN_COLLECT_METADATA]);
}

const char *vxlan_obstacle(struct links *links, int device)
{
    /* The group is one for documentation. Only a device with an MDB says that it lacks the entry.
     */
    const struct vxlan_entry absent = {
        .device = device,
        .group = addr_from_wire(FAMILY_IPV4, (const uint8_t[]){233, 252, 0, 0}),
        .source = addr_unspecified(FAMILY_IPV4),
        .remote.address = addr_unspecified(FAMILY_IPV4),
    };
    struct netlink_request request;
    struct ifinfomsg *header = netlink_begin(&request, RTM_GETLINK, 0, sizeof(*header));
    bool external = false;

    header->ifi_index = device;
    if (netlink_ask(links->kernel->requests, &request, read_external, &external))
        return "the device cannot be read";
    if (external)
        return "it is an external device, which serves many VNIs";
    if (vxlan_write(links, &absent, false) != -ENOENT)
        return "VXLAN has an MDB only from Linux 6.4 on";
    return NULL;
}

static void take_flood_entry(const struct nlmsghdr *message, void *reading)
{
    const struct nlattr *table[NDA_MAX + 1];
    const struct ndmsg *header = netlink_parse(message, sizeof(*header), table, NDA_MAX);
    uint8_t mac[ETH_ALEN];

    if (!header || !netlink_bytes(table[NDA_LLADDR], mac, sizeof(mac)) ||
        memcmp(mac, (const uint8_t[ETH_ALEN]){0}, sizeof(mac)) != 0)
        return;

    /* A nexthop group has no address, and keeps the unspecified one. */
    struct vxlan_entry entry = {
        .device = header->ndm_ifindex,
        .remote = {.vni = (uint32_t)netlink_number(table[NDA_VNI]),
                   .ifindex = (uint32_t)netlink_number(table[NDA_IFINDEX]),
                   .udp_port = ntohs((uint16_t)netlink_number(table[NDA_PORT]))},
    };

    read_address(table[NDA_DST], &entry.remote.address);
    if (header->ndm_flags & NTF_SELF)
        keep(reading, &entry);
}

int vxlan_read_flood_list(struct links *links, int device, struct vxlan_entries *list)
{
    struct reading reading = {.device = device, .list = list};
    struct netlink_request request;
    struct ndmsg *header = netlink_begin(&request, RTM_GETNEIGH, NLM_F_DUMP, sizeof(*header));

    *header = (struct ndmsg){.ndm_family = AF_BRIDGE, .ndm_ifindex = device};
    return netlink_ask(links->kernel->requests, &request, take_flood_entry, &reading)
               ?: reading.error;
}

static void take_location(const struct nlmsghdr *message, void *remote)
{
    const struct nlattr *table[NDA_MAX + 1];

    netlink_parse(message, sizeof(struct ndmsg), table, NDA_MAX);
    read_address(table[NDA_DST], remote);
}

bool vxlan_locate(struct links *links, int device, const uint8_t mac[6], struct addr *remote)
{
    struct netlink_request request;
    struct ndmsg *header = netlink_begin(&request, RTM_GETNEIGH, 0, sizeof(*header));

    *header = (struct ndmsg){.ndm_family = AF_BRIDGE, .ndm_ifindex = device, .ndm_flags = NTF_SELF};
    mnl_attr_put(&request.header, NDA_LLADDR, ETH_ALEN, mac);
    *remote = addr_unspecified(FAMILY_IPV4);
    netlink_ask(links->kernel->requests, &request, take_location, remote);
    return !addr_is_unspecified(remote);
}

struct mdb_visitor {
    void (*visit)(void *context, const struct vxlan_entry *entry);
    void *context;
};

static int take_entry(const struct nlattr *info, void *context)
{
    const struct nlattr *table[SHOWN_IFINDEX + 1];
    const struct mdb_visitor *visitor = context;
    struct br_mdb_entry raw;

    if (!netlink_bytes(info, &raw, sizeof(raw)))
        return MNL_CB_OK;
    netlink_parse_after(info, sizeof(raw), table, SHOWN_IFINDEX);

    enum family family = raw.addr.proto == htons(ETH_P_IP) ? FAMILY_IPV4 : FAMILY_IPV6;
    struct vxlan_entry entry = {
        .device = (int)raw.ifindex,
        .group = addr_from_wire(family, &raw.addr.u),
        .source = addr_unspecified(family),
        .remote = {.vni = (uint32_t)netlink_number(table[SHOWN_VNI]),
                   .ifindex = (uint32_t)netlink_number(table[SHOWN_IFINDEX]),
                   .udp_port = (uint32_t)netlink_number(table[SHOWN_UDP_PORT])},
        .ours = netlink_number(table[MDBA_MDB_EATTR_RTPROT]) == OUR_PROTOCOL,
    };

    read_address(table[MDBA_MDB_EATTR_SOURCE], &entry.source);
    /* A bridge's entries have no remote. */
    if (read_address(table[SHOWN_REMOTE], &entry.remote.address))
        visitor->visit(visitor->context, &entry);
    return MNL_CB_OK;
}

static int take_group(const struct nlattr *group, void *visitor)
{
    mnl_attr_parse_nested(group, take_entry, visitor);
    return MNL_CB_OK;
}

void vxlan_parse_mdb(const struct nlmsghdr *message,
                     void (*visit)(void *context, const struct vxlan_entry *entry), void *context)
{
    const struct nlattr *table[MDBA_MAX + 1];

    if (netlink_parse(message, sizeof(struct br_port_msg), table, MDBA_MAX) && table[MDBA_MDB])
        mnl_attr_parse_nested(table[MDBA_MDB], take_group, &(struct mdb_visitor){visit, context});
}

/* The dump is of all devices, and a bridge's table may never stand still. */
static void take_mdb(const struct nlmsghdr *message, void *context)
{
    const struct br_port_msg *header = mnl_nlmsg_get_payload(message);
    struct reading *reading = context;

    if (message->nlmsg_flags & NLM_F_DUMP_INTR &&
        (!reading->device || (int)header->ifindex == reading->device))
        reading->error = reading->error ?: -EINTR;
    vxlan_parse_mdb(message, keep, reading);
}

int vxlan_read_mdb(struct links *links, int device, struct vxlan_entries *list)
{
    struct reading reading = {.device = device, .list = list};
    int error = mdb_dump(links, take_mdb, &reading);

    return error && error != -EINTR ? error : reading.error;
}

int vxlan_write(struct links *links, const struct vxlan_entry *entry, bool present)
{
    enum family family = addr_family(&entry->group);
    const struct vxlan_remote *remote = &entry->remote;
    struct netlink_request request;
    struct br_port_msg *header =
        netlink_begin(&request, present ? RTM_NEWMDB : RTM_DELMDB,
                      present ? NLM_F_CREATE | NLM_F_REPLACE : 0, sizeof(*header));
    struct nlmsghdr *message = &request.header;
    struct br_mdb_entry raw;
    struct nlattr *nest;

    memset(&raw, 0, sizeof(raw));
    raw.ifindex = header->ifindex = (uint32_t)entry->device;
    raw.state = MDB_PERMANENT;
    raw.addr.proto = htons(family == FAMILY_IPV4 ? ETH_P_IP : ETH_P_IPV6);
    memcpy(&raw.addr.u, addr_wire(&entry->group), family_addr_size(family));
    header->family = AF_BRIDGE;
    mnl_attr_put(message, MDBA_SET_ENTRY, sizeof(raw), &raw);
    nest = mnl_attr_nest_start(message, MDBA_SET_ENTRY_ATTRS);
    if (!addr_is_unspecified(&entry->source))
        put_address(message, MDBE_ATTR_SOURCE, &entry->source);
    mnl_attr_put_u8(message, SET_PROTOCOL, OUR_PROTOCOL);
    put_address(message, SET_REMOTE, &remote->address);
    if (remote->udp_port)
        mnl_attr_put_u16(message, SET_UDP_PORT, (uint16_t)remote->udp_port);
    if (remote->vni)
        mnl_attr_put_u32(message, SET_VNI, remote->vni);
    if (remote->ifindex)
        mnl_attr_put_u32(message, SET_IFINDEX, remote->ifindex);
    mnl_attr_nest_end(message, nest);
    return netlink_ask(links->kernel->requests, &request, NULL, NULL);
}

static int specificity(const struct vxlan_entry *entry)
{
    return !addr_is_unspecified(&entry->group) + !addr_is_unspecified(&entry->source);
}

/* The least specific go first, so that each stream falls straight back to the flood list. */
static int clear(struct links *links, int device, const struct port_set *ports)
{
    struct vxlan_entries list = {0};
    int error = vxlan_read_mdb(links, device, &list);

    for (int round = 0; round <= 2; round++) {
        for (size_t i = 0; i < list.count; i++) {
            const struct vxlan_entry *entry = &list.items[i];
            unsigned port = links_port_number(links, entry->device);
            int result;

            if (!entry->ours || specificity(entry) != round ||
                (ports && (port == PORT_COUNT || !port_set_has(ports, port))))
                continue;
            result = vxlan_write(links, entry, false);
            if (result && result != -ENOENT && result != -ENODEV)
                error = result;
        }
    }
    free(list.items);
    return error;
}

/* An interrupted dump may have skipped some. */
static int clear_surely(struct links *links, int device, const struct port_set *ports)
{
    int error = -EINTR;

    for (int attempt = 0; error == -EINTR && attempt < 4; attempt++)
        error = clear(links, device, ports);
    return error == -EINTR ? 0 : error;
}

int vxlan_clear(struct links *links, int device)
{
    return clear_surely(links, device, NULL);
}

int vxlan_clear_ports(struct links *links, const struct port_set *ports)
{
    port_set_for_each (number, ports)
        if (port_is_vxlan(links_port(links, number)))
            return clear_surely(links, 0, ports);
    return 0;
}

int vxlan_unprune(struct links *links, struct failure *failure)
{
    int error = vxlan_clear_ports(links, links_ports(links));

    return error ? failure_set(failure, error == -EPERM ? EX_NOPERM : EX_OSERR,
                               "cannot remove our entries from the VXLAN ports of %s: %s",
                               links->bridge.name, strerror(-error))
                 : 0;
}
