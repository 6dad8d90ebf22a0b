// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "daemon/transmit.h"

#include <arpa/inet.h>
#include <errno.h>
#include <net/ethernet.h>
#include <sys/socket.h>

#include <linux/if_packet.h>

#include "base/log.h"

#define INNER_TAG_MAX 32
#define VLAN_ID_BITS 0x0fff
#define SEND_BUFFER_BYTES (4 << 20)

struct vlan_tags {
    __be16 outer_protocol; /* 0 until one is seen */
    bool overflowed;
    uint8_t inner_count;
    struct vlan_tag inner[INNER_TAG_MAX];
};

struct transmitter {
    int fd;
    const struct links *links;
    struct datapath *datapath;
    struct log_limit log;
    struct vlan_tags tags[VLAN_COUNT];
    uint8_t packet[MESSAGE_MAX_BYTES];
};

struct transmitter *transmitter_open(const struct links *links, struct datapath *datapath,
                                     struct failure *failure)
{
    struct transmitter *transmitter = calloc(1, sizeof(*transmitter));
    /* Protocol 0: it receives nothing. */
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int buffer = SEND_BUFFER_BYTES;
    uint64_t cookie;
    socklen_t size = sizeof(cookie);

    if (!transmitter || fd < 0 || getsockopt(fd, SOL_SOCKET, SO_COOKIE, &cookie, &size) != 0) {
        failure_set(failure, errno == EPERM ? EX_NOPERM : EX_OSERR,
                    "cannot open a packet socket: %s; it needs CAP_NET_RAW and AF_PACKET",
                    strerror(errno));
        cleanup_close(&fd);
        free(transmitter);
        return NULL;
    }
    setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &buffer, sizeof(buffer));
    datapath_set_agent_cookie(datapath, cookie);
    transmitter->fd = fd;
    transmitter->links = links;
    transmitter->datapath = datapath;
    return transmitter;
}

void transmitter_close(struct transmitter *transmitter)
{
    if (transmitter)
        close(transmitter->fd);
    free(transmitter);
}

void transmitter_learn_tags(struct transmitter *transmitter, const struct ring_event *event)
{
    const struct link_bridge *bridge = links_bridge(transmitter->links);
    struct vlan_tags *tags = &transmitter->tags[event->vlan];
    /* A VLAN-aware bridge takes a tag of another protocol for part of the payload. */
    bool outer_counts =
        !bridge->vlan_aware || event->outer.protocol == htons(bridge->vlan_protocol);
    struct vlan_tag inner = outer_counts ? event->inner : event->outer;
    int inner_count = event->tag_count - outer_counts;

    if (event->tag_count > 0 && outer_counts)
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
    return !transmitter->tags[vlan].overflowed;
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
    const struct addr to = wire_destination(message);
    const uint8_t *last = to.bytes + 12;
    const uint8_t ipv4[ETH_ALEN] = {0x01, 0x00, 0x5e, last[1] & 0x7f, last[2], last[3]};
    const uint8_t ipv6[ETH_ALEN] = {0x33, 0x33, last[0], last[1], last[2], last[3]};
    struct vlan_tag tag = {transmitter->tags[vlan].outer_protocol ?: htons(ETH_P_8021Q),
                           htons((uint16_t)vlan)};
    struct frame_head head = {.size = 0};

    append(&head, message->family == FAMILY_IPV4 ? ipv4 : ipv6, ETH_ALEN);
    append(&head, bridge->mac, ETH_ALEN);
    if (bridge->vlan_aware)
        tag.protocol = htons(bridge->vlan_protocol);
    if (bridge->vlan_aware ? !vlan_set_has(&port->untagged, vlan) : vlan != 0)
        append(&head, &tag, sizeof(tag));
    return head;
}

/* Takes the head by value, to finish it with the IP protocol. */
static void send_frame(struct transmitter *transmitter, const struct link_port *port,
                       struct frame_head head, enum family family, size_t size)
{
    __be16 protocol = htons(family == FAMILY_IPV4 ? ETH_P_IP : ETH_P_IPV6);
    struct sockaddr_ll to = {.sll_family = AF_PACKET, .sll_ifindex = port->ifindex};
    struct iovec parts[] = {{head.bytes, head.size + sizeof(protocol)},
                            {transmitter->packet, size}};
    struct msghdr frame = {.msg_name = &to,
                           .msg_namelen = sizeof(to),
                           .msg_iov = parts,
                           .msg_iovlen = ARRAY_SIZE(parts)};

    append(&head, &protocol, sizeof(protocol));
    memcpy(&to.sll_protocol, head.bytes + 2 * ETH_ALEN, sizeof(to.sll_protocol));
    if (port->number == PORT_LOCAL && !links_bridge(transmitter->links)->is_bridge)
        to.sll_protocol = htons(PROTOCOL_TURN_ROUND);
    if (size > 0 && sendmsg(transmitter->fd, &frame, 0) >= 0)
        return;
    datapath_count_discard(transmitter->datapath, port->number, DISCARD_SEND_FAILED);
    /* A port that is just going away, or has nobody behind it, is no news. */
    if (size == 0 || (errno != ENETDOWN && errno != ENXIO && errno != ENOBUFS))
        log_limited(&transmitter->log, LEVEL_WARNING, "cannot send on %s: %s", port->name,
                    strerror(size ? errno : EMSGSIZE));
}

static void send_on_port(struct transmitter *transmitter, const struct link_port *port,
                         unsigned vlan, const struct message *message, size_t size)
{
    const struct vlan_tags *tags = &transmitter->tags[vlan];
    struct frame_head head = start_head(transmitter, port, vlan, message);

    send_frame(transmitter, port, head, message->family, size);
    for (size_t i = 0; i < tags->inner_count; i++) {
        struct frame_head stacked = head;

        append(&stacked, &tags->inner[i], sizeof(tags->inner[i]));
        send_frame(transmitter, port, stacked, message->family, size);
    }
}

void transmitter_send(struct transmitter *transmitter, unsigned vlan, const struct port_set *ports,
                      const struct message *message)
{
    const struct link_bridge *bridge = links_bridge(transmitter->links);
    const struct link_port *local = links_port(transmitter->links, PORT_LOCAL);
    size_t size = wire_encode(message, transmitter->packet, sizeof(transmitter->packet));
    struct message anonymous = *message;

    port_set_for_each (number, ports) {
        const struct link_port *port = links_port(transmitter->links, number);

        if (port && port != local && port_carries_vlan(bridge, port, vlan))
            send_on_port(transmitter, port, vlan, message, size);
    }
    /* On a plain interface it comes back in as if by the wire, where a report would be a join. */
    if ((!bridge->is_bridge && message->kind != MESSAGE_QUERY) ||
        !port_set_has(ports, PORT_LOCAL) || !port_carries_vlan(bridge, local, vlan))
        return;
    /* The local stack takes a packet from one of its own IPv4 addresses for a forgery. */
    if (message->family == FAMILY_IPV4)
        anonymous.source = addr_unspecified(FAMILY_IPV4);
    size = wire_encode(&anonymous, transmitter->packet, sizeof(transmitter->packet));
    send_on_port(transmitter, local, vlan, &anonymous, size);
}
