// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "kernel/transmit.h"

#include <arpa/inet.h>
#include <errno.h>
#include <net/ethernet.h>
#include <sys/socket.h>

#include <linux/if_packet.h>

#include "kernel/model.h"

#define INNER_TAG_MAX 32
#define VLAN_ID_BITS 0x0fff
#define VLANS_PER_BLOCK 64

struct vlan_tags {
    __be16 outer_protocol; /* 0 until one is seen */
    bool overflowed;
    uint8_t inner_count;
    struct vlan_tag inner[INNER_TAG_MAX];
};

struct transmitter {
    const struct links *links;
    void (*failed)(void *context, unsigned port);
    void *context;
    struct log_limit log;
    bool lost_tags; /* for want of memory */
    struct port_set skipping_mdb;
    /* A block is allocated with its first tagged message, which most bridges never see. */
    struct vlan_tags *blocks[VLAN_COUNT / VLANS_PER_BLOCK];
};

struct ip_packet {
    enum family family;
    size_t size; /* 0 if the message did not fit */
    uint8_t bytes[MESSAGE_MAX_BYTES];
};

struct transmitter *transmitter_new(const struct links *links,
                                    void (*failed)(void *context, unsigned port), void *context)
{
    struct transmitter *transmitter = malloc(sizeof(*transmitter));

    if (transmitter)
        *transmitter = (struct transmitter){.links = links, .failed = failed, .context = context};
    return transmitter;
}

void transmitter_close(struct transmitter *transmitter)
{
    for (size_t i = 0; transmitter && i < ARRAY_SIZE(transmitter->blocks); i++)
        free(transmitter->blocks[i]);
    free(transmitter);
}

static const struct vlan_tags *tags_of(const struct transmitter *transmitter, unsigned vlan)
{
    static const struct vlan_tags none;
    const struct vlan_tags *block = transmitter->blocks[vlan / VLANS_PER_BLOCK];

    return block ? &block[vlan % VLANS_PER_BLOCK] : &none;
}

static struct vlan_tags *writable_tags_of(struct transmitter *transmitter, unsigned vlan)
{
    struct vlan_tags **block = &transmitter->blocks[vlan / VLANS_PER_BLOCK];

    if (!*block)
        *block = calloc(VLANS_PER_BLOCK, sizeof(**block));
    transmitter->lost_tags = transmitter->lost_tags || !*block;
    return *block ? &(*block)[vlan % VLANS_PER_BLOCK] : NULL;
}

void transmitter_learn_tags(struct transmitter *transmitter, const struct ring_event *event)
{
    const struct link_bridge *bridge = links_bridge(transmitter->links);
    struct vlan_tags *tags = event->tag_count ? writable_tags_of(transmitter, event->vlan) : NULL;
    /* A VLAN-aware bridge takes a tag of another protocol for part of the payload. */
    bool outer_counts =
        !bridge->vlan_aware || event->outer.protocol == htons(bridge->vlan_protocol);
    struct vlan_tag inner = outer_counts ? event->inner : event->outer;
    int inner_count = event->tag_count - outer_counts;

    if (!tags)
        return;
    if (outer_counts)
        tags->outer_protocol = event->outer.protocol;
    inner.control &= htons(VLAN_ID_BITS);
    if (inner_count < 1 || (inner_count == 1 && inner.control == 0))
        return;
    for (size_t i = 0; i < tags->inner_count && inner_count == 1; i++)
        if (tags->inner[i].protocol == inner.protocol && tags->inner[i].control == inner.control)
            return;
    if (inner_count > 1 || tags->inner_count == INNER_TAG_MAX)
        tags->overflowed = true;
    else
        tags->inner[tags->inner_count++] = inner;
}

bool transmitter_reaches_all(const struct transmitter *transmitter, unsigned vlan)
{
    return !transmitter->lost_tags && !tags_of(transmitter, vlan)->overflowed;
}

bool port_carries_vlan(const struct link_bridge *bridge, const struct link_port *port,
                       unsigned vlan)
{
    if (!port->forwarding)
        return false;
    if (bridge->vlan_aware)
        return vlan_set_has(&port->forwarding_in, vlan);
    return !vlan_set_has(&port->claimed[TAG_8021Q], vlan) &&
           !vlan_set_has(&port->claimed[TAG_8021AD], vlan);
}

struct frame_head {
    uint8_t bytes[ETH_HLEN + 2 * sizeof(struct vlan_tag)];
    size_t size;
};

static void append(struct frame_head *head, const void *bytes, size_t size)
{
    memcpy(head->bytes + head->size, bytes, size);
    head->size += size;
}

static struct frame_head start_head(const struct transmitter *transmitter,
                                    const struct link_port *port, unsigned vlan,
                                    const struct message *message)
{
    const struct link_bridge *bridge = links_bridge(transmitter->links);
    struct vlan_tag tag = {tags_of(transmitter, vlan)->outer_protocol ?: htons(ETH_P_8021Q),
                           htons((uint16_t)vlan)};
    struct frame_head head = {.size = ETH_ALEN};

    wire_destination_mac(message, head.bytes);
    append(&head, bridge->mac, ETH_ALEN);
    if (bridge->vlan_aware)
        tag.protocol = htons(bridge->vlan_protocol);
    if (bridge->vlan_aware ? !vlan_set_has(&port->untagged, vlan) : vlan != 0)
        append(&head, &tag, sizeof(tag));
    return head;
}

/* Takes the head by value, to finish it with the IP protocol. */
static void send_frame(struct transmitter *transmitter, const struct link_port *port,
                       struct frame_head head, struct ip_packet *packet)
{
    __be16 protocol = htons(packet->family == FAMILY_IPV4 ? ETH_P_IP : ETH_P_IPV6);
    struct sockaddr_ll to = {.sll_family = AF_PACKET, .sll_ifindex = port->ifindex};
    bool is_tunnel = links_bridge(transmitter->links)->is_tunnel;
    struct iovec parts[] = {{head.bytes, is_tunnel ? 0 : head.size + sizeof(protocol)},
                            {packet->bytes, packet->size}};
    struct msghdr frame = {.msg_name = &to,
                           .msg_namelen = sizeof(to),
                           .msg_iov = parts,
                           .msg_iovlen = ARRAY_SIZE(parts)};

    append(&head, &protocol, sizeof(protocol));
    memcpy(&to.sll_protocol, head.bytes + 2 * ETH_ALEN, sizeof(to.sll_protocol));
    if (port->number == PORT_LOCAL)
        to.sll_protocol = htons(PROTOCOL_LOOP_BACK);
    /* VXLAN looks only IP up in its MDB, and goes by this field. The frame stays as it is. */
    if (port_set_has(&transmitter->skipping_mdb, port->number) && to.sll_protocol == protocol)
        to.sll_protocol = htons(ETH_P_802_EX1);
    if (packet->size > 0 && sendmsg(transmitter->links->kernel->packet_socket, &frame, 0) >= 0)
        return;
    /* A port that is just going away, or has nobody behind it, is no news. */
    if (packet->size == 0 || (errno != ENETDOWN && errno != ENXIO && errno != ENOBUFS))
        log_limited(&transmitter->log, LEVEL_WARNING, "%s: cannot send on %s: %s",
                    links_bridge(transmitter->links)->name, port->name,
                    strerror(packet->size ? errno : EMSGSIZE));
    transmitter->failed(transmitter->context, port->number);
}

void transmitter_skip_mdb(struct transmitter *transmitter, unsigned port, bool skips)
{
    port_set_put(&transmitter->skipping_mdb, port, skips);
}

void transmitter_repeat(struct transmitter *transmitter, unsigned port,
                        const struct ring_event *event, const uint8_t *bytes,
                        const struct message *message)
{
    struct frame_head head = {.size = ETH_ALEN};
    struct ip_packet packet;

    packet.family = message->family;
    packet.size = message->size;
    memcpy(packet.bytes, bytes, packet.size);
    wire_destination_mac(message, head.bytes);
    append(&head, event->sender, ETH_ALEN);
    send_frame(transmitter, links_port(transmitter->links, port), head, &packet);
}

static void send_on_port(struct transmitter *transmitter, const struct link_port *port,
                         unsigned vlan, const struct message *message, struct ip_packet *packet)
{
    const struct vlan_tags *tags = tags_of(transmitter, vlan);
    struct frame_head head = start_head(transmitter, port, vlan, message);

    send_frame(transmitter, port, head, packet);
    for (size_t i = 0; i < tags->inner_count; i++) {
        struct frame_head stacked = head;

        append(&stacked, &tags->inner[i], sizeof(tags->inner[i]));
        send_frame(transmitter, port, stacked, packet);
    }
}

void transmitter_send(struct transmitter *transmitter, unsigned vlan, const struct port_set *ports,
                      const struct message *message)
{
    const struct link_bridge *bridge = links_bridge(transmitter->links);
    const struct link_port *local = links_port(transmitter->links, PORT_LOCAL);
    struct message unspecified = *message;
    struct ip_packet packet;

    packet.family = message->family;
    packet.size = wire_encode(message, packet.bytes, sizeof(packet.bytes));
    port_set_for_each (number, ports) {
        const struct link_port *port = links_port(transmitter->links, number);

        if (port && port != local && port_carries_vlan(bridge, port, vlan))
            send_on_port(transmitter, port, vlan, message, &packet);
    }
    /* On a plain interface it comes back in as if by the wire, where a report would be a join. */
    if (bridge->is_tunnel || (local->kind == PORT_KIND_STACK && message->kind != MESSAGE_QUERY) ||
        !port_set_has(ports, PORT_LOCAL) || !port_carries_vlan(bridge, local, vlan))
        return;
    /* The local stack takes a packet from one of its own IPv4 addresses for a forgery. */
    if (message->family == FAMILY_IPV4)
        unspecified.source = addr_unspecified(FAMILY_IPV4);
    packet.size = wire_encode(&unspecified, packet.bytes, sizeof(packet.bytes));
    send_on_port(transmitter, local, vlan, &unspecified, &packet);
}
