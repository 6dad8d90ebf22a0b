// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* MRP, which neither kernel of the other suites has. A real bridge is followed, and its messages
 * are altered on their way in: an instance appears, and a port is blocked with no notification. */
#include <sched.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>
#include <linux/if_bridge.h>
#include <linux/rtnetlink.h>

#include "kernel/model.h"

#define BRIDGE_IFINDEX 40

static struct {
    int ring_on; /* the ifindex of the bridge that runs MRP, or 0 */
    bool blocked;
    unsigned topology_changes;
} kernel;

static void block_port(const struct nlattr *link_info)
{
    const struct nlattr *info[IFLA_INFO_MAX + 1], *port[IFLA_BRPORT_MAX + 1];

    netlink_parse_nest(link_info, info, IFLA_INFO_MAX);
    netlink_parse_nest(info[IFLA_INFO_SLAVE_DATA], port, IFLA_BRPORT_MAX);
    if (port[IFLA_BRPORT_STATE])
        *(uint8_t *)mnl_attr_get_payload(port[IFLA_BRPORT_STATE]) = BR_STATE_BLOCKING;
}

/* As br_mrp_fill_info writes it. */
static void list_instance(struct nlmsghdr *message)
{
    struct nlattr *spec, *mrp, *info;

    message->nlmsg_len = NLMSG_LENGTH(sizeof(struct ifinfomsg));
    spec = mnl_attr_nest_start(message, IFLA_AF_SPEC);
    mrp = mnl_attr_nest_start(message, IFLA_BRIDGE_MRP);
    info = mnl_attr_nest_start(message, IFLA_BRIDGE_MRP_INFO);
    mnl_attr_put_u32(message, IFLA_BRIDGE_MRP_INFO_RING_ID, 1);
    mnl_attr_nest_end(message, info);
    mnl_attr_nest_end(message, mrp);
    mnl_attr_nest_end(message, spec);
}

/* Takes the place of libmnl's. The bridge is the first device in a dump, and has its own message
 * there only if MRP was asked for. */
ssize_t mnl_socket_recvfrom(const struct mnl_socket *nl, void *buf, size_t siz)
{
    ssize_t length = recv(mnl_socket_get_fd(nl), buf, siz, 0);
    const struct nlattr *table[IFLA_MAX + 1];
    struct nlmsghdr *message = buf;
    struct ifinfomsg *header = mnl_nlmsg_get_payload(message);

    if (length <= 0 || message->nlmsg_type != RTM_NEWLINK)
        return length;
    if (header->ifi_family == AF_BRIDGE && header->ifi_index == BRIDGE_IFINDEX && kernel.ring_on) {
        header->ifi_index = kernel.ring_on;
        list_instance(message);
        return message->nlmsg_len;
    }
    netlink_parse(message, sizeof(*header), table, IFLA_MAX);
    if (kernel.blocked)
        block_port(table[IFLA_LINKINFO]);
    return length;
}

static void on_topology_changed(UNUSED void *context)
{
    kernel.topology_changes++;
}

static void assert_polled(struct links *links, bool runs_mrp, bool forwarding)
{
    kernel_poll(links->kernel);
    assert_int_equal(links_bridge(links)->runs_mrp, runs_mrp);
    assert_int_equal(links_port_named(links, "ring")->forwarding, forwarding);
}

static struct links *open_bridge(void)
{
    static const struct links_callbacks callbacks = {.topology_changed = on_topology_changed};
    struct failure failure;
    struct links *links;

    if (unshare(CLONE_NEWNET) < 0) {
        print_message("skipped: making a network namespace needs root\n");
        skip();
    }
    /* NOLINTNEXTLINE(cert-env33-c): a fixed command */
    assert_int_equal(system("ip link add br0 index 40 up type bridge &&"
                            "ip link add ring index 41 up master br0 type vxlan id 1 dstport 4789"),
                     0);
    links = links_snapshot("br0", &failure);
    assert_non_null(links);
    links->callbacks = callbacks;
    return links;
}

static void test_the_ports_of_a_ring_are_polled(UNUSED void **state)
{
    struct links *links = open_bridge();

    kernel.ring_on = BRIDGE_IFINDEX + 10;
    assert_polled(links, false, true);
    kernel.ring_on = BRIDGE_IFINDEX;
    kernel.blocked = true;
    assert_polled(links, true, false);
    assert_int_equal(kernel.topology_changes, 0);
    kernel.blocked = false;
    assert_polled(links, true, true);
    assert_int_equal(kernel.topology_changes, 1);
    kernel.blocked = true;
    assert_polled(links, true, false);
    kernel.ring_on = 0;
    kernel.blocked = false;
    assert_polled(links, false, true);
    links_close(links);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(test_the_ports_of_a_ring_are_polled)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
