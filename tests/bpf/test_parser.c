// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The way of a message into the ring buffer, under both hooks. */
#include <bpf/bpf.h>

#include "fixture.h"

static const enum program parsers[] = {PROGRAM_XDP, PROGRAM_INGRESS};

static enum discard parse(struct fixture *fixture, enum program parser)
{
    fixture_port(fixture)->parse_in_tc = parser == PROGRAM_INGRESS;
    if (parser == PROGRAM_XDP || fixture->frame.size <= TC_RUN_MAX_BYTES)
        return fixture_verdict(fixture, parser);
    fixture->programs.ports[FIRST_TAP_PORT].parse_in_tc = true;
    fixture_inject(fixture);
    return programs_take_discard(&fixture->programs, FIRST_TAP_PORT);
}

static void assert_copied_whole(struct fixture *fixture, const struct crafted *packet)
{
    struct programs *programs = &fixture->programs;
    const uint8_t *field = packet->bytes + (packet->family == FAMILY_IPV4 ? 2 : 4);
    size_t length = field[0] * 256U + field[1] + (packet->family == FAMILY_IPV4 ? 0 : 40);

    assert_int_equal(programs_read_events(programs), 1);
    assert_int_equal(programs->event.length, length);
    assert_int_equal(programs->event_packet_size, length);
    assert_memory_equal(programs->event_packet, packet->bytes, length);
    assert_memory_equal(programs->event.sender, test_sender_mac, ETH_ALEN);
}

static void check_case(void *context, const char *name, const struct crafted *packet,
                       enum discard expected)
{
    struct fixture *fixture = context;

    if (packet->family != fixture->family)
        return;
    if (expected == DISCARD_UNKNOWN_TYPE) /* the agent counts those */
        expected = DISCARD_NONE;
    frame_wrap(&fixture->frame, packet->bytes, packet->size);
    for (size_t run = 0; run < 2 * ARRAY_SIZE(parsers); run++) {
        if (run == ARRAY_SIZE(parsers))
            frame_tag(&fixture->frame, ETH_P_8021Q, 10);

        enum discard reason = parse(fixture, parsers[run % ARRAY_SIZE(parsers)]);

        if (reason != expected)
            fail_msg("%s, run %zu: %s, not %s", name, run, fixture_reason_name(reason),
                     fixture_reason_name(expected));
        if (expected == DISCARD_NONE)
            assert_copied_whole(fixture, packet);
        assert_int_equal(programs_read_events(&fixture->programs), 0);
    }
}

static void each_packet_is_copied_whole_or_gets_its_reason(void **state)
{
    craft_each_case(check_case, *state);
}

static void a_version_that_contradicts_the_ethertype_is_a_bad_header(void **state)
{
    struct fixture *fixture = *state;

    fixture_make_join(fixture);
    fixture->frame.bytes[ETH_HLEN] ^= 0x20;
    for (size_t i = 0; i < ARRAY_SIZE(parsers); i++)
        assert_reason(parse(fixture, parsers[i]), DISCARD_BAD_IP_HEADER);
}

static void other_traffic_passes_unseen(void **state)
{
    struct fixture *fixture = *state;

    for (size_t i = 0; i < ARRAY_SIZE(parsers); i++) {
        fixture_make_data(fixture, 1, 1);
        assert_reason(parse(fixture, parsers[i]), DISCARD_NONE);
        fixture_make_join(fixture);
        fixture->frame.bytes[ETH_HLEN - 1]++; /* not IP */
        assert_reason(parse(fixture, parsers[i]), DISCARD_NONE);
        craft_set_destination(&fixture->packet, craft_host(fixture->family, 2));
        fixture_wrap(fixture);
        assert_reason(parse(fixture, parsers[i]), DISCARD_NONE);
    }
    fixture_make_join(fixture);
    fixture_port(fixture)->ifindex = 0; /* no longer a port */
    for (size_t i = 0; i < ARRAY_SIZE(parsers); i++)
        assert_reason(parse(fixture, parsers[i]), DISCARD_NONE);
    assert_int_equal(programs_read_events(&fixture->programs), 0);
}

static void tc_tells_the_vlan_of_what_xdp_copied(void **state)
{
    struct fixture *fixture = *state;
    struct programs *programs = &fixture->programs;

    fixture_make_join(fixture);
    frame_tag(&fixture->frame, ETH_P_8021Q, 0xe000 | 10);
    assert_int_equal(programs_run(programs, PROGRAM_XDP, &fixture->frame), XDP_PASS);
    assert_int_equal(programs_take_counters(programs, TEST_PORT).messages, 1);
    assert_copied_whole(fixture, &fixture->packet);

    struct ring_event copied = programs->event;

    assert_int_equal(copied.kind, RING_UNPLACED);
    assert_int_equal(copied.port, TEST_PORT);
    assert_reason(fixture_verdict(fixture, PROGRAM_INGRESS), DISCARD_NONE);
    assert_int_equal(programs_read_events(programs), 1);
    assert_int_equal(programs->event.kind, RING_PLACEMENT);
    assert_int_equal(programs->event.digest, copied.digest);
    assert_int_equal(programs->event.vlan, 10);
    assert_int_equal(programs->event_packet_size, 0);
}

/* Returns the number of events for a copy of the frame that the bridge hands to a port. */
static unsigned come_out(struct fixture *fixture, unsigned ingress_ifindex)
{
    struct __sk_buff context = {.ingress_ifindex = ingress_ifindex};
    LIBBPF_OPTS(bpf_test_run_opts, options, .data_in = fixture->frame.bytes,
                .data_size_in = (__u32)fixture->frame.size, .ctx_in = &context,
                .ctx_size_in = sizeof(context));

    assert_int_equal(
        bpf_prog_test_run_opts(bpf_program__fd(fixture->programs.skeleton->progs.mcsnoop_egress),
                               &options),
        0);
    return programs_read_events(&fixture->programs);
}

static void a_message_that_comes_out_is_confirmed(void **state)
{
    struct fixture *fixture = *state;
    struct programs *programs = &fixture->programs;
    unsigned from = fixture_port(fixture)->ifindex, events = 0;

    fixture_make_join(fixture);
    assert_reason(parse(fixture, PROGRAM_INGRESS), DISCARD_NONE);
    assert_int_equal(programs_read_events(programs), 1);

    struct ring_event entered = programs->event;

    assert_int_equal(entered.passage, PASSAGE_MULTICAST);
    assert_int_equal(come_out(fixture, 0), 0); /* the machine's own */
    assert_int_equal(come_out(fixture, from), 1);
    assert_int_equal(programs->event.kind, RING_CONFIRMATION);
    assert_int_equal(programs->event.port, TEST_PORT);
    assert_int_equal(programs->event.digest, entered.digest);
    assert_int_equal(programs->event_packet_size, 0);
    /* Further copies add none, unless this process is held up between them. */
    for (unsigned i = 0; i < 100; i++)
        events += come_out(fixture, from);
    assert_in_range(events, 0, 50);
}

static void with_the_parser_in_tc_xdp_keeps_out(void **state)
{
    struct fixture *fixture = *state;

    fixture_make_join(fixture);
    assert_reason(parse(fixture, PROGRAM_INGRESS), DISCARD_NONE);
    assert_reason(fixture_verdict(fixture, PROGRAM_XDP), DISCARD_NONE);
    assert_int_equal(programs_read_events(&fixture->programs), 1);
    assert_int_equal(fixture->programs.event.kind, RING_MESSAGE);
}

static void the_outer_tag_or_the_pvid_names_the_vlan(void **state)
{
    static const struct {
        bool aware;
        uint16_t protocol, control, vlan;
    } rows[] = {
        {false, ETH_P_8021Q, 10, 10},    {false, ETH_P_8021AD, 20, 20},
        {false, ETH_P_8021Q, 0xa000, 0}, {true, ETH_P_8021Q, 10, 10},
        {true, ETH_P_8021AD, 20, 7},     {true, ETH_P_8021Q, 0xa000, 7},
    };
    struct fixture *fixture = *state;
    struct programs *programs = &fixture->programs;

    programs->ports[FIRST_TAP_PORT].parse_in_tc = true;
    programs->ports[FIRST_TAP_PORT].pvid = fixture_port(fixture)->pvid = 7;
    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        programs->state->vlan_aware = rows[i].aware;
        fixture_make_join(fixture);
        if (rows[i].protocol == ETH_P_8021AD)
            frame_tag(&fixture->frame, ETH_P_8021Q, 33);
        frame_tag(&fixture->frame, rows[i].protocol, rows[i].control);
        assert_reason(parse(fixture, PROGRAM_INGRESS), DISCARD_NONE);
        assert_copied_whole(fixture, &fixture->packet);
        assert_int_equal(programs->event.vlan, rows[i].vlan);

        fixture_inject(fixture); /* the kernel takes the outer tag out of the frame */
        assert_copied_whole(fixture, &fixture->packet);
        assert_int_equal(programs->event.vlan, rows[i].vlan);
    }
}

static void a_port_that_is_never_a_router_may_report_but_not_query(void **state)
{
    struct fixture *fixture = *state;

    fixture_port(fixture)->drop_queries = true;
    for (size_t i = 0; i < ARRAY_SIZE(parsers); i++) {
        fixture_make_query(fixture);
        assert_reason(parse(fixture, parsers[i]), DISCARD_QUERY_FORBIDDEN);
        fixture_make_join(fixture);
        assert_reason(parse(fixture, parsers[i]), DISCARD_NONE);
        assert_copied_whole(fixture, &fixture->packet);
    }
}

/* Sends the frame until it is discarded, and returns how often it got through. */
static unsigned send_until(struct fixture *fixture, enum program parser, enum discard expected)
{
    enum discard reason = DISCARD_NONE;
    unsigned sent = 0;

    for (; reason == DISCARD_NONE && sent < 2000; sent++)
        reason = parse(fixture, parser);
    assert_reason(reason, expected);
    return sent - 1;
}

static void reports_over_the_rate_are_dropped_and_spare_the_querier(void **state)
{
    struct fixture *fixture = *state;
    struct port_entry *port = fixture_port(fixture);

    port->message_cost = NSEC_PER_SECOND / 2;
    for (size_t i = 0; i < ARRAY_SIZE(parsers); i++) {
        memset(port->rate_debt_until, 0, sizeof(port->rate_debt_until));
        fixture_make_join(fixture);

        unsigned passed = send_until(fixture, parsers[i], DISCARD_RATE_LIMIT);

        assert_true(passed >= 10); /* five seconds' worth */
        assert_int_equal(programs_read_events(&fixture->programs), passed);
        fixture_make_query(fixture);
        assert_reason(parse(fixture, parsers[i]), DISCARD_NONE);
        assert_copied_whole(fixture, &fixture->packet);

        port->rate_debt_until[BUDGET_HOSTS] -= NSEC_PER_SECOND; /* as if a second had passed */
        fixture_make_join(fixture);
        assert_reason(parse(fixture, parsers[i]), DISCARD_NONE);
        assert_copied_whole(fixture, &fixture->packet);
    }
}

static void a_storm_that_fills_the_ring_is_counted_and_leaves_room_for_other_ports(void **state)
{
    struct fixture *fixture = *state;
    struct programs *programs = &fixture->programs;

    fixture_make_join(fixture);
    craft_bytes(&fixture->packet, 9000 - fixture->packet.size, NULL);
    fixture_wrap(fixture);

    unsigned passed = send_until(fixture, PROGRAM_XDP, DISCARD_RING_FULL);

    /* One host's answer to a query, with 4,000 IPv6 groups of 32 sources, is 2.2 MB. */
    assert_true(passed * 9000 > 3000000);
    assert_int_equal(programs->state->ring_losses, 1);
    assert_int_equal(fixture_port(fixture)->ring_losses, 1);
    programs->ports[FIRST_TAP_PORT].parse_in_tc = true;
    fixture_make_join(fixture);
    fixture_inject(fixture);
    assert_int_equal(programs_read_events(programs), passed + 1);
    assert_int_equal(programs->event.port, FIRST_TAP_PORT);
}

static void a_bridge_at_its_limit_leaves_the_rest_of_the_ring_to_others(void **state)
{
    struct fixture *fixture = *state;
    struct bridge_state *bridge = fixture->programs.state;
    unsigned passed = 0;

    fixture_make_join(fixture);
    craft_bytes(&fixture->packet, 9000 - fixture->packet.size, NULL);
    fixture_wrap(fixture);
    /* As if each message came from another port. */
    for (; fixture_verdict(fixture, PROGRAM_XDP) == DISCARD_NONE; passed++)
        fixture_port(fixture)->ring_debt_until[BUDGET_HOSTS] = 0;
    assert_in_range(passed * 9000, RING_BYTES / 4 * 3, RING_BYTES / 10 * 9);

    /* The same ring, as a bridge finds it that has nothing in it. */
    int backlog = bridge->ring_backlog;

    bridge->ring_backlog = 0;
    for (unsigned i = 0; i < 20; i++)
        assert_reason(fixture_verdict(fixture, PROGRAM_XDP), DISCARD_NONE);
    bridge->ring_backlog += backlog;
    programs_read_events(&fixture->programs);
    assert_int_equal(bridge->ring_backlog, 0);
}

int run_parser_tests(void)
{
    const struct CMUnitTest tests[] = {
        BPF_TEST(each_packet_is_copied_whole_or_gets_its_reason),
        BPF_TEST(a_version_that_contradicts_the_ethertype_is_a_bad_header),
        BPF_TEST(other_traffic_passes_unseen),
        BPF_TEST(tc_tells_the_vlan_of_what_xdp_copied),
        BPF_TEST(a_message_that_comes_out_is_confirmed),
        BPF_TEST(with_the_parser_in_tc_xdp_keeps_out),
        BPF_TEST(the_outer_tag_or_the_pvid_names_the_vlan),
        BPF_TEST(a_port_that_is_never_a_router_may_report_but_not_query),
        BPF_TEST(reports_over_the_rate_are_dropped_and_spare_the_querier),
        BPF_TEST(a_bridge_at_its_limit_leaves_the_rest_of_the_ring_to_others),
        BPF_TEST(a_storm_that_fills_the_ring_is_counted_and_leaves_room_for_other_ports),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
