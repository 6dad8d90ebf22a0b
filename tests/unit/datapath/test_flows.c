// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The flow writer over the real core, with a table in memory in place of the kernel's. After every
 * single write, each source must go to the ports it went to before the change, or to those after.
 */

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <bpf/bpf.h>
#include <cmocka.h>

#include "datapath/internal.h"
#include "policy/yaml/load.h"

#define SOURCES 5 /* the last is never named */
#define TABLE_ROOM 64

/* Two ports in one bank, and one in each of two others. */
static const unsigned test_ports[] = {1, 70, 256, 1023};
#define PORTS ARRAY_SIZE(test_ports)

/* The replaced libbpf functions have no argument that could carry this. */
static struct {
    struct datapath_object object;
    struct datapath datapath;
    struct bridge_state state;
    struct flow_batch batch;
    struct core *core;
    struct policy *policy;
    enum family family;
    struct addr group, sources[SOURCES];
    size_t count;
    struct {
        struct flow_id id;
        struct flow_entry entry;
    } table[TABLE_ROOM];
    bool before[PORTS][SOURCES], after[PORTS][SOURCES];
    bool checking;
    int refusal;
    unsigned writes;
} rig;

static size_t find(unsigned bank, const struct addr *source)
{
    size_t i = 0;

    while (i < rig.count &&
           (rig.table[i].id.bank != bank || !addr_equal(&rig.table[i].id.source, source)))
        i++;
    return i;
}

/* As the programs decide. */
static bool delivers(unsigned port, const struct addr *source)
{
    struct addr any = addr_unspecified(rig.family);
    size_t entry = find(port / BANK_PORTS, &any), named = find(port / BANK_PORTS, source);

    if (entry == rig.count)
        return false;
    if (rig.table[entry].entry.has_sources && named < rig.count)
        entry = named;
    return (rig.table[entry].entry.ports[port % BANK_PORTS / 64] >> (port % 64)) & 1;
}

static void assert_between(bool one[PORTS][SOURCES], bool other[PORTS][SOURCES])
{
    for (size_t port = 0; port < PORTS; port++) {
        for (size_t source = 0; source < SOURCES; source++) {
            bool delivered = delivers(test_ports[port], &rig.sources[source]);

            assert_true(delivered == one[port][source] || delivered == other[port][source]);
        }
    }
}

/* As mcsnoop_write does. */
int bpf_prog_test_run_opts(UNUSED int fd, struct bpf_test_run_opts *options)
{
    assert_false(epoch_is_steady(rig.state.epoch));
    assert_int_equal(rig.batch.family, rig.family);
    options->retval = (__u32)rig.refusal;
    for (uint32_t i = 0; i < rig.batch.count && !rig.refusal; i++) {
        struct flow_id id = flow_key_read(rig.family, &rig.batch.writes[i].key);
        size_t slot = find(id.bank, &id.source);

        assert_true(addr_equal(&id.group, &rig.group));
        if (rig.batch.deleting) {
            assert_true(slot < rig.count);
            rig.table[slot] = rig.table[--rig.count];
        } else {
            assert_in_range(slot, 0, TABLE_ROOM - 1);
            rig.count += slot == rig.count;
            rig.table[slot].id = id;
            memcpy(&rig.table[slot].entry, &rig.batch.writes[i].value, sizeof(struct flow_entry));
        }
        rig.writes++;
        if (rig.checking)
            assert_between(rig.before, rig.after);
    }
    return 0;
}

/* Each family's descriptor is its number. */
int bpf_map_lookup_batch(int fd, UNUSED void *from, UNUSED void *next, void *keys, void *values,
                         __u32 *count, UNUSED const struct bpf_map_batch_opts *options)
{
    *count = fd == (int)rig.family ? (__u32)rig.count : 0;
    for (size_t i = 0; i < *count; i++) {
        union any_flow_key key = flow_key_make(&rig.table[i].id);

        memcpy((char *)keys + i * flow_key_size(rig.family), &key, flow_key_size(rig.family));
        ((struct flow_entry *)values)[i] = rig.table[i].entry;
    }
    return -ENOENT;
}

static void record_filter(bool wants[PORTS][SOURCES], unsigned port, const struct filter *filter)
{
    for (size_t i = 0; i < PORTS; i++)
        for (size_t source = 0; source < SOURCES && test_ports[i] == port; source++)
            wants[i][source] = filter_wants(filter, &rig.sources[source]);
}

static void on_filter_changed(UNUSED void *context, const struct filter_change *change)
{
    memcpy(rig.before, rig.after, sizeof(rig.before));
    record_filter(rig.after, change->port, &change->after);
    datapath_change_filter(&rig.datapath, change);
    datapath_end_change(&rig.datapath);
    assert_true(epoch_is_steady(rig.state.epoch));
    if (rig.checking)
        assert_between(rig.after, rig.after);
}

static int set_up(void **state)
{
    static const struct core_callbacks callbacks = {.filter_changed = on_filter_changed};

    memset(&rig, 0, sizeof(rig));
    rig.family = *(const enum family *)*state;
    addr_parse(rig.family == FAMILY_IPV4 ? "239.1.1.1" : "ff15::1", &rig.group);
    for (size_t i = 0; i < SOURCES; i++) {
        addr_parse(rig.family == FAMILY_IPV4 ? "198.51.100.1" : "2001:db8::1", &rig.sources[i]);
        rig.sources[i].bytes[15] += (uint8_t)i;
    }
    rig.datapath.state = &rig.state;
    rig.datapath.object = &rig.object;
    rig.object.batch = &rig.batch;
    rig.object.by_id[0] = &rig.datapath;
    rig.datapath.tables[TABLE_FLOWS6].fd = rig.datapath.saved[SAVED_FLOWS6].fd = FAMILY_IPV6;
    rig.policy = policy_default();
    policy_force_querier(rig.policy, QUERIER_ON);
    rig.core = core_new(rig.policy, &callbacks, NULL, 1);
    for (size_t i = 0; i < PORTS; i++) {
        const struct core_port_config config = {
            .policy = policy_for_port(rig.policy, "port"), .mtu = 1500, .forwarding = true};

        core_set_port(rig.core, 0, test_ports[i], &config);
    }
    rig.checking = true;
    return datapath_sync_flows(&rig.datapath, rig.core);
}

static int tear_down(UNUSED void **state)
{
    core_free(rig.core);
    policy_free(rig.policy);
    return 0;
}

static void report(msec_t now, unsigned port, enum record_type type, const struct addr *sources,
                   size_t count)
{
    static const uint8_t mac[MAC_SIZE] = {2, 0, 0, 0, 0, 1};
    const struct record record = {(uint8_t)type, rig.group, count, sources};
    const struct message message = {.kind = MESSAGE_REPORT,
                                    .family = rig.family,
                                    .version = 3,
                                    .source = addr_unspecified(rig.family),
                                    .record_count = 1,
                                    .records = &record};

    core_receive(rig.core, now, 0, port, mac, &message);
}

static void advance(msec_t now)
{
    while (core_next_deadline(rig.core) <= now)
        core_advance(rig.core, now);
}

static void random_step(unsigned *seed, msec_t *now)
{
    struct addr sources[SOURCES];
    size_t count = 0;

    for (size_t i = 0; i < SOURCES - 1; i++)
        if (rand_r(seed) % 3 == 0)
            sources[count++] = rig.sources[i];
    *now += (msec_t)rand_r(seed) % (rand_r(seed) % 4 ? 3000 : 300000);
    advance(*now);
    report(*now, test_ports[(size_t)rand_r(seed) % PORTS],
           RECORD_IS_IN + (unsigned)rand_r(seed) % 6, sources, count);
}

static void test_no_write_loses_or_leaks_a_source(UNUSED void **state)
{
    unsigned seed = 1;
    msec_t now = 0;

    for (int i = 0; i < 20000; i++)
        random_step(&seed, &now);
    assert_true(rig.writes > 20000);
    advance(now + 1000000);
    assert_int_equal(rig.count, 0);
}

static void record_saved(void *context, UNUSED unsigned vlan, unsigned port,
                         UNUSED const struct addr *group, const struct filter *filter)
{
    record_filter(context, port, filter);
}

static void test_filters_can_be_read_back_from_the_table(UNUSED void **state)
{
    unsigned seed = 2;
    msec_t now = 0;

    for (int i = 0; i < 200; i++) {
        bool saved[PORTS][SOURCES] = {0};

        random_step(&seed, &now);
        assert_int_equal(datapath_saved_memberships(&rig.datapath, record_saved, saved), 0);
        assert_memory_equal(saved, rig.after, sizeof(saved));
    }
}

static void test_a_failed_write_floods_until_the_table_is_repaired(UNUSED void **state)
{
    report(0, test_ports[0], RECORD_ALLOW, rig.sources, 2);
    rig.checking = false;
    rig.refusal = -ENOMEM;
    report(0, test_ports[0], RECORD_BLOCK, rig.sources, 1);
    report(0, test_ports[2], RECORD_TO_EX, rig.sources, 1);
    advance(5000);
    assert_true(rig.state.flood_all);
    assert_int_equal(datapath_sync_flows(&rig.datapath, rig.core), -ENOMEM);
    assert_true(rig.state.flood_all);

    rig.refusal = 0;
    assert_int_equal(datapath_sync_flows(&rig.datapath, rig.core), 0);
    assert_false(rig.state.flood_all);
    assert_between(rig.after, rig.after);
    assert_int_equal(rig.count, 4);
}

static void test_a_source_of_zeros_is_not_taken_for_any_source(UNUSED void **state)
{
    const struct addr zeros = addr_unspecified(rig.family);

    report(0, test_ports[0], RECORD_TO_EX, NULL, 0);
    report(0, test_ports[1], RECORD_ALLOW, &zeros, 1);
    assert_true(delivers(test_ports[0], &rig.sources[0]));
    assert_false(delivers(test_ports[1], &rig.sources[0]));
}

#define IN_BOTH_FAMILIES(test)                                           \
    {#test " (IPv4)", test, set_up, tear_down, &families[FAMILY_IPV4]},  \
    {                                                                    \
#test " (IPv6)", test, set_up, tear_down, &families[FAMILY_IPV6] \
    }

int main(void)
{
    enum family families[] = {FAMILY_IPV4, FAMILY_IPV6};
    const struct CMUnitTest tests[] = {
        IN_BOTH_FAMILIES(test_no_write_loses_or_leaks_a_source),
        IN_BOTH_FAMILIES(test_filters_can_be_read_back_from_the_table),
        IN_BOTH_FAMILIES(test_a_failed_write_floods_until_the_table_is_repaired),
        IN_BOTH_FAMILIES(test_a_source_of_zeros_is_not_taken_for_any_source),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
