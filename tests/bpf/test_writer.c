// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The program that writes the flow tables for the agent. */
#include <errno.h>

#include <bpf/bpf.h>

#include "fixture.h"

static const struct bpf_map *table(const struct fixture *fixture)
{
    const struct mcsnoop_bpf *skeleton = fixture->programs.skeleton;

    return fixture->family == FAMILY_IPV4 ? skeleton->maps.flows : skeleton->maps.flows6;
}

static void enqueue(struct fixture *fixture, unsigned key, uint64_t ports)
{
    struct flow_batch *batch = fixture->programs.batch;

    batch->writes[batch->count++] =
        (struct flow_write){.key.words = {key}, .value.ports[BANK_WORDS - 1] = ports};
}

static int flush(struct fixture *fixture, bool deleting)
{
    struct flow_batch *batch = fixture->programs.batch;
    int result;

    batch->bridge = TEST_BRIDGE;
    batch->done = 0;
    batch->family = (__u16)fixture->family;
    batch->deleting = deleting;
    fixture_make_data(fixture, 1, 1);
    result = programs_run(&fixture->programs, PROGRAM_WRITE, &fixture->frame);
    batch->count = 0;
    return result;
}

/* 0 if there is no such entry. */
static uint64_t ports_of(const struct fixture *fixture, unsigned key)
{
    struct flow_entry entry = {0};

    bpf_map_lookup_elem(bpf_map__fd(table(fixture)), &(union any_flow_key){.words = {key}}, &entry);
    return entry.ports[BANK_WORDS - 1];
}

static void writes_go_in_order_and_a_missing_entry_stops_no_deletion(void **state)
{
    struct fixture *fixture = *state;

    enqueue(fixture, 1, 10);
    enqueue(fixture, 2, 20);
    enqueue(fixture, 1, 11);
    assert_int_equal(flush(fixture, false), 0);
    assert_int_equal(ports_of(fixture, 1), 11);

    enqueue(fixture, 3, 0);
    enqueue(fixture, 1, 0);
    assert_int_equal(flush(fixture, true), 0);
    assert_int_equal(ports_of(fixture, 1), 0);
    assert_int_equal(ports_of(fixture, 2), 20);
}

static void a_refused_write_ends_the_batch_with_its_error(void **state)
{
    struct fixture *fixture = *state;
    unsigned room = bpf_map__max_entries(table(fixture));

    for (unsigned key = 1; key <= room; key++) {
        enqueue(fixture, key, key);
        if (key % FLOW_BATCH == 0 || key == room)
            assert_int_equal(flush(fixture, false), 0);
    }
    enqueue(fixture, 1, 100);
    enqueue(fixture, room + 1, 100);
    enqueue(fixture, room, 100);
    assert_int_equal(flush(fixture, false), -E2BIG);
    assert_int_equal(ports_of(fixture, 1), 100);
    assert_int_equal(ports_of(fixture, room), room);
}

static void list_keys(const struct fixture *fixture, unsigned *keys, unsigned count)
{
    union any_flow_key key = {0};

    for (unsigned i = 0; i < count; i++) {
        assert_int_equal(bpf_map_get_next_key(bpf_map__fd(table(fixture)), i ? &key : NULL, &key),
                         0);
        keys[i] = key.words[0];
    }
}

/* A replaced entry would move to the front of its bucket, and so many keys must share some. */
static void entries_are_updated_in_place(void **state)
{
    struct fixture *fixture = *state;
    unsigned before[FLOW_BATCH], after[FLOW_BATCH];

    for (unsigned key = 1; key <= FLOW_BATCH; key++)
        enqueue(fixture, key, 1);
    assert_int_equal(flush(fixture, false), 0);
    list_keys(fixture, before, FLOW_BATCH);
    for (unsigned i = 0; i < FLOW_BATCH; i++)
        enqueue(fixture, before[i], 2);
    assert_int_equal(flush(fixture, false), 0);
    list_keys(fixture, after, FLOW_BATCH);
    assert_int_equal(ports_of(fixture, 1), 2);
    assert_true(memcmp(before, after, sizeof(before)) == 0);
}

int run_writer_tests(void)
{
    const struct CMUnitTest tests[] = {
        BPF_TEST(writes_go_in_order_and_a_missing_entry_stops_no_deletion),
        BPF_TEST(entries_are_updated_in_place),
        BPF_TEST(a_refused_write_ends_the_batch_with_its_error),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
