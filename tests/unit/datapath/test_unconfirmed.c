// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Which of the waiting messages a confirmation makes count, and when the others are settled. */
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

#include "datapath/unconfirmed.h"

/* A message's name is kept as its VLAN. Those with a capital count unseen. */
struct rig {
    struct unconfirmed queue;
    char accepted[16];
    unsigned refused;
};

static bool counts_unseen(UNUSED void *context, const struct ring_event *event,
                          UNUSED const uint8_t *packet)
{
    return event->vlan <= 'Z';
}

static void on_accept(void *context, const struct ring_event *event, UNUSED const uint8_t *packet)
{
    struct rig *rig = context;

    rig->accepted[strlen(rig->accepted)] = (char)event->vlan;
}

static void on_refuse(void *context, UNUSED const struct ring_event *event)
{
    ((struct rig *)context)->refused++;
}

static int set_up(void **state)
{
    static const struct unconfirmed_callbacks callbacks = {counts_unseen, on_accept, on_refuse};
    static struct rig rig;

    rig = (struct rig){0};
    unconfirmed_init(&rig.queue, &callbacks, &rig);
    *state = &rig;
    return 0;
}

static int tear_down(void **state)
{
    unconfirmed_free(&((struct rig *)*state)->queue);
    return 0;
}

static struct ring_event event_of(uint16_t port, uint8_t sender, uint32_t digest)
{
    return (struct ring_event){
        .ifindex = port + 100U, .port = port, .digest = digest, .sender = {2, sender}};
}

static void arrive(struct rig *rig, char name, struct ring_event event)
{
    event.vlan = (uint16_t)name;
    unconfirmed_add(&rig->queue, 0, held_message_new(&event));
}

static bool confirm(struct rig *rig, struct ring_event event)
{
    return unconfirmed_confirm(&rig->queue, &event);
}

static void test_the_latest_match_on_the_port_counts_once(void **state)
{
    struct rig *rig = *state;

    arrive(rig, 'a', event_of(1, 1, 7));
    arrive(rig, 'b', event_of(1, 1, 7));
    arrive(rig, 'c', event_of(1, 2, 7));
    arrive(rig, 'd', event_of(2, 1, 7));
    arrive(rig, 'e', event_of(1, 1, 8));
    assert_true(confirm(rig, event_of(1, 1, 7)));
    assert_false(confirm(rig, event_of(3, 1, 7)));
    assert_string_equal(rig->accepted, "b");
}

static void test_a_late_confirmation_counts_until_the_refusal(void **state)
{
    struct rig *rig = *state;

    assert_int_equal(unconfirmed_deadline(&rig->queue), MSEC_NEVER);
    arrive(rig, 'a', event_of(1, 1, 7));
    arrive(rig, 'b', event_of(1, 1, 8));
    arrive(rig, 'C', event_of(1, 1, 9));
    assert_int_equal(unconfirmed_deadline(&rig->queue), 20);
    unconfirmed_advance(&rig->queue, 19);
    assert_string_equal(rig->accepted, "");
    unconfirmed_advance(&rig->queue, 20);
    assert_int_equal(unconfirmed_deadline(&rig->queue), 1020);
    assert_true(confirm(rig, event_of(1, 1, 8)));
    unconfirmed_advance(&rig->queue, 1020);
    assert_false(confirm(rig, event_of(1, 1, 7)));
    assert_string_equal(rig->accepted, "Cb");
    assert_int_equal(rig->refused, 1);
}

static void test_a_senders_messages_keep_their_order(void **state)
{
    struct rig *rig = *state;

    arrive(rig, 'A', event_of(1, 1, 7));
    arrive(rig, 'B', event_of(2, 2, 7));
    arrive(rig, 'c', event_of(1, 1, 8));
    confirm(rig, event_of(1, 1, 8));
    assert_string_equal(rig->accepted, "Ac");
}

static void test_the_bridge_devices_copy_vouches_for_no_second_message(void **state)
{
    struct rig *rig = *state;

    arrive(rig, 'a', event_of(2, 1, 7));
    arrive(rig, 'b', event_of(1, 1, 7));
    confirm(rig, event_of(1, 1, 7));
    confirm(rig, event_of(PORT_LOCAL, 1, 7));
    arrive(rig, 'c', event_of(3, 3, 7));
    confirm(rig, event_of(PORT_LOCAL, 3, 7));
    assert_string_equal(rig->accepted, "bc");
}

static void test_a_storm_of_refused_messages_loses_no_other(void **state)
{
    struct rig *rig = *state;

    arrive(rig, 'A', event_of(1, 1, 7));
    for (unsigned i = 0; i < UNCONFIRMED_MAX + 5; i++)
        arrive(rig, 'x', event_of(2, 2, i));
    arrive(rig, 'b', event_of(1, 1, 7));
    confirm(rig, event_of(1, 1, 7));
    assert_string_equal(rig->accepted, "Ab");
    assert_int_equal(rig->refused, 6);
}

#define TEST(function) cmocka_unit_test_setup_teardown(function, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(test_the_latest_match_on_the_port_counts_once),
        TEST(test_a_late_confirmation_counts_until_the_refusal),
        TEST(test_a_senders_messages_keep_their_order),
        TEST(test_the_bridge_devices_copy_vouches_for_no_second_message),
        TEST(test_a_storm_of_refused_messages_loses_no_other),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
