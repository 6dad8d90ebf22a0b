// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What a port with `router: never`, a stranger or a hasty querier must not bring about. */
#include "core_rig.h"

#define NEVER_ON_P1 "ports: [{match: p1, router: never}]\n"

static void test_no_querier_is_adopted_on_a_port_that_is_never_a_router(void **state)
{
    struct domain_state saved = rig_start_snooper(state, QUERIER_OFF_POLICY)->domain;

    for (int banned = 0; banned <= 1; banned++) {
        struct rig *rig =
            rig_create(state, banned ? QUERIER_ON_POLICY NEVER_ON_P1 : QUERIER_ON_POLICY);

        assert_int_equal(core_keep_vlan(rig->core, rig->now, 0, true), 0);
        assert_int_equal(core_adopt_domain(rig->core, rig->now, &saved), 0);
        rig_run(rig, 0);
        assert_int_equal(rig->domain.querier.role, banned ? ROLE_SELF : ROLE_OTHER);
    }
}

static void test_our_reports_skip_a_port_that_is_never_a_router(void **state)
{
    struct rig *rig = rig_start_querier(state, NEVER_ON_P1);
    struct addr group = rig_group(rig, 1);

    assert_int_equal(
        core_join(rig->core, rig->now, 0, &group, &(struct filter){.mode = FILTER_EXCLUDE}), 0);
    rig_run(rig, SECONDS(5));
    expect_reports(rig, 2, "TO_EX(1,); TO_EX(1,)");
    expect_reports(rig, 1, "");
}

static void test_only_a_routers_own_termination_shortens_its_time(void **state)
{
    struct rig *rig = rig_start_querier(state, "");
    struct message advertisement = rig_message(rig, MESSAGE_ADVERTISEMENT, 3);

    advertisement.router_time = SECONDS(20);
    rig_receive(rig, 3, &advertisement);
    for (unsigned host = 4; host >= 3; host--) {
        struct message termination = rig_message(rig, MESSAGE_TERMINATION, host);

        rig_receive(rig, 3, &termination);
        rig_run(rig, SECONDS(10));
        assert_int_equal(port_set_has(&rig->domain.routers, 3), host != 3);
    }
}

static void test_a_queriers_response_time_counts_only_if_it_is_longer_than_ours(void **state)
{
    static const msec_t rows[][2] = {{SECONDS(1), SECONDS(10)}, {SECONDS(12), SECONDS(12)}};

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        struct rig *rig = rig_start(state, QUERIER_OFF_POLICY);
        struct message query = rig_general_query(rig, 1, 3);

        query.query.max_response = rows[i][0];
        rig_receive(rig, 1, &query);
        rig_run(rig, 0);
        assert_int_equal(rig->domain.querier.role, ROLE_OTHER);
        assert_int_equal(rig->domain.querier.response_interval, rows[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOTH_FAMILIES(test_no_querier_is_adopted_on_a_port_that_is_never_a_router),
        BOTH_FAMILIES(test_our_reports_skip_a_port_that_is_never_a_router),
        BOTH_FAMILIES(test_only_a_routers_own_termination_shortens_its_time),
        BOTH_FAMILIES(test_a_queriers_response_time_counts_only_if_it_is_longer_than_ours),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
