// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Copies made at ingress. Frames arrive on the first tap, and are looked for on all of them. No
 * bridge is there, so what is left to the bridge leaves nowhere. */
#include "fixture.h"

#define FROM FIRST_TAP_PORT
#define BIT(port) (1ULL << (port))

static struct counter_entry inject(struct fixture *fixture)
{
    fixture_inject(fixture);
    return programs_take_counters(&fixture->programs, FROM);
}

/* Leaves the frame of a sender that the bridge has been shown. */
static void start_stream(struct fixture *fixture, uint64_t listeners)
{
    fixture->programs.ports[FROM].fast_path = true;
    fixture_set_flow(fixture, 0, 0, ANY_SOURCE, 1, listeners);
    fixture_make_data(fixture, 1, 2);
    inject(fixture);
    fixture_make_data(fixture, 1, 1);
}

static void assert_left_by(struct fixture *fixture, uint64_t ports)
{
    for (unsigned port = FIRST_TAP_PORT; port <= LAST_TAP_PORT; port++)
        if (ports & BIT(port))
            assert_true(fixture_left_by(fixture, port, true));
    for (unsigned port = FIRST_TAP_PORT; port <= LAST_TAP_PORT; port++)
        assert_false(fixture_left_by(fixture, port, false));
}

/* The first packet fills the cache, and the second uses it. */
static void assert_copied_to(struct fixture *fixture, uint64_t ports)
{
    programs_begin_epoch(&fixture->programs);
    for (int i = 0; i < 2; i++) {
        assert_int_equal(inject(fixture).fast_path, 1);
        assert_left_by(fixture, ports);
    }
    programs_end_epoch(&fixture->programs);
}

static void assert_left_to_the_bridge(struct fixture *fixture)
{
    assert_int_equal(inject(fixture).slow_path, 1);
    assert_left_by(fixture, 0);
}

static void listeners_and_routers_get_one_copy_each(void **state)
{
    struct fixture *fixture = *state;

    start_stream(fixture, BIT(3) | BIT(5));
    assert_copied_to(fixture, BIT(3) | BIT(5));
    fixture_domain(fixture, 0)->routers[0] = BIT(4) | BIT(5);
    assert_copied_to(fixture, BIT(3) | BIT(4) | BIT(5));
}

static void a_flow_that_nobody_wants_is_dropped_and_still_measured(void **state)
{
    struct fixture *fixture = *state;
    size_t found = 0;

    start_stream(fixture, 0);
    programs_begin_epoch(&fixture->programs);
    for (int i = 0; i < 3; i++)
        assert_int_equal(inject(fixture).discards.no_listener, 1);
    assert_left_by(fixture, 0);
    for (size_t slot = 0; slot < TRAFFIC_ENTRIES; slot++) {
        const struct traffic_entry *entry = &fixture->programs.traffic[slot];

        if (entry->packets < 2)
            continue;
        found++;
        assert_same_addr(addr_from_wire(fixture->family, entry->group),
                         craft_group(fixture->family, 1));
        assert_int_equal(entry->port, FROM);
        assert_int_equal(entry->packets, 3);
        assert_int_equal(entry->bytes, 3 * fixture->frame.size);
    }
    assert_int_equal(found, 1);
}

static void copies_obey_hairpin_port_state_and_isolation(void **state)
{
    struct fixture *fixture = *state;
    struct programs *programs = &fixture->programs;

    start_stream(fixture, BIT(FROM) | BIT(3) | BIT(4) | BIT(5));
    assert_copied_to(fixture, BIT(3) | BIT(4) | BIT(5));
    programs->ports[FROM].hairpin = true;
    programs->state->reachable[0] &= ~BIT(3);
    programs->state->isolated[0] = BIT(4);
    assert_copied_to(fixture, BIT(FROM) | BIT(4) | BIT(5));
    programs->ports[FROM].isolated = true;
    programs->state->isolated[0] |= BIT(FROM);
    assert_copied_to(fixture, BIT(5));
}

static void a_port_in_the_last_bank_gets_its_copy(void **state)
{
    struct fixture *fixture = *state;
    struct programs *programs = &fixture->programs;

    start_stream(fixture, BIT(3));
    programs->ports[5].ifindex = 0;
    programs_add_port(programs, PORT_COUNT - BANK_PORTS + 63, fixture->ifindexes[5]);
    programs->state->banks = BANK_COUNT;
    fixture_set_flow(fixture, 0, BANK_COUNT - 1, ANY_SOURCE, 1, BIT(63));
    assert_copied_to(fixture, BIT(3) | BIT(5));
}

static void each_of_many_receivers_gets_its_copy(void **state)
{
    struct fixture *fixture = *state;
    const unsigned first = 8;

    /* On both sides of the most that a cached verdict holds. All these ports lead to one tap. */
    for (unsigned count = 14; count <= 17; count++) {
        for (unsigned port = first; port < first + count; port++)
            programs_add_port(&fixture->programs, port, fixture->ifindexes[3]);
        start_stream(fixture, (BIT(count) - 1) << first | BIT(4));
        programs_begin_epoch(&fixture->programs);
        for (int packet = 0; packet < 2; packet++) {
            assert_int_equal(inject(fixture).fast_path, 1);
            for (unsigned copy = 1; copy < count; copy++)
                assert_true(fixture_left_by(fixture, 3, true));
            assert_left_by(fixture, BIT(3) | BIT(4));
        }
        programs_end_epoch(&fixture->programs);
    }
}

static void a_vlan_aware_bridge_tags_each_copy_for_its_port(void **state)
{
    struct fixture *fixture = *state;
    struct programs *programs = &fixture->programs;

    programs->state->vlan_aware = true;
    programs->ports[FROM].pvid = 10;
    programs->vlans[10].members[0] = BIT(FROM) | BIT(3) | BIT(5);
    programs->vlans[10].untagged[0] = BIT(5);
    fixture_set_flow(fixture, 10, 0, ANY_SOURCE, 1, BIT(3) | BIT(4) | BIT(5));
    start_stream(fixture, 0);
    programs_begin_epoch(programs);
    for (int round = 0; round < 6; round++) {
        fixture_make_data(fixture, 1, 1);
        if (round % 2)
            frame_tag(&fixture->frame, ETH_P_8021Q, 10);
        assert_int_equal(inject(fixture).fast_path, 1);
        fixture_make_data(fixture, 1, 1);
        assert_true(fixture_left_by(fixture, 5, true));
        frame_tag(&fixture->frame, ETH_P_8021Q, 10);
        assert_left_by(fixture, BIT(3));
    }
}

static void a_copy_that_cannot_be_sent_is_counted_and_stops_no_other(void **state)
{
    struct fixture *fixture = *state;

    start_stream(fixture, BIT(3) | BIT(4));
    fixture->programs.ports[3].ifindex = 9999;
    assert_copied_to(fixture, BIT(4));
    assert_int_equal(programs_take_counters(&fixture->programs, 3).discards.copy_failed, 2);
}

static void the_bridge_sees_the_first_packet_of_each_sender(void **state)
{
    struct fixture *fixture = *state;

    start_stream(fixture, BIT(3));
    fixture->frame.bytes[ETH_ALEN + 1] = (uint8_t)(1 + fixture->family);
    assert_left_to_the_bridge(fixture);
    assert_copied_to(fixture, BIT(3));
}

static void each_safeguard_leaves_the_packet_to_the_bridge(void **state)
{
    struct fixture *fixture = *state;
    struct bridge_state *bridge = fixture->programs.state;

    start_stream(fixture, BIT(3) | BIT(PORT_LOCAL));

    const struct bridge_state normal = *bridge;

    bridge->reachable[0] |= BIT(PORT_LOCAL);
    assert_left_to_the_bridge(fixture);
    *bridge = normal;
    bridge->fast_path_until = 1;
    assert_left_to_the_bridge(fixture);
    *bridge = normal;
    bridge->fast_max_length = (__u32)fixture->frame.size - 1;
    assert_left_to_the_bridge(fixture);
    *bridge = normal;
    bridge->flood_all = true;
    assert_left_to_the_bridge(fixture);
    *bridge = normal;
    assert_copied_to(fixture, BIT(3));

    fixture->frame.size--; /* shorter than its IP length */
    assert_left_to_the_bridge(fixture);
    fixture->frame.size++;
    fixture->frame.bytes[0] = 2; /* to a unicast MAC */
    assert_left_to_the_bridge(fixture);
    fixture_make_data(fixture, 1, 1);
    fixture->programs.ports[FROM].fast_path = false;
    assert_left_to_the_bridge(fixture);
}

int run_fast_path_tests(void)
{
    const struct CMUnitTest tests[] = {
        BPF_TEST(listeners_and_routers_get_one_copy_each),
        BPF_TEST(a_flow_that_nobody_wants_is_dropped_and_still_measured),
        BPF_TEST(copies_obey_hairpin_port_state_and_isolation),
        BPF_TEST(a_port_in_the_last_bank_gets_its_copy),
        BPF_TEST(each_of_many_receivers_gets_its_copy),
        BPF_TEST(a_vlan_aware_bridge_tags_each_copy_for_its_port),
        BPF_TEST(a_copy_that_cannot_be_sent_is_counted_and_stops_no_other),
        BPF_TEST(the_bridge_sees_the_first_packet_of_each_sender),
        BPF_TEST(each_safeguard_leaves_the_packet_to_the_bridge),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
