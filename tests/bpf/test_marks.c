// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What ingress tells egress, among other filters' class ids. The egress program is on one tap. */
#include <netpacket/packet.h>
#include <sys/socket.h>

#include <bpf/bpf.h>

#include "fixture.h"

#define FROM FIRST_TAP_PORT
#define TO 3
#define BIT(port) (1ULL << (port))
#define MARK(vlan) (0xa000U + (vlan))

enum place {
    BEFORE_OURS = 1,
    OURS,
    AFTER_OURS
};

static struct bpf_tc_hook egress_hook(const struct fixture *fixture)
{
    return (struct bpf_tc_hook){.sz = sizeof(struct bpf_tc_hook),
                                .ifindex = (int)fixture->ifindexes[TO],
                                .attach_point = BPF_TC_EGRESS};
}

static void attach(const struct fixture *fixture, enum place place, int program)
{
    struct bpf_tc_hook hook = egress_hook(fixture);
    LIBBPF_OPTS(bpf_tc_opts, filter, .prog_fd = program, .priority = place, .handle = 1,
                .flags = BPF_TC_F_REPLACE);

    must(bpf_tc_attach(&hook, &filter) == 0, "attaching a filter");
}

static void attach_code(const struct fixture *fixture, enum place place,
                        const struct bpf_insn *code, size_t count)
{
    AUTO_CLOSE int program = bpf_prog_load(BPF_PROG_TYPE_SCHED_CLS, NULL, "GPL", code, count, NULL);

    attach(fixture, place, program);
}

static void set_class_id(const struct fixture *fixture, unsigned id)
{
    const struct bpf_insn code[] = {
        {BPF_ALU64 | BPF_MOV, .dst_reg = 0, .imm = (int)id},
        {BPF_STX | BPF_MEM, .dst_reg = 1, .src_reg = 0,
         .off = offsetof(struct __sk_buff, tc_index)},
        {BPF_ALU64 | BPF_MOV, .dst_reg = 0, .imm = TC_ACT_UNSPEC},
        {.code = BPF_JMP | BPF_EXIT},
    };

    attach_code(fixture, BEFORE_OURS, code, ARRAY_SIZE(code));
}

/* Drops whatever comes out of our program with another class id. */
static void require_class_id(const struct fixture *fixture, unsigned id)
{
    const struct bpf_insn code[] = {
        {BPF_LDX | BPF_MEM, .dst_reg = 2, .src_reg = 1,
         .off = offsetof(struct __sk_buff, tc_index)},
        {BPF_ALU64 | BPF_MOV, .dst_reg = 0, .imm = TC_ACT_UNSPEC},
        {BPF_JMP | BPF_JEQ, .dst_reg = 2, .off = 1, .imm = (int)id},
        {BPF_ALU64 | BPF_MOV, .dst_reg = 0, .imm = TC_ACT_SHOT},
        {.code = BPF_JMP | BPF_EXIT},
    };

    attach_code(fixture, AFTER_OURS, code, ARRAY_SIZE(code));
}

static int set_up(void **state)
{
    fixture_setup(state);

    const struct fixture *fixture = *state;
    struct bpf_tc_hook hook = egress_hook(fixture);

    must(bpf_tc_hook_create(&hook) == 0, "making a qdisc");
    attach(fixture, OURS, bpf_program__fd(fixture->programs.skeleton->progs.mcsnoop_egress));
    return 0;
}

static int tear_down(void **state)
{
    struct bpf_tc_hook hook = egress_hook(*state);

    hook.attach_point = BPF_TC_INGRESS | BPF_TC_EGRESS;
    return bpf_tc_hook_destroy(&hook);
}

/* Sends the frame on the tap, as the bridge would. A drop at TC shows as an error. */
static bool may_leave(const struct fixture *fixture)
{
    AUTO_CLOSE int sender = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
    struct sockaddr_ll to = {.sll_family = AF_PACKET, .sll_ifindex = (int)fixture->ifindexes[TO]};

    return sendto(sender, fixture->frame.bytes, fixture->frame.size, 0, (struct sockaddr *)&to,
                  sizeof(to)) > 0;
}

static void arrive_in(struct fixture *fixture, unsigned vlan, unsigned group)
{
    fixture_port(fixture)->pvid = (__u16)vlan;
    fixture_make_data(fixture, 1, group);
    assert_reason(fixture_verdict(fixture, PROGRAM_INGRESS), DISCARD_NONE);
}

/* The tap is untagged in VLANs 10 and 20. It wants group 1 in the first and 2 in the second. */
static void set_up_vlans(struct fixture *fixture)
{
    fixture->programs.state->vlan_aware = true;
    for (unsigned group = 1; group <= 2; group++) {
        struct vlan_entry *vlan = &fixture->programs.vlans[10 * group];

        vlan->members[0] = vlan->untagged[0] = BIT(TEST_PORT) | BIT(TO);
        fixture_set_flow(fixture, 10 * group, 0, ANY_SOURCE, group, BIT(TO));
    }
}

static void a_class_id_is_not_taken_for_a_vlan_and_stays(void **state)
{
    struct fixture *fixture = *state;

    set_up_vlans(fixture);
    set_class_id(fixture, MARK(20));
    require_class_id(fixture, MARK(20));
    arrive_in(fixture, 10, 2);
    assert_false(may_leave(fixture));
    arrive_in(fixture, 10, 1);
    assert_true(may_leave(fixture));

    /* It has waited in a queue while another arrived, so nothing tells its VLAN. */
    arrive_in(fixture, 10, 2);
    fixture_make_data(fixture, 1, 1);
    assert_true(may_leave(fixture));
}

static void a_bridge_without_vlans_leaves_every_class_id_alone(void **state)
{
    static const unsigned ids[] = {MARK(0), MARK(20), 0xb000};
    struct fixture *fixture = *state;

    fixture_set_flow(fixture, 0, 0, ANY_SOURCE, 1, BIT(TO));
    for (size_t i = 0; i < ARRAY_SIZE(ids); i++) {
        set_class_id(fixture, ids[i]);
        require_class_id(fixture, ids[i]);
        arrive_in(fixture, 0, 1);
        assert_true(may_leave(fixture));
        arrive_in(fixture, 0, 2);
        /* Without a VLAN's mark, it is what it is here: a program's own send on the port. */
        assert_int_equal(may_leave(fixture), ids[i] == 0xb000);
    }
}

static void our_mark_outlasts_a_queue_and_is_cleared(void **state)
{
    struct fixture *fixture = *state;

    set_up_vlans(fixture);
    set_class_id(fixture, MARK(10));
    require_class_id(fixture, 0);
    for (unsigned group = 1; group <= 2; group++) {
        arrive_in(fixture, 10, group);
        arrive_in(fixture, 20, 3);
        fixture_make_data(fixture, 1, group);
        assert_int_equal(may_leave(fixture), group == 1);
    }

    /* The same stream has arrived in both VLANs, so either may be this packet's. */
    require_class_id(fixture, MARK(10));
    arrive_in(fixture, 20, 1);
    assert_true(may_leave(fixture));
}

/* Leaves the frame of a stream that the fast path copies to the tap. */
static void start_stream(struct fixture *fixture)
{
    fixture->programs.ports[FROM].fast_path = true;
    fixture_set_flow(fixture, 0, 0, ANY_SOURCE, 1, BIT(TO));
    fixture_make_data(fixture, 1, 2);
    fixture_inject(fixture);
    fixture_make_data(fixture, 1, 1);
}

static void a_verdict_serves_one_copy_only(void **state)
{
    struct fixture *fixture = *state;

    start_stream(fixture);
    fixture_inject(fixture);
    assert_true(fixture_left_by(fixture, TO, true));
    set_class_id(fixture, MARK(0));
    fixture_make_data(fixture, 1, 2);
    assert_false(may_leave(fixture));
}

static void the_verdict_of_a_lost_copy_ends_with_the_next_arrival(void **state)
{
    struct fixture *fixture = *state;

    set_up_vlans(fixture);
    set_class_id(fixture, MARK(10));
    fixture_port(fixture)->fast_path = true;
    fixture_port(fixture)->pvid = 10;
    fixture_make_data(fixture, 1, 1);
    programs_run(&fixture->programs, PROGRAM_INGRESS, &fixture->frame);
    /* A test run makes no copy. */
    assert_int_equal(programs_run(&fixture->programs, PROGRAM_INGRESS, &fixture->frame),
                     TC_ACT_REDIRECT);
    fixture_port(fixture)->fast_path = false;
    arrive_in(fixture, 10, 2);
    assert_false(may_leave(fixture));
}

static void a_copy_meets_the_rules_of_either_generation(void **state)
{
    const unsigned first_node = 100;
    struct fixture *fixture = *state;
    __u32 *lists = fixture->programs.ports[TO].receive_rules;

    start_stream(fixture);
    fixture_add_rule(fixture, first_node + fixture->family, craft_group(fixture->family, 1), 0,
                     (struct rule_entry){.deny = true});
    for (size_t generation = 0; generation < RULE_GENERATIONS; generation++) {
        lists[generation] = first_node;
        fixture_inject(fixture);
        assert_reason(programs_take_discard(&fixture->programs, TO), DISCARD_RECEIVE_DENIED);
        assert_false(fixture_left_by(fixture, TO, false));
        lists[generation] = 0;
    }
}

#define MARK_TEST(test) FOR_BOTH_FAMILIES(test, set_up, tear_down)

int run_mark_tests(void)
{
    const struct CMUnitTest tests[] = {
        MARK_TEST(a_class_id_is_not_taken_for_a_vlan_and_stays),
        MARK_TEST(a_bridge_without_vlans_leaves_every_class_id_alone),
        MARK_TEST(our_mark_outlasts_a_queue_and_is_cleared),
        MARK_TEST(a_verdict_serves_one_copy_only),
        MARK_TEST(the_verdict_of_a_lost_copy_ends_with_the_next_arrival),
        MARK_TEST(a_copy_meets_the_rules_of_either_generation),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
