// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "kernel/netlink.h"

#include <errno.h>
#include <string.h>

/* The kernel fills a dump's datagrams up to 32 KiB, but never splits a device's message, in which
 * the alternative names alone may take 64 KiB. */
#define DATAGRAM_BYTES (128 << 10)
/* The kernel doubles it: room for a few notifications from each of 1,000 ports. */
#define QUEUE_BYTES (4 << 20)

union datagram {
    struct nlmsghdr first;
    /* cppcheck-suppress unusedStructMember ; it gives the union its size */
    char bytes[DATAGRAM_BYTES];
};

void netlink_close(struct mnl_socket *socket)
{
    int error = errno;

    if (socket)
        mnl_socket_close(socket);
    errno = error;
}

static struct mnl_socket *open_bound(int bus, int flags)
{
    struct mnl_socket *socket = mnl_socket_open2(bus, SOCK_CLOEXEC | flags);

    if (socket && mnl_socket_bind(socket, 0, MNL_SOCKET_AUTOPID) < 0) {
        netlink_close(socket);
        return NULL;
    }
    return socket;
}

struct mnl_socket *netlink_open(int bus)
{
    struct mnl_socket *socket = open_bound(bus, 0);
    int on = 1;

    /* Makes the kernel honour a dump's filters. Callers check what they get in any case. */
    if (socket)
        mnl_socket_setsockopt(socket, NETLINK_GET_STRICT_CHK, &on, sizeof(on));
    return socket;
}

struct mnl_socket *netlink_subscribe(int bus, const int *groups, size_t count)
{
    struct mnl_socket *socket = open_bound(bus, SOCK_NONBLOCK);
    int size = QUEUE_BYTES;

    if (!socket)
        return NULL;
    if (setsockopt(mnl_socket_get_fd(socket), SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof(size)) < 0)
        setsockopt(mnl_socket_get_fd(socket), SOL_SOCKET, SO_RCVBUF, &size, sizeof(size));
    for (size_t i = 0; i < count; i++) {
        int group = groups[i];

        if (mnl_socket_setsockopt(socket, NETLINK_ADD_MEMBERSHIP, &group, sizeof(group)) < 0) {
            netlink_close(socket);
            return NULL;
        }
    }
    return socket;
}

void *netlink_begin(struct netlink_request *request, uint16_t type, uint16_t flags,
                    size_t family_header_size)
{
    struct nlmsghdr *header;

    memset(request, 0, sizeof(*request));
    header = mnl_nlmsg_put_header(request);
    header->nlmsg_type = type;
    header->nlmsg_flags = NLM_F_REQUEST | flags;
    if ((flags & NLM_F_DUMP) != NLM_F_DUMP)
        header->nlmsg_flags |= NLM_F_ACK;
    return mnl_nlmsg_put_extra_header(header, family_header_size);
}

static int receive(struct mnl_socket *socket, union datagram *datagram)
{
    ssize_t length;

    do
        length = mnl_socket_recvfrom(socket, datagram->bytes, sizeof(datagram->bytes));
    while (length < 0 && errno == EINTR);
    return length < 0 ? -errno : (int)length;
}

static void discard_queue(struct mnl_socket *socket)
{
    /* Bounded, since a flood of notifications could refill the queue for ever. */
    for (unsigned i = 0; i < QUEUE_BYTES / 64; i++) {
        char byte;

        if (recv(mnl_socket_get_fd(socket), &byte, 1, MSG_DONTWAIT) < 0 && errno != ENOBUFS)
            return;
    }
}

/* NLMSG_DONE and NLMSG_ERROR both begin with 0 or a negative errno. */
static int final_status(const struct nlmsghdr *message)
{
    int status = 0;

    if (mnl_nlmsg_get_payload_len(message) >= sizeof(status))
        memcpy(&status, mnl_nlmsg_get_payload(message), sizeof(status));
    return status < 0 ? status : 0;
}

/* mnl_cb_run would abandon an interrupted dump halfway, and overlooks an error in NLMSG_DONE. */
int netlink_ask(struct mnl_socket *socket, struct netlink_request *request,
                netlink_message_fn *each, void *context)
{
    union datagram datagram;
    bool interrupted = false;

    if (mnl_socket_sendto(socket, request, request->header.nlmsg_len) < 0)
        return -errno;
    for (;;) {
        int left = receive(socket, &datagram);

        if (left < 0) {
            discard_queue(socket);
            return left;
        }
        for (const struct nlmsghdr *message = &datagram.first; mnl_nlmsg_ok(message, left);
             message = mnl_nlmsg_next(message, &left)) {
            interrupted = interrupted || (message->nlmsg_flags & NLM_F_DUMP_INTR);
            if (message->nlmsg_type == NLMSG_DONE || message->nlmsg_type == NLMSG_ERROR) {
                int status = final_status(message);

                return status == 0 && interrupted ? -EINTR : status;
            }
            if (each)
                each(message, context);
        }
    }
}

int netlink_take(struct mnl_socket *socket, netlink_message_fn *each, void *context)
{
    union datagram datagram;
    int left = receive(socket, &datagram);

    if (left < 0) {
        if (left != -EAGAIN)
            discard_queue(socket);
        return left;
    }
    for (const struct nlmsghdr *message = &datagram.first; mnl_nlmsg_ok(message, left);
         message = mnl_nlmsg_next(message, &left))
        each(message, context);
    return 0;
}

struct attribute_table {
    const struct nlattr **slots;
    unsigned max;
};

static int file_attribute(const struct nlattr *attribute, void *context)
{
    struct attribute_table *table = context;

    if (mnl_attr_get_type(attribute) <= table->max)
        table->slots[mnl_attr_get_type(attribute)] = attribute;
    return MNL_CB_OK;
}

static struct attribute_table empty_table(const struct nlattr **slots, unsigned max)
{
    for (unsigned i = 0; i <= max; i++)
        slots[i] = NULL;
    return (struct attribute_table){slots, max};
}

const void *netlink_parse(const struct nlmsghdr *message, size_t family_header_size,
                          const struct nlattr **table, unsigned max)
{
    struct attribute_table filling = empty_table(table, max);

    if (mnl_nlmsg_get_payload_len(message) < family_header_size)
        return NULL;
    mnl_attr_parse(message, (unsigned)family_header_size, file_attribute, &filling);
    return mnl_nlmsg_get_payload(message);
}

void netlink_parse_nest(const struct nlattr *nest, const struct nlattr **table, unsigned max)
{
    struct attribute_table filling = empty_table(table, max);

    if (nest)
        mnl_attr_parse_nested(nest, file_attribute, &filling);
}

void netlink_parse_after(const struct nlattr *attribute, size_t size, const struct nlattr **table,
                         unsigned max)
{
    struct attribute_table filling = empty_table(table, max);
    size_t length = mnl_attr_get_payload_len(attribute),
           start = (size + MNL_ALIGNTO - 1) / MNL_ALIGNTO * MNL_ALIGNTO;

    if (length > start)
        mnl_attr_parse_payload((const char *)mnl_attr_get_payload(attribute) + start,
                               length - start, file_attribute, &filling);
}

uint64_t netlink_number(const struct nlattr *attribute)
{
    switch (attribute ? mnl_attr_get_payload_len(attribute) : 0) {
    case sizeof(uint8_t):
        return mnl_attr_get_u8(attribute);
    case sizeof(uint16_t):
        return mnl_attr_get_u16(attribute);
    case sizeof(uint32_t):
        return mnl_attr_get_u32(attribute);
    case sizeof(uint64_t):
        return mnl_attr_get_u64(attribute);
    default:
        return 0;
    }
}

void netlink_text(const struct nlattr *attribute, char *text, size_t size)
{
    memset(text, 0, size);
    if (attribute) {
        size_t length = strnlen(mnl_attr_get_str(attribute), mnl_attr_get_payload_len(attribute));

        memcpy(text, mnl_attr_get_str(attribute), length < size ? length : size - 1);
    }
}

bool netlink_bytes(const struct nlattr *attribute, void *bytes, size_t size)
{
    if (!attribute || mnl_attr_get_payload_len(attribute) < size)
        return false;
    memcpy(bytes, mnl_attr_get_payload(attribute), size);
    return true;
}
