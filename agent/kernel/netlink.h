// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Requests, notifications and attribute tables on top of libmnl. */
#pragma once

#include <libmnl/libmnl.h>
#include <stdbool.h>
#include <stdint.h>

/* Must not start another request on the same socket. */
typedef void netlink_message_fn(const struct nlmsghdr *message, void *context);

struct netlink_request {
    struct nlmsghdr header;
    char payload[256];
};

/* Both return NULL and set errno on failure. */
struct mnl_socket *netlink_open(int bus);
struct mnl_socket *netlink_subscribe(int bus, const int *groups, size_t count);
void netlink_close(struct mnl_socket *socket);

/* Returns the zeroed family header. */
void *netlink_begin(struct netlink_request *request, uint16_t type, uint16_t flags,
                    size_t family_header_size);
/* Reads the answer to its end. Returns 0 or a negative errno: -EINTR for a dump that was delivered
 * whole, but whose table changed meanwhile. */
int netlink_ask(struct mnl_socket *socket, struct netlink_request *request,
                netlink_message_fn *each, void *context);
/* Reads one datagram of notifications. Returns 0, -EAGAIN, or another negative errno if some were
 * lost; the rest of the queue is then discarded. */
int netlink_take(struct mnl_socket *socket, netlink_message_fn *each, void *context);

/* Fills table[0..max] and returns the family header, or NULL if the message is too short. */
const void *netlink_parse(const struct nlmsghdr *message, size_t family_header_size,
                          const struct nlattr **table, unsigned max);
/* For an attribute that holds a structure of `size` bytes, and further attributes after it. */
void netlink_parse_after(const struct nlattr *attribute, size_t size, const struct nlattr **table,
                         unsigned max);
/* In these three, a missing attribute (NULL) reads as empty or zero. */
void netlink_parse_nest(const struct nlattr *nest, const struct nlattr **table, unsigned max);
uint64_t netlink_number(const struct nlattr *attribute);
void netlink_text(const struct nlattr *attribute, char *text, size_t size);
/* False, copying nothing, if the attribute is missing or shorter than `size`. */
bool netlink_bytes(const struct nlattr *attribute, void *bytes, size_t size);
