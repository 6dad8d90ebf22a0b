// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Router ports: how they are learned, and how each kind of evidence ages. */
#include "core_rig.h"

static void hear(struct rig *rig, unsigned port, unsigned host, enum message_kind kind, msec_t time)
{
    struct message message = rig_message(rig, kind, host);

    message.router_time = time;
    rig_receive(rig, port, &message);
}

static void append_router(void *context, const struct router_view *router)
{
    struct rig_text *all = context;
    size_t used = strlen(all->text);

    snprintf(all->text + used, sizeof(all->text) - used, "%s%u:%s", used ? " " : "", router->port,
             router_evidence_name(router->evidence));
}

static void expect_routers(const struct rig *rig, const char *expected)
{
    struct rig_text all = {""};

    core_each_router(rig->core, 0, rig->family, append_router, &all);
    assert_string_equal(all.text, expected);
}

static void expect_router_for(struct rig *rig, unsigned port, msec_t duration)
{
    rig_run(rig, duration - 1);
    assert_true(port_set_has(&rig->domain.routers, port));
    rig_run(rig, 1);
    assert_false(port_set_has(&rig->domain.routers, port));
}

static void test_each_kind_of_evidence_ages_by_itself(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_query(rig, 1, 200, 3);
    hear(rig, 1, 200, MESSAGE_PIM_HELLO, SECONDS(5));
    hear(rig, 2, 2, MESSAGE_PIM_HELLO, SECONDS(105));
    hear(rig, 3, 3, MESSAGE_ADVERTISEMENT, SECONDS(20));
    expect_routers(rig, "1:query 1:pim 2:pim 3:advertisement");
    expect_router_for(rig, 3, 61500);
    expect_router_for(rig, 2, SECONDS(105) - 61500);
    expect_router_for(rig, 1, QUERIER_PORT - SECONDS(105));
    assert_int_equal(rig->events[EVENT_ROUTER_ADDED], 3);
    assert_int_equal(rig->events[EVENT_ROUTER_REMOVED], 3);
}

static void test_dead_queriers_port_gets_everything_until_its_hosts_have_answered_us(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    rig_query(rig, 1, 1, 3);
    rig_run(rig, OTHER_QUERIER_PRESENT);
    expect_queries(rig, 1, "Q");
    assert_int_equal(rig->domain.flood, FLOOD_NONE);
    rig_run(rig, rig_last_sent(rig, MESSAGE_QUERY)->message.query.max_response);
    assert_true(port_set_has(&rig->domain.routers, 1));
}

static void test_dvmrp_probe_marks_a_router_port(void **state)
{
    struct rig *rig = rig_start(state, "");

    hear(rig, 2, 2, MESSAGE_DVMRP_PROBE, 0);
    expect_router_for(rig, 2, SECONDS(35));
}

static void test_pim_goodbye_spares_another_router(void **state)
{
    struct rig *rig = rig_start(state, "");

    hear(rig, 1, 1, MESSAGE_PIM_HELLO, MSEC_NEVER);
    rig_run(rig, SECONDS(100000));
    expect_routers(rig, "1:pim");
    hear(rig, 1, 1, MESSAGE_PIM_HELLO, 0);
    expect_routers(rig, "");

    rig_clear(rig);
    hear(rig, 1, 1, MESSAGE_PIM_HELLO, SECONDS(105));
    hear(rig, 1, 2, MESSAGE_PIM_HELLO, SECONDS(300));
    hear(rig, 1, 2, MESSAGE_PIM_HELLO, 0);
    expect_router_for(rig, 1, SECONDS(105));
}

static void test_solicits_at_start_and_on_a_new_port(void **state)
{
    struct rig *rig = rig_start(state, "ports: [{match: p2, router: never}]");

    rig_run(rig, SECONDS(3));
    assert_string_equal(rig_sent_to(rig, 1, MESSAGE_SOLICITATION).text,
                        "SOLICIT; SOLICIT; SOLICIT");
    assert_string_equal(rig_sent_to(rig, 2, MESSAGE_SOLICITATION).text, "");
    rig_clear(rig);
    rig_add_port(rig, 9);
    rig_run(rig, SECONDS(100));
    assert_int_equal(rig->sent_count, 3);
    assert_string_equal(rig_sent_to(rig, 1, MESSAGE_SOLICITATION).text, "");
}

static void test_termination_is_checked_by_soliciting(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    hear(rig, 1, 1, MESSAGE_ADVERTISEMENT, SECONDS(20));
    hear(rig, 2, 2, MESSAGE_ADVERTISEMENT, SECONDS(20));
    hear(rig, 1, 1, MESSAGE_TERMINATION, 0);
    hear(rig, 2, 2, MESSAGE_TERMINATION, 0);
    rig_run(rig, SECONDS(1));
    expect_substring(rig_sent_to(rig, 1, MESSAGE_SOLICITATION).text, "SOLICIT");
    hear(rig, 1, 1, MESSAGE_ADVERTISEMENT, SECONDS(20));
    expect_router_for(rig, 2, SECONDS(4));
    expect_routers(rig, "1:advertisement");
}

static void test_solicitations_are_rate_limited(void **state)
{
    struct rig *rig = rig_start_querier(state, "");

    for (int i = 0; i < 1000; i++) {
        hear(rig, 1, 1, MESSAGE_TERMINATION, 0);
        rig_run(rig, 10);
    }
    assert_true(rig->sent_count >= 10);
    for (size_t i = 3; i < rig->sent_count; i++)
        assert_true(rig->sent[i].at - rig->sent[i - 3].at > SECONDS(1));
}

static void test_misaddressed_advertisement_is_discarded(void **state)
{
    struct rig *rig = rig_start(state, "");
    struct message message = rig_message(rig, MESSAGE_ADVERTISEMENT, 1);

    message.destination = rig_group(rig, LINK_SCOPE(1));
    rig_receive(rig, 1, &message);
    message.kind = MESSAGE_TERMINATION;
    rig_receive(rig, 1, &message);
    hear(rig, 2, 2, MESSAGE_SOLICITATION, 0);
    assert_int_equal(rig->discards[DISCARD_BAD_DESTINATION], 2);
    expect_routers(rig, "");
}

static void test_configured_router_ports(void **state)
{
    struct rig *rig =
        rig_start(state, "ports: [{match: p1, router: always}, {match: p2, router: never}]");
    struct core_port_config local = rig_port_config(rig, PORT_LOCAL);

    local.wants_everything = true;
    core_set_port(rig->core, rig->now, PORT_LOCAL, &local);
    rig_query(rig, 2, 1, 3);
    hear(rig, 2, 1, MESSAGE_PIM_HELLO, SECONDS(105));
    assert_int_equal(rig->discards[DISCARD_QUERY_FORBIDDEN], 1);
    assert_int_equal(rig->domain.querier.role, ROLE_NONE);
    expect_routers(rig, "0:system 1:policy");
    assert_int_equal(rig->domain.routers.words[0], 3);

    rig_query(rig, 3, 1, 3);
    rig_reload(rig, "ports: [{match: p3, router: never}]");
    expect_routers(rig, "");
    assert_int_equal(rig->domain.querier.role, ROLE_NONE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_each_kind_of_evidence_ages_by_itself),
        BOTH_FAMILIES(test_dead_queriers_port_gets_everything_until_its_hosts_have_answered_us),
        IPV4_ONLY(test_dvmrp_probe_marks_a_router_port),
        BOTH_FAMILIES(test_pim_goodbye_spares_another_router),
        BOTH_FAMILIES(test_solicits_at_start_and_on_a_new_port),
        BOTH_FAMILIES(test_termination_is_checked_by_soliciting),
        BOTH_FAMILIES(test_solicitations_are_rate_limited),
        BOTH_FAMILIES(test_misaddressed_advertisement_is_discarded),
        BOTH_FAMILIES(test_configured_router_ports),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
