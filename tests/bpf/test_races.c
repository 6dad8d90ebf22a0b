// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* A source keeps its ports at whichever moment of a look-up the agent rewrites its group. */
#include <errno.h>

#include <bpf/bpf.h>

#include "datapath/internal.h"
#include "fixture.h"
#include "race.h"

#define KEPT (1U << 3)
#define OTHERS (1U << 4)
#define MOMENTS 4

static struct bpf_object *load_racer(const struct fixture *fixture)
{
    struct bpf_object *object;
    struct bpf_map *map;
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s.race.o", program_invocation_name);
    object = bpf_object__open_file(path, NULL);
    must(object != NULL, path);
    bpf_object__for_each_map (map, object) {
        int shared =
            bpf_object__find_map_fd_by_name(fixture->programs.skeleton->obj, bpf_map__name(map));

        must(shared < 0 || bpf_map__reuse_fd(map, shared) == 0, bpf_map__name(map));
    }
    must(bpf_object__load(object) == 0, "loading the racer");
    return object;
}

static unsigned run_race(struct fixture *fixture, const struct bpf_object *racer, bool adding,
                         unsigned moment)
{
    enum family family = fixture->family;
    struct flow_id source = {0, 0, craft_group(family, 1), craft_source(family, 1)};
    struct flow_id any_source = {0, 0, source.group, addr_unspecified(family)};
    struct race race = {moment,
                        adding,
                        KEPT,
                        adding ? OTHERS : KEPT,
                        flow_key_make(&source),
                        flow_key_make(&any_source),
                        TEST_BRIDGE};
    LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = fixture->frame.bytes,
                .data_size_in = (__u32)fixture->frame.size);

    programs_reset(&fixture->programs);
    fixture_set_flow(fixture, 0, 0, ANY_SOURCE, 1, adding ? KEPT : OTHERS);
    if (!adding)
        fixture_set_flow(fixture, 0, 0, 1, 1, KEPT);
    assert_int_equal(bpf_map_update_elem(bpf_object__find_map_fd_by_name(racer, "races"),
                                         &(__u32){0}, &race, BPF_ANY),
                     0);
    assert_int_equal(
        bpf_prog_test_run_opts(bpf_program__fd(bpf_object__next_program(racer, NULL)), &run), 0);
    return run.retval;
}

static void a_source_keeps_its_ports_while_it_gains_or_loses_its_entry(void **state)
{
    struct fixture *fixture = *state;
    struct bpf_object *racer = load_racer(fixture);

    fixture_make_data(fixture, 1, 1);
    for (unsigned moment = 0; moment < MOMENTS; moment++) {
        assert_int_equal(run_race(fixture, racer, true, moment), KEPT);
        assert_int_equal(run_race(fixture, racer, false, moment), KEPT);
    }
    bpf_object__close(racer);
}

int run_race_tests(void)
{
    const struct CMUnitTest tests[] = {
        BPF_TEST(a_source_keeps_its_ports_while_it_gains_or_loses_its_entry),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
