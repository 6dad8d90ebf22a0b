// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Many bridges on one kernel object, against the running kernel. Each test has a network namespace
 * of its own. */
#include <event2/event.h>
#include <sched.h>
#include <setjmp.h>
#include <stdarg.h>
#include <sys/socket.h>

#include <cmocka.h>
#include <linux/if_packet.h>

#include "kernel/model.h"

#define SERVED_MAX (2 * BRIDGES_PER_POLL + 1)

/* As the daemon does, it serves each device whose name matches as soon as it appears. */
static struct {
    struct event_base *base;
    struct kernel *kernel;
    struct links *served[SERVED_MAX];
    size_t count;
    char events[4096];
} host;

static void shell(const char *command)
{
    /* NOLINTNEXTLINE(cert-env33-c): fixed commands */
    assert_int_equal(system(command), 0);
}

static void record(const char *bridge, const char *what, const char *port)
{
    size_t used = strlen(host.events);

    snprintf(host.events + used, sizeof(host.events) - used, "%s%s%s ", bridge, what, port);
}

static void on_port(void *context, const struct link_port *before, const struct link_port *after)
{
    if (!before || !after)
        record(links_bridge(*(struct links **)context)->name, after ? "+" : "-",
               (after ?: before)->name);
}

static void on_gone(void *context)
{
    struct links **links = context;

    record(links_bridge(*links)->name, ":gone", "");
    links_close(*links);
    *links = NULL;
}

static struct links *serve(const char *name)
{
    static const struct links_callbacks callbacks = {.port_changed = on_port,
                                                     .bridge_gone = on_gone};
    struct links **slot = &host.served[host.count++];
    struct failure failure;

    assert_true(host.count <= SERVED_MAX);
    *slot = links_follow(host.kernel, name, &callbacks, slot, &failure);
    assert_non_null(*slot);
    return *slot;
}

static void on_candidate(UNUSED void *context, const struct candidate *candidate)
{
    record(candidate->name, candidate->is_bridge ? ":bridge" : ":plain", "");
    if (strncmp(candidate->name, "br", 2) == 0)
        serve(candidate->name);
}

static void expect(const char *command, const char *events)
{
    host.events[0] = '\0';
    shell(command);
    event_base_loop(host.base, EVLOOP_NONBLOCK);
    assert_string_equal(host.events, events);
}

/* br0 with the port a, and br1 with the port b. */
static void enter(void)
{
    struct failure failure;

    if (unshare(CLONE_NEWNET) < 0) {
        print_message("skipped: making a network namespace needs root\n");
        skip();
    }
    shell("ip -batch - <<END\n"
          "link add br0 index 10 type bridge\nlink add br1 index 11 type bridge\n"
          "link add dev a index 20 type veth peer name b index 21\n"
          "link set dev a master br0\nlink set dev b master br1\nEND");
    host.base = event_base_new();
    host.kernel = kernel_open(host.base, on_candidate, NULL, &failure);
    assert_non_null(host.kernel);
    expect("true", "");
    kernel_each_candidate(host.kernel, on_candidate, NULL);
    assert_string_equal(host.events, "br0:bridge br1:bridge ");
}

static int leave(UNUSED void **state)
{
    for (size_t i = 0; i < host.count; i++)
        links_close(host.served[i]);
    kernel_close(host.kernel);
    if (host.base)
        event_base_free(host.base);
    memset(&host, 0, sizeof(host));
    return 0;
}

static void test_a_device_is_announced_when_it_can_be_served(UNUSED void **state)
{
    enter();
    expect("ip link add other type bridge", "other:bridge ");
    expect("ip link set other mtu 1400", "");
    expect("ip link set other name br2", "br2:bridge ");
    expect("ip link add brief type bridge && ip link del brief", "");
    expect("ip link set dev a nomaster", "br0-a a:plain ");
    expect("ip link set dev a master br2", "br2+a ");
    expect("ip link del br2", "br2:gone a:plain ");
}

static void test_a_replaced_bridge_is_gone_before_it_is_new(UNUSED void **state)
{
    enter();
    expect(
        "ip link del br0 && ip link add br0 index 10 type bridge && ip link set dev a master br0",
        "br0:gone br0:bridge ");
    assert_non_null(links_port_named(host.served[2], "a"));
    expect("ip link del dev a", "br0-a br1-b ");
}

static void test_a_moving_port_leaves_before_it_arrives(UNUSED void **state)
{
    enter();
    /* The first command puts the new bridge ahead in the queue. */
    expect("ip link set br1 mtu 1400 && ip link set dev a master br1", "br0-a br1+a ");
    expect("ip link set dev a master br0", "br1-a br0+a ");
    expect("ip link set dev a master br1 && ip link set dev b master br0",
           "br0-a br1-b br0+b br1+a ");
}

static void test_a_new_bridge_takes_its_ports_from_models_that_are_behind(UNUSED void **state)
{
    enter();
    expect("ip link set dev b nomaster", "br1-b b:plain ");
    serve("b");
    host.events[0] = '\0';
    shell("ip link add x type bridge && ip link set dev a master x && ip link set dev b master x");
    serve("x");
    assert_string_equal(host.events, "br0-a b:gone ");
}

static void test_an_overrun_loses_no_bridge(UNUSED void **state)
{
    int tiny = 1;

    enter();
    setsockopt(mnl_socket_get_fd(host.kernel->notifications), SOL_SOCKET, SO_RCVBUF, &tiny,
               sizeof(tiny));
    expect("ip link add br2 type bridge && ip link set dev a master br1 && ip link del br0 &&"
           "ip link add br3 type bridge",
           "br0:gone br1+a br2:bridge br3:bridge ");
    assert_int_equal(links_overruns(host.served[1]), 1);
    assert_null(device_table_find(&host.kernel->devices, 10));
}

static size_t count_all_multicast(void)
{
    size_t count = 0;

    for (size_t i = 0; i < host.count; i++)
        count += links_bridge(host.served[i])->wants_everything;
    return count;
}

/* Which the kernel does not announce. */
static void make_all_multicast(int listener)
{
    for (size_t i = 0; i < host.count; i++) {
        struct packet_mreq everything = {.mr_ifindex = links_bridge(host.served[i])->ifindex,
                                         .mr_type = PACKET_MR_ALLMULTI};

        assert_int_equal(setsockopt(listener, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &everything,
                                    sizeof(everything)),
                         0);
    }
}

static void test_bridges_are_polled_in_turn_and_those_with_stp_always(UNUSED void **state)
{
    char command[200];
    int listener;

    enter();
    snprintf(command, sizeof(command),
             "(seq -f 'link add br%%g type bridge' 2 %d; echo link add brs type bridge stp_state 1)"
             "| ip -batch -",
             SERVED_MAX - 2);
    shell(command);
    while (host.count < SERVED_MAX)
        event_base_loop(host.base, EVLOOP_ONCE);
    event_base_loop(host.base, EVLOOP_NONBLOCK);
    listener = socket(AF_PACKET, SOCK_RAW, 0);
    make_all_multicast(listener);
    kernel_poll(host.kernel);
    assert_true(links_bridge(host.served[SERVED_MAX - 1])->wants_everything);
    assert_int_equal(count_all_multicast(), BRIDGES_PER_POLL + 1);
    kernel_poll(host.kernel);
    assert_int_equal(count_all_multicast(), SERVED_MAX);
    close(listener);
}

static void test_each_bridge_has_its_own_addresses_and_firewall(UNUSED void **state)
{
    struct failure failure;
    struct addr address;

    enter();
    expect("ip addr add 192.0.2.1/24 dev br1", "");
    assert_false(links_address(host.served[0], 0, FAMILY_IPV4, &address));
    assert_true(links_address(host.served[1], 0, FAMILY_IPV4, &address));
    if (access("/proc/sys/net/bridge", F_OK) < 0) {
        print_message("skipped the rest: br_netfilter is not loaded\n");
        skip();
    }
    assert_int_equal(kernel_open_privileged(host.kernel, &failure), 0);
    expect("echo 0 > /proc/sys/net/bridge/bridge-nf-call-iptables &&"
           "ip link set br1 up type bridge nf_call_iptables 1 &&"
           "nft 'add table ip t; add chain ip t c { type filter hook forward priority 0; }'",
           "");
    assert_null(links_firewall_obstacle(host.served[0]));
    assert_int_equal(links_firewall_stages(host.served[0]), 0);
    assert_int_equal(links_firewall_stages(host.served[1]), STAGE_FORWARD);
}

#define TEST(function) cmocka_unit_test_teardown(function, leave)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(test_a_device_is_announced_when_it_can_be_served),
        TEST(test_a_replaced_bridge_is_gone_before_it_is_new),
        TEST(test_a_moving_port_leaves_before_it_arrives),
        TEST(test_a_new_bridge_takes_its_ports_from_models_that_are_behind),
        TEST(test_an_overrun_loses_no_bridge),
        TEST(test_bridges_are_polled_in_turn_and_those_with_stp_always),
        TEST(test_each_bridge_has_its_own_addresses_and_firewall),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
