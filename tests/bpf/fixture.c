// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "fixture.h"

#include <fcntl.h>
#include <net/if.h>
#include <netinet/in.h>
#include <poll.h>
#include <sched.h>
#include <sys/ioctl.h>

#include <bpf/bpf.h>
#include <linux/if_tun.h>

#define PATIENCE_MSEC 10000

static struct fixture the_fixture;

static void add_tap(struct fixture *fixture, unsigned port)
{
    AUTO_CLOSE int control = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    struct ifreq request = {.ifr_flags = IFF_TAP | IFF_NO_PI};

    fixture->taps[port] = open("/dev/net/tun", O_RDWR | O_CLOEXEC);
    must(ioctl(fixture->taps[port], TUNSETIFF, &request) == 0, "making a tap");
    request.ifr_flags = IFF_UP;
    must(ioctl(control, SIOCSIFFLAGS, &request) == 0, "bringing a tap up");
    fixture->ifindexes[port] = if_nametoindex(request.ifr_name);
}

static void attach_ingress(const struct fixture *fixture)
{
    LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = (int)fixture->ifindexes[FIRST_TAP_PORT],
                .attach_point = BPF_TC_INGRESS);
    LIBBPF_OPTS(bpf_tc_opts, filter,
                .prog_fd = bpf_program__fd(fixture->programs.skeleton->progs.mcsnoop_ingress));

    must(bpf_tc_hook_create(&hook) == 0 && bpf_tc_attach(&hook, &filter) == 0,
         "attaching to a tap");
}

int fixture_setup(void **state)
{
    struct fixture *fixture = &the_fixture;

    fixture->family = family_under_test(state);
    programs_reset(&fixture->programs);
    for (unsigned port = FIRST_TAP_PORT; port <= LAST_TAP_PORT; port++) {
        programs_add_port(&fixture->programs, port, fixture->ifindexes[port]);
        while (fixture_left_by(fixture, port, false))
            continue;
    }
    *state = fixture;
    return 0;
}

void fixture_wrap(struct fixture *fixture)
{
    craft_finish(&fixture->packet);
    frame_wrap(&fixture->frame, fixture->packet.bytes, fixture->packet.size);
}

void fixture_make_join(struct fixture *fixture)
{
    craft_begin(&fixture->packet, fixture->family);
    craft_set_destination(&fixture->packet, craft_group(fixture->family, 1));
    craft_older(&fixture->packet, IGMP_TYPE_V2_REPORT, MLD_TYPE_V1_REPORT, 0,
                craft_group(fixture->family, 1));
    fixture_wrap(fixture);
}

void fixture_make_query(struct fixture *fixture)
{
    craft_begin(&fixture->packet, fixture->family);
    craft_set_destination(&fixture->packet, craft_group(fixture->family, 1));
    craft_query(&fixture->packet, 10, craft_group(fixture->family, 1), 2, 125, 0);
    fixture_wrap(fixture);
}

void fixture_make_data(struct fixture *fixture, unsigned source, unsigned group)
{
    craft_begin_bare(&fixture->packet, fixture->family, IPPROTO_UDP);
    craft_set_source(&fixture->packet, craft_source(fixture->family, source));
    craft_set_destination(&fixture->packet, craft_group(fixture->family, group));
    craft_bytes(&fixture->packet, 40, NULL);
    fixture_wrap(fixture);
}

static ipv6_number as_number(const struct addr *address)
{
    ipv6_number number = 0;

    for (size_t i = 0; i < sizeof(address->bytes); i++)
        number = number << 8 | address->bytes[i];
    return number;
}

void fixture_set_flow(struct fixture *fixture, unsigned vlan, unsigned bank, unsigned source,
                      unsigned group, uint64_t ports)
{
    const struct mcsnoop_bpf *skeleton = fixture->programs.skeleton;
    bool ipv4 = fixture->family == FAMILY_IPV4;
    struct addr from =
        source ? craft_source(fixture->family, source) : addr_unspecified(fixture->family);
    struct addr to = craft_group(fixture->family, group);
    struct flow_key key = {.vlan = (__u16)vlan, .bank = (__u16)bank};
    struct flow6_key key6 = {as_number(&from), as_number(&to), key.vlan, key.bank, 0};
    struct flow_entry entry = {.has_sources = true, .ports = {ports}};

    memcpy(key.source, addr_wire(&from), sizeof(key.source));
    memcpy(key.group, addr_wire(&to), sizeof(key.group));
    assert_int_equal(
        bpf_map_update_elem(bpf_map__fd(ipv4 ? skeleton->maps.flows : skeleton->maps.flows6),
                            ipv4 ? (void *)&key : &key6, &entry, BPF_ANY),
        0);
}

void fixture_add_rule(struct fixture *fixture, unsigned node, struct addr address,
                      unsigned host_bits, struct rule_entry entry)
{
    unsigned size = (unsigned)family_addr_size(fixture->family);
    struct rule_key key = {.prefix_length = RULE_NODE_BITS + 8 * size - host_bits, .node = node};

    memcpy(key.address, addr_wire(&address), size);
    assert_int_equal(bpf_map_update_elem(bpf_map__fd(fixture->programs.skeleton->maps.rules), &key,
                                         &entry, BPF_ANY),
                     0);
}

struct domain_entry *fixture_domain(struct fixture *fixture, unsigned vlan)
{
    return &fixture->programs.vlans[vlan].families[fixture->family];
}

struct port_entry *fixture_port(struct fixture *fixture)
{
    return &fixture->programs.ports[TEST_PORT];
}

enum discard fixture_verdict(struct fixture *fixture, enum program program)
{
    int action = programs_run(&fixture->programs, program, &fixture->frame);
    enum discard reason = programs_take_discard(&fixture->programs, TEST_PORT);
    bool passed =
        reason == DISCARD_NONE || reason == DISCARD_TOO_LONG || reason == DISCARD_RING_FULL;

    if (program == PROGRAM_XDP)
        assert_int_equal(action, passed ? XDP_PASS : XDP_DROP);
    else /* TC_ACT_OK would hide the packet from the filters behind ours */
        assert_int_equal(action, passed ? TC_ACT_UNSPEC : TC_ACT_SHOT);
    return reason;
}

void fixture_inject(struct fixture *fixture)
{
    assert_int_equal(
        write(fixture->taps[FIRST_TAP_PORT], fixture->frame.bytes, fixture->frame.size),
        fixture->frame.size);
}

bool fixture_left_by(struct fixture *fixture, unsigned port, bool expected)
{
    struct pollfd tap = {.fd = fixture->taps[port], .events = POLLIN};
    struct frame copy;

    /* The namespace's own stack talks on the taps too. */
    while (poll(&tap, 1, expected ? PATIENCE_MSEC : 0) == 1) {
        ssize_t size = read(tap.fd, copy.bytes, sizeof(copy.bytes));

        assert_true(size > 0);
        if ((size_t)size == fixture->frame.size &&
            memcmp(copy.bytes, fixture->frame.bytes, fixture->frame.size) == 0)
            return true;
    }
    return false;
}

/* The namespace, and all in it, ends with the process. */
int main(void)
{
    cpu_set_t here;

    /* Each CPU has its own verdict cache. */
    CPU_ZERO(&here);
    CPU_SET((size_t)sched_getcpu(), &here);
    must(sched_setaffinity(0, sizeof(here), &here) == 0, "staying on one CPU");
    programs_load(&the_fixture.programs);
    for (unsigned port = FIRST_TAP_PORT; port <= LAST_TAP_PORT; port++)
        add_tap(&the_fixture, port);
    attach_ingress(&the_fixture);

    int failed = run_parser_tests();

    failed += run_verdict_tests();
    failed += run_fast_path_tests();
    failed += run_verdict_cache_tests();
    failed += run_writer_tests();
    failed += run_mark_tests();
    failed += run_traffic_tests();
    failed += run_race_tests();
    return failed > 0;
}
