// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The links model and the firewall watcher against the running kernel. Each test has a network
 * namespace of its own, which ends with it. Changes come from iproute2 and nft. */
#include <errno.h>
#include <event2/event.h>
#include <sched.h>
#include <setjmp.h>
#include <stdarg.h>
#include <sys/socket.h>

#include <cmocka.h>
#include <linux/if_packet.h>

#include "base/clock.h"
#include "kernel/model.h"
#include "kernel/snooping.h"

#define DEADLINE_MS 30000

struct world {
    struct event_base *base;
    struct kernel *kernel;
    struct links *links;
    char events[4096];
    unsigned firewall_changes;
    unsigned own_filter_changes;
};

static void shell(const char *command)
{
    assert_int_equal(system(command), 0);
}

static void record(struct world *world, const char *what, const char *name)
{
    size_t used = strlen(world->events);

    snprintf(world->events + used, sizeof(world->events) - used, "%s%s ", what, name);
}

static void on_port(void *context, const struct link_port *before, const struct link_port *after)
{
    struct world *world = context;
    const struct link_port *port = after ? after : before;

    assert_ptr_equal(links_port(world->links, port->number), after);
    if (!before || !after)
        record(world, after ? "+" : "-", port->name);
    else if (before->forwarding != after->forwarding)
        record(world, after->forwarding ? "up:" : "down:", port->name);
    else
        record(world, "~", port->name);
}

static void on_bridge(void *context, const struct link_bridge *before)
{
    struct world *world = context;

    if (links_bridge(world->links)->snooping && !before->snooping) {
        record(world, "snooping", "");
        assert_int_equal(links_set_snooping(world->links, false), 0);
    }
}

static void on_topology(void *context)
{
    record(context, "topology", "");
}

static void on_gone(void *context)
{
    record(context, "gone", "");
}

static void on_filters(void *context, unsigned number)
{
    struct world *world = context;
    const struct link_port *port = links_port(world->links, number);
    struct filter_counts counts;

    assert_int_equal(links_count_filters(world->links, port->ifindex, &counts), 0);
    /* Some kernels change a bridge's offloads whenever a port comes. */
    if (number == PORT_LOCAL)
        world->own_filter_changes++;
    else
        record(world, "tc:", port->name);
}

static void on_firewall(void *context)
{
    ((struct world *)context)->firewall_changes++;
}

static void turn(struct world *world)
{
    event_base_loop(world->base, EVLOOP_NONBLOCK);
}

/* The kernel reports carrier from a work queue, a moment after the command has returned. */
#define await(world, condition)                                        \
    for (msec_t deadline = clock_now() + DEADLINE_MS; !(condition);) { \
        assert_true(clock_now() < deadline);                           \
        usleep(2000);                                                  \
        turn(world);                                                   \
    }

static void change(struct world *world, const char *command)
{
    world->events[0] = '\0';
    world->own_filter_changes = 0;
    shell(command);
    turn(world);
}

static void watch(struct world *world, const char *name)
{
    static const struct links_callbacks callbacks = {
        .port_changed = on_port,
        .bridge_changed = on_bridge,
        .topology_changed = on_topology,
        .bridge_gone = on_gone,
        .filters_changed = on_filters,
        .firewall_changed = on_firewall,
    };
    struct failure failure;

    links_close(world->links);
    world->links = links_follow(world->kernel, name, &callbacks, world, &failure);
    assert_non_null(world->links);
}

static const struct link_port *port_named(const struct world *world, const char *name)
{
    const struct link_port *port = links_port_named(world->links, name);

    assert_non_null(port);
    return port;
}

/* br0 with the ports a and b, whose peers are a0 and b0. */
static struct world *enter(void **state)
{
    struct world *world = *state;
    struct failure failure;

    if (unshare(CLONE_NEWNET) < 0) {
        print_message("skipped: making a network namespace needs root\n");
        skip();
    }
    shell("ip -batch - <<END\n"
          "link add br0 address 02:00:00:00:00:01 up type bridge mcast_snooping 0\n"
          "link add dev a index 50 up master br0 type veth peer name a0\n"
          "link add dev b up master br0 type veth peer name b0\n"
          "link set a0 up\nlink set b0 up\nEND");
    world->kernel = kernel_open(world->base, NULL, NULL, &failure);
    assert_non_null(world->kernel);
    watch(world, "br0");
    await(world, port_named(world, "a")->forwarding && port_named(world, "b")->forwarding);
    return world;
}

static int set_up(void **state)
{
    struct world *world = calloc(1, sizeof(*world));

    assert_non_null(world);
    world->base = event_base_new();
    *state = world;
    return 0;
}

static int tear_down(void **state)
{
    struct world *world = *state;

    links_close(world->links);
    kernel_close(world->kernel);
    event_base_free(world->base);
    free(world);
    return 0;
}

static void test_ports_come_change_and_go(void **state)
{
    struct world *world = enter(state);

    change(world, "ip link add dev c master br0 type veth peer name c0");
    assert_string_equal(world->events, "+c ");
    assert_string_equal(port_named(world, "c")->link_type, "veth");
    change(world, "ip link set dev c name d mtu 1400");
    assert_int_equal(port_named(world, "d")->mtu, 1400);
    change(world,
           "ip link set dev a type bridge_slave isolated on hairpin on learning off proxy_arp on");
    assert_string_equal(world->events, "~a ");
    assert_true(port_named(world, "a")->isolated && port_named(world, "a")->hairpin);
    assert_false(port_named(world, "a")->learning || port_named(world, "a")->floods_multicast);
    change(world, "bridge link set dev b state 0");
    assert_string_equal(world->events, "down:b ");
    change(world, "ip link set dev b nomaster");
    assert_string_equal(world->events, "-b ");
    change(world, "ip link del br0");
    assert_string_equal(world->events, "gone ");
}

static void test_reuse_is_leaving_then_new(void **state)
{
    struct world *world = enter(state);

    change(world,
           "ip link del dev a && ip link add dev a index 50 master br0 type veth peer name a0");
    assert_string_equal(world->events, "-a +a ");
    change(world, "ip link del dev a && ip link add dev c master br0 type veth peer name c0");
    assert_string_equal(world->events, "-a +c ");
    assert_int_equal(port_named(world, "c")->number, 1);
}

static void test_a_brief_outage_is_reported(void **state)
{
    struct world *world = enter(state);

    change(world, "ip link set dev a down && ip link set dev a up");
    await(world, strcmp(world->events, "down:a up:a ") == 0);
}

static void test_an_overrun_reports_only_differences(void **state)
{
    struct world *world = enter(state);
    int tiny = 1;

    setsockopt(mnl_socket_get_fd(world->kernel->notifications), SOL_SOCKET, SO_RCVBUF, &tiny,
               sizeof(tiny));
    change(world, "ip link add dev x type veth peer name x0 && ip link set dev x master br0 && ip "
                  "link del dev a &&"
                  "ip link add dev a index 50 master br0 type veth peer name a0");
    assert_true(links_overruns(world->links) >= 1);
    assert_string_equal(world->events, "-a +a +x tc:a tc:b ");
    assert_int_not_equal(world->own_filter_changes, 0);
}

static void test_snooping_is_switched_off_from_the_callback(void **state)
{
    struct world *world = enter(state);

    for (unsigned i = 0; i < 2; i++) {
        change(world, "ip link set br0 type bridge mcast_snooping 1");
        assert_string_equal(world->events, "snooping ");
        shell("ip -d link show br0 | grep -q 'mcast_snooping 0'");
    }
}

static bool is_on_link(const struct world *world, const char *text)
{
    struct addr address;

    assert_int_equal(addr_parse(text, &address), 0);
    return links_is_on_link(world->links, 0, &address);
}

static void test_addresses(void **state)
{
    struct world *world = enter(state);
    struct addr address;

    assert_false(links_address(world->links, 0, FAMILY_IPV4, &address));
    assert_true(is_on_link(world, "203.0.113.1"));
    change(world, "ip addr add 198.51.100.1/24 dev a0 && ip addr add 192.0.2.1/24 dev br0 &&"
                  "ip addr add 192.0.2.2/24 dev br0");
    assert_true(links_address(world->links, 0, FAMILY_IPV4, &address));
    assert_string_equal(addr_text(&address).text, "192.0.2.1");
    assert_false(links_address(world->links, 10, FAMILY_IPV4, &address));
    assert_true(is_on_link(world, "192.0.2.77"));
    assert_false(is_on_link(world, "198.51.100.7"));
    change(world, "ip link set br0 address 02:00:00:00:00:09");
    assert_int_equal(links_bridge(world->links)->mac[5], 9);
}

static void test_polling_finds_unannounced_changes(void **state)
{
    struct world *world = enter(state);
    struct packet_mreq everything = {.mr_ifindex = links_bridge(world->links)->ifindex,
                                     .mr_type = PACKET_MR_ALLMULTI};
    AUTO_CLOSE int listener = socket(AF_PACKET, SOCK_RAW, 0);

    assert_false(links_bridge(world->links)->wants_everything);
    setsockopt(listener, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &everything, sizeof(everything));
    kernel_poll(world->kernel);
    assert_true(links_bridge(world->links)->wants_everything);

    /* Under STP, a port that reaches the forwarding state is a topology change. */
    change(world, "ip link set br0 type bridge stp_state 1 forward_delay 200 &&"
                  "ip link set dev a down && ip link set dev a up");
    await(world, strstr(world->events, "topology"));
    world->events[0] = '\0';
    kernel_poll(world->kernel);
    assert_string_equal(world->events, "");
}

static void test_filter_counts(void **state)
{
    struct world *world = enter(state);
    struct filter_counts counts;

    change(world,
           "tc qdisc add dev a clsact && tc filter add dev a egress bpf bytecode '1,6 0 0 0'");
    assert_string_equal(world->events, "tc:a ");
    assert_int_equal(links_count_filters(world->links, 50, &counts), 0);
    assert_true(counts.has_clsact && !counts.has_ingress_qdisc);
    assert_int_equal(counts.chains[TC_EGRESS].foreign, 1);
    assert_int_equal(counts.chains[TC_INGRESS].foreign + counts.chains[TC_INGRESS].own +
                         counts.chains[TC_EGRESS].own,
                     0);
    change(world, "true");
    assert_string_equal(world->events, "");

    change(world, "tc qdisc del dev a clsact");
    assert_int_equal(links_count_filters(world->links, 50, &counts), 0);
    assert_false(counts.has_clsact);
    change(world,
           "tc qdisc add dev a ingress && tc filter add dev a ingress bpf bytecode '1,6 0 0 0'");
    assert_int_equal(links_count_filters(world->links, 50, &counts), 0);
    assert_true(counts.has_ingress_qdisc);
    assert_int_equal(counts.chains[TC_INGRESS].foreign, 1);
    assert_int_equal(counts.chains[TC_EGRESS].foreign, 0);
}

static void test_plain_interface_and_refusals(void **state)
{
    struct world *world = enter(state);
    struct failure failure;

    assert_null(links_snapshot("a", &failure));
    assert_string_equal(failure.text, "a is a port of the bridge br0; run mcsnoop on br0");
    assert_null(links_snapshot("a-name-longer-than-any-interface", &failure));
    assert_int_equal(failure.exit_code, EX_UNAVAILABLE);

    watch(world, "a0");
    assert_int_equal(port_named(world, "a0")->number, PORT_WIRE);
    assert_int_equal(links_port(world->links, PORT_LOCAL)->ifindex, if_nametoindex("a0"));
    change(world, "ip link set a0 mtu 1300");
    assert_int_equal(port_named(world, "a0")->mtu, 1300);
    change(world, "ip link set a0 master br0");
    assert_string_equal(world->events, "gone ");
}

static void test_firewall(void **state)
{
    struct world *world = enter(state);
    struct failure failure;

    assert_int_equal(kernel_open_privileged(world->kernel, &failure), 0);
    change(world, "nft 'add table bridge t; add chain bridge t unhooked; add table ip t;"
                  "add chain ip t local { type filter hook input priority 0; }'");
    assert_null(links_firewall_obstacle(world->links));
    change(world, "nft 'add chain bridge t c { type filter hook forward priority 0; }'");
    assert_string_equal(links_firewall_obstacle(world->links),
                        "the nftables chain bridge t c sees bridged frames");
    assert_int_equal(links_firewall_stages(world->links), STAGE_FORWARD);
    change(world, "nft 'add chain bridge t d { type filter hook prerouting priority 0; }'");
    assert_int_equal(links_firewall_stages(world->links), STAGE_ENTRY | STAGE_FORWARD);
    change(world, "nft delete table bridge t");
    assert_int_equal(links_firewall_stages(world->links), 0);
    assert_null(links_firewall_obstacle(world->links));
    assert_int_equal(world->firewall_changes, 2);

    if (access("/proc/sys/net/bridge", F_OK) < 0) {
        print_message("skipped the rest: br_netfilter is not loaded\n");
        skip();
    }
    change(world, "nft 'add chain ip t c { type filter hook forward priority 0; }'");
    assert_non_null(links_firewall_obstacle(world->links));
    shell("echo 0 > /proc/sys/net/bridge/bridge-nf-call-iptables");
    kernel_poll(world->kernel);
    assert_null(links_firewall_obstacle(world->links));
    change(world, "ip link set br0 type bridge nf_call_iptables 1");
    assert_non_null(links_firewall_obstacle(world->links));
}

#define TEST(function) cmocka_unit_test_setup_teardown(function, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(test_ports_come_change_and_go),
        TEST(test_reuse_is_leaving_then_new),
        TEST(test_a_brief_outage_is_reported),
        TEST(test_an_overrun_reports_only_differences),
        TEST(test_snooping_is_switched_off_from_the_callback),
        TEST(test_addresses),
        TEST(test_polling_finds_unannounced_changes),
        TEST(test_filter_counts),
        TEST(test_plain_interface_and_refusals),
        TEST(test_firewall),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
