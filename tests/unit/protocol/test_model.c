// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Seeded random records against a naive router: sets are bit masks, each row is the RFC's formula,
 * and timers count down tick by tick. */
#include "core_rig.h"

#define SOURCES 6U
#define GROUPS 2U
#define TICK 500U
#define GMI_TICKS 40 /* 2 x 8 s + 2 x 2 s */
#define OLDER_HOST_TICKS 36
#define V1_GRACE_TICKS 16 /* from 2 s to 10 s */
#define LMQT_TICKS 4
#define TIMERS "timers: {query-interval: 8s, query-response-interval: 2s}\n"

struct model {
    bool exclude;
    unsigned present;
    int timers[SOURCES];
    int group_timer;
    int older_host[3];
};

static int gmi(const struct model *model)
{
    return GMI_TICKS + (model->older_host[1] > 0 ? V1_GRACE_TICKS : 0);
}

static unsigned running(const struct model *model)
{
    unsigned set = 0;

    for (unsigned i = 0; i < SOURCES; i++)
        if (model->present >> i & 1 && model->timers[i] > 0)
            set |= 1U << i;
    return set;
}

static void set_timers(struct model *model, unsigned set, int value)
{
    model->present |= set;
    for (unsigned i = 0; i < SOURCES; i++)
        if (set >> i & 1)
            model->timers[i] = value;
}

static void query_sources(struct model *model, unsigned set)
{
    for (unsigned i = 0; i < SOURCES; i++)
        if (set >> i & 1 && model->timers[i] > LMQT_TICKS)
            model->timers[i] = LMQT_TICKS;
}

static void include_row(struct model *model, enum record_type type, unsigned b)
{
    unsigned a = model->present;

    if (type == RECORD_IS_IN || type == RECORD_ALLOW || type == RECORD_TO_IN)
        set_timers(model, b, gmi(model));
    if (type == RECORD_TO_IN)
        query_sources(model, a & ~b);
    if (type == RECORD_BLOCK || type == RECORD_TO_EX)
        query_sources(model, a & b);
    if (type == RECORD_IS_EX || type == RECORD_TO_EX) {
        set_timers(model, b & ~a, 0);
        model->present &= ~(a & ~b);
        model->exclude = true;
        model->group_timer = gmi(model);
    }
}

static void exclude_row(struct model *model, enum record_type type, unsigned a)
{
    unsigned x = running(model), y = model->present & ~x;

    if (type == RECORD_IS_IN || type == RECORD_ALLOW || type == RECORD_TO_IN)
        set_timers(model, a, gmi(model));
    if (type == RECORD_IS_EX)
        set_timers(model, a & ~x & ~y, gmi(model));
    if (type == RECORD_BLOCK || type == RECORD_TO_EX) {
        set_timers(model, a & ~x & ~y, model->group_timer);
        query_sources(model, a & ~y);
    }
    if (type == RECORD_IS_EX || type == RECORD_TO_EX) {
        model->present &= ~(x & ~a) & ~(y & ~a);
        model->group_timer = gmi(model);
    }
    if (type == RECORD_TO_IN) {
        query_sources(model, x & ~a);
        if (model->group_timer > LMQT_TICKS)
            model->group_timer = LMQT_TICKS;
    }
}

static unsigned model_version(const struct model *model)
{
    return model->older_host[1] > 0 ? 1 : model->older_host[2] > 0 ? 2 : 3;
}

static void model_record(struct model *model, enum record_type type, unsigned set)
{
    unsigned version = model_version(model);

    if ((version < 3 && type == RECORD_BLOCK) || (version == 1 && type == RECORD_TO_IN))
        return;
    if (version < 3 && type == RECORD_TO_EX)
        set = 0;
    if (model->exclude)
        exclude_row(model, type, set);
    else
        include_row(model, type, set);
}

static void model_tick(struct model *model)
{
    for (unsigned i = 0; i < SOURCES; i++)
        model->timers[i] -= model->timers[i] > 0;
    model->older_host[1]--;
    model->older_host[2]--;
    if (model->exclude && --model->group_timer == 0)
        model->exclude = false;
    if (!model->exclude)
        model->present = running(model);
    if (!model->exclude && model->present == 0)
        *model = (struct model){0};
}

struct letters {
    char text[SOURCES + 1];
};

static struct letters letters_of(unsigned set)
{
    struct letters letters = {""};

    for (unsigned i = 0, count = 0; i < SOURCES; i++)
        if (set >> i & 1)
            letters.text[count++] = (char)('a' + i);
    return letters;
}

/* Returns the entries that the membership should take. */
static size_t compare(const struct rig *rig, unsigned port, unsigned group,
                      const struct model *model)
{
    struct rig_membership actual = rig_membership(rig, port, group);
    unsigned wanted = running(model), blocked = model->present & ~wanted;
    char expected[32] = "none";

    if (model->exclude)
        snprintf(expected, sizeof(expected), "EXCLUDE(%s,%s)", letters_of(wanted).text,
                 letters_of(blocked).text);
    else if (wanted)
        snprintf(expected, sizeof(expected), "INCLUDE(%s)", letters_of(wanted).text);
    assert_string_equal(actual.state, expected);
    for (unsigned i = 0; i < SOURCES; i++)
        assert_int_equal(rig_forwards(rig, port, group, i),
                         (model->exclude ? ~blocked : wanted) >> i & 1);
    if (!model->exclude && !wanted)
        return 0;
    assert_int_equal(actual.view.version, model_version(model));
    return 1 + (size_t)__builtin_popcount(model->present);
}

static void random_message(struct rig *rig, unsigned short seed[3], unsigned port, unsigned group,
                           struct model *model)
{
    unsigned choice = (unsigned)nrand48(seed) % 64, host = 1 + (unsigned)nrand48(seed) % 20;
    unsigned set = (unsigned)nrand48(seed) % (1U << SOURCES);

    if (choice < 2) {
        unsigned version = choice == 0 && rig->family == FAMILY_IPV4 ? 1 : 2;

        rig_older(rig, port, host, MESSAGE_REPORT, version, group);
        model->older_host[version] = OLDER_HOST_TICKS + (version == 1 ? V1_GRACE_TICKS : 0);
        model_record(model, RECORD_IS_EX, 0);
    } else if (choice < 4) {
        rig_older(rig, port, host, MESSAGE_LEAVE, 2, group);
        model_record(model, RECORD_TO_IN, 0);
    } else {
        set &= (unsigned)nrand48(seed);
        rig_report(rig, port, host, 1 + choice % 6, group, letters_of(set).text);
        model_record(model, 1 + choice % 6, set);
    }
}

static void test_random_records_match_a_naive_router(void **state)
{
    for (unsigned short run = 0; run < 12; run++) {
        struct rig *rig = rig_start_querier(state, TIMERS);
        struct model models[2 * GROUPS] = {0};
        unsigned short seed[3] = {run, 9776, 1};

        for (int step = 0; step < 1000; step++) {
            unsigned pick = (unsigned)nrand48(seed) % ARRAY_SIZE(models);
            size_t entries = 0;

            /* Later runs are slower, so that more timers run out. */
            if (nrand48(seed) % 16 < 4 + run) {
                rig_run(rig, TICK);
                for (size_t i = 0; i < ARRAY_SIZE(models); i++)
                    model_tick(&models[i]);
            } else {
                random_message(rig, seed, 1 + pick / GROUPS, pick % GROUPS, &models[pick]);
            }
            for (unsigned i = 0; i < ARRAY_SIZE(models); i++)
                entries += compare(rig, 1 + i / GROUPS, i % GROUPS, &models[i]);
            assert_int_equal(core_usage(rig->core).entries, entries);
            rig_clear(rig);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {BOTH_FAMILIES(test_random_records_match_a_naive_router)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
