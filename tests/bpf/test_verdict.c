// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The verdict at egress, and the rules on both sides. */
#include <netinet/in.h>

#include "fixture.h"

#define HERE (1U << TEST_PORT)
#define ELSEWHERE (1U << FIRST_TAP_PORT)
#define RULES 100 /* the first node of the list */

static enum discard egress(struct fixture *fixture)
{
    return fixture_verdict(fixture, PROGRAM_EGRESS);
}

static enum discard data_verdict(struct fixture *fixture, unsigned source, unsigned group)
{
    fixture_make_data(fixture, source, group);
    return egress(fixture);
}

static struct addr link_scope_group(const struct fixture *fixture)
{
    struct addr group;

    assert_int_equal(
        addr_parse(fixture->family == FAMILY_IPV4 ? "224.0.0.251" : "ff02::fb", &group), 0);
    return group;
}

static void a_source_entry_overrides_the_any_source_entry(void **state)
{
    struct fixture *fixture = *state;

    fixture_set_flow(fixture, 0, 0, ANY_SOURCE, 1, HERE);
    fixture_set_flow(fixture, 0, 0, 2, 1, ELSEWHERE);
    fixture_set_flow(fixture, 0, 0, ANY_SOURCE, 2, ELSEWHERE);
    fixture_set_flow(fixture, 0, 0, 2, 2, HERE);
    assert_reason(data_verdict(fixture, 1, 1), DISCARD_NONE);
    assert_reason(data_verdict(fixture, 2, 1), DISCARD_NOT_MEMBER);
    assert_reason(data_verdict(fixture, 1, 2), DISCARD_NOT_MEMBER);
    assert_reason(data_verdict(fixture, 2, 2), DISCARD_NONE);
    /* This group has the same MAC address as group 1 in IPv4. */
    assert_reason(data_verdict(fixture, 1, 1 + (1U << 23)), DISCARD_NOT_MEMBER);
}

static void routers_get_joined_groups_and_unregistered_ones_have_their_own_set(void **state)
{
    struct fixture *fixture = *state;

    fixture_set_flow(fixture, 0, 0, ANY_SOURCE, 1, ELSEWHERE);
    fixture_domain(fixture, 0)->routers[0] = HERE;
    assert_reason(data_verdict(fixture, 1, 1), DISCARD_NONE);
    assert_reason(data_verdict(fixture, 1, 2), DISCARD_NOT_MEMBER);
    fixture_domain(fixture, 0)->routers[0] = 0;
    fixture_domain(fixture, 0)->unregistered[0] = HERE;
    assert_reason(data_verdict(fixture, 1, 1), DISCARD_NOT_MEMBER);
    assert_reason(data_verdict(fixture, 1, 2), DISCARD_NONE);

    fixture->programs.state->banks = BANK_COUNT;
    fixture_set_flow(fixture, 0, BANK_COUNT - 1, ANY_SOURCE, 2, HERE);
    assert_reason(data_verdict(fixture, 1, 2), DISCARD_NOT_MEMBER);
}

static void a_membership_holds_in_its_own_vlan_only(void **state)
{
    struct fixture *fixture = *state;

    fixture_set_flow(fixture, 10, 0, ANY_SOURCE, 1, HERE);
    assert_reason(data_verdict(fixture, 1, 1), DISCARD_NOT_MEMBER);
    frame_tag(&fixture->frame, ETH_P_8021Q, 10);
    assert_reason(egress(fixture), DISCARD_NONE);
    frame_tag(&fixture->frame, ETH_P_8021AD, 20);
    assert_reason(egress(fixture), DISCARD_NOT_MEMBER);
}

static void in_doubt_everything_floods(void **state)
{
    struct fixture *fixture = *state;
    struct bridge_state *bridge = fixture->programs.state;

    fixture->programs.vlans[0].families[!fixture->family].filtering = false;
    assert_reason(data_verdict(fixture, 1, 1), DISCARD_NOT_MEMBER);
    bridge->agent_until = 1;
    assert_reason(egress(fixture), DISCARD_NONE);
    bridge->hold = true;
    assert_reason(egress(fixture), DISCARD_NOT_MEMBER);
    bridge->flood_all = true;
    assert_reason(egress(fixture), DISCARD_NONE);
    bridge->flood_all = false;
    fixture_domain(fixture, 0)->filtering = false;
    assert_reason(egress(fixture), DISCARD_NONE);
}

static void queries_link_scope_groups_and_unicast_always_leave(void **state)
{
    struct fixture *fixture = *state;

    fixture_make_query(fixture);
    assert_reason(egress(fixture), DISCARD_NONE);
    fixture_make_data(fixture, 1, 1);
    craft_set_destination(&fixture->packet, link_scope_group(fixture));
    fixture_wrap(fixture);
    assert_reason(egress(fixture), DISCARD_NONE);
    craft_set_destination(&fixture->packet, craft_host(fixture->family, 2));
    fixture_wrap(fixture);
    assert_reason(egress(fixture), DISCARD_NONE);
}

static void reports_leave_by_router_ports_only(void **state)
{
    static const struct {
        enum reports_to reports;
        bool router, agent_down, leaves;
    } rows[] = {
        {REPORTS_TO_ALL, false, false, true},    {REPORTS_TO_ROUTERS, false, false, false},
        {REPORTS_TO_ROUTERS, true, false, true}, {REPORTS_TO_NONE, true, false, false},
        {REPORTS_TO_NONE, true, true, true},
    };
    struct fixture *fixture = *state;

    fixture->programs.state->hold = true;
    fixture_set_flow(fixture, 0, 0, ANY_SOURCE, 1, HERE);
    fixture_make_join(fixture);
    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        fixture_domain(fixture, 0)->reports = rows[i].reports;
        fixture_domain(fixture, 0)->routers[0] = rows[i].router ? HERE : 0;
        fixture->programs.state->agent_until = rows[i].agent_down ? 1 : UINT64_MAX;
        assert_reason(egress(fixture), rows[i].leaves ? DISCARD_NONE : DISCARD_REPORT_WITHHELD);
    }
}

/* Allows groups 0 to 15 from sources 0 to 3, and denies all else. The domain floods. */
static void add_rule_list(struct fixture *fixture, unsigned first_node)
{
    enum family family = fixture->family;
    struct rule_entry deny = {.position = 1, .deny = true};

    fixture_domain(fixture, 0)->filtering = false;
    fixture_add_rule(fixture, first_node + family, addr_unspecified(family),
                     8 * (unsigned)family_addr_size(family), deny);
    deny.next_node = first_node + 4;
    fixture_add_rule(fixture, first_node + family, craft_group(family, 0), 4, deny);
    fixture_add_rule(fixture, deny.next_node, craft_source(family, 0), 2, (struct rule_entry){0});
}

static void the_first_matching_rule_decides_on_its_own_side(void **state)
{
    static const unsigned rows[][3] = {{3, 15, true}, {4, 15, false}, {3, 16, false}};
    struct fixture *fixture = *state;
    struct port_entry *port = fixture_port(fixture);

    add_rule_list(fixture, RULES);
    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        for (size_t generation = 0; generation < RULE_GENERATIONS; generation++) {
            fixture_make_data(fixture, rows[i][0], rows[i][1]);
            port->send_rules[generation] = RULES;
            assert_reason(fixture_verdict(fixture, PROGRAM_INGRESS),
                          rows[i][2] ? DISCARD_NONE : DISCARD_SEND_DENIED);
            assert_reason(egress(fixture), DISCARD_NONE);
            port->send_rules[generation] = 0;
            port->receive_rules[generation] = RULES;
            assert_reason(fixture_verdict(fixture, PROGRAM_INGRESS), DISCARD_NONE);
            assert_reason(egress(fixture), rows[i][2] ? DISCARD_NONE : DISCARD_RECEIVE_DENIED);
            port->receive_rules[generation] = 0;
        }
    }
}

static void assert_denied_both_ways(struct fixture *fixture)
{
    assert_reason(fixture_verdict(fixture, PROGRAM_INGRESS), DISCARD_SEND_DENIED);
    assert_reason(egress(fixture), DISCARD_RECEIVE_DENIED);
}

static void put_port_under_rules(struct fixture *fixture)
{
    add_rule_list(fixture, RULES);
    fixture_port(fixture)->send_rules[0] = fixture_port(fixture)->receive_rules[0] = RULES;
}

static void a_deny_holds_for_every_form_of_the_packet(void **state)
{
    struct fixture *fixture = *state;
    struct crafted *packet = &fixture->packet;

    put_port_under_rules(fixture);
    fixture->programs.state->agent_until = 1;
    fixture_make_data(fixture, 1, 16);
    memset(fixture->frame.bytes, 0xff, ETH_ALEN);
    assert_denied_both_ways(fixture);
    fixture->frame.bytes[0] = 2;
    assert_denied_both_ways(fixture);
    for (int tags = 0; tags < TAG_MAX; tags++) {
        frame_tag(&fixture->frame, ETH_P_8021Q, 0x6000);
        assert_denied_both_ways(fixture);
    }
    frame_tag(&fixture->frame, ETH_P_8021Q, 0x6000);
    assert_reason(fixture_verdict(fixture, PROGRAM_INGRESS), DISCARD_TOO_MANY_TAGS);
    assert_reason(egress(fixture), DISCARD_TOO_MANY_TAGS);

    /* A later fragment, behind options. */
    craft_begin_bare(packet, fixture->family, IPPROTO_UDP);
    craft_set_destination(packet, craft_group(fixture->family, 16));
    if (fixture->family == FAMILY_IPV6) {
        craft_extension(packet, IPPROTO_DSTOPTS, 0);
        craft_extension(packet, IPPROTO_FRAGMENT, 8);
    } else {
        packet->bytes[0]++;
        packet->bytes[7] = 1;
    }
    craft_bytes(packet, 40, NULL);
    fixture_wrap(fixture);
    assert_denied_both_ways(fixture);
}

static void deny_any_spares_messages_and_link_scope_groups_unless_named(void **state)
{
    struct fixture *fixture = *state;

    put_port_under_rules(fixture);
    fixture_make_join(fixture);
    assert_reason(fixture_verdict(fixture, PROGRAM_INGRESS), DISCARD_NONE);
    fixture_make_query(fixture);
    assert_reason(egress(fixture), DISCARD_NONE);

    fixture_make_data(fixture, 9, 1);
    craft_set_destination(&fixture->packet, link_scope_group(fixture));
    fixture_wrap(fixture);
    assert_reason(egress(fixture), DISCARD_NONE);
    fixture_add_rule(fixture, RULES + 2 + fixture->family, link_scope_group(fixture), 0,
                     (struct rule_entry){.deny = true});
    assert_denied_both_ways(fixture);
}

int run_verdict_tests(void)
{
    const struct CMUnitTest tests[] = {
        BPF_TEST(a_source_entry_overrides_the_any_source_entry),
        BPF_TEST(routers_get_joined_groups_and_unregistered_ones_have_their_own_set),
        BPF_TEST(a_membership_holds_in_its_own_vlan_only),
        BPF_TEST(in_doubt_everything_floods),
        BPF_TEST(queries_link_scope_groups_and_unicast_always_leave),
        BPF_TEST(reports_leave_by_router_ports_only),
        BPF_TEST(the_first_matching_rule_decides_on_its_own_side),
        BPF_TEST(a_deny_holds_for_every_form_of_the_packet),
        BPF_TEST(deny_any_spares_messages_and_link_scope_groups_unless_named),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
