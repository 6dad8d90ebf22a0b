// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The choice of a hook, also for NICs that no test machine has. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "datapath/xdp_choice.h"

static void assert_choice(enum hook_choice hook, const char *kind, unsigned mtu, struct nic nic,
                          enum xdp_mode mode, const char *obstacle)
{
    struct link_port port = {.mtu = mtu};
    struct xdp_choice choice;

    snprintf(port.link_type, sizeof(port.link_type), "%s", kind);
    choice = xdp_choose(hook, &port, &nic);
    assert_int_equal(choice.mode, mode);
    if (obstacle)
        assert_non_null(strstr(choice.obstacle ?: "", obstacle));
    else
        assert_null(choice.obstacle);
}

static const struct nic single_buffer = {.driver = "ixgbe"};
static const struct nic multi_buffer = {.driver = "ice", .multi_buffer_xdp = true};
static const struct nic merging = {.driver = "bnxt_en", .merges_packets = true};
static const struct nic virtio = {.driver = "virtio_net", .multi_buffer_xdp = true};

static void auto_is_native_on_a_physical_nic_that_loses_nothing(UNUSED void **state)
{
    assert_choice(HOOK_CHOICE_AUTO, "", 1500, single_buffer, XDP_MODE_NATIVE, NULL);
    assert_choice(HOOK_CHOICE_AUTO, "", 1500, merging, XDP_MODE_NONE, "hardware GRO");
    assert_choice(HOOK_CHOICE_AUTO, "", 1500, virtio, XDP_MODE_NONE, "virtual NIC");
    assert_choice(HOOK_CHOICE_AUTO, "", 1500, (struct nic){0}, XDP_MODE_NONE, "unknown");
}

static void auto_is_tc_on_software_devices(UNUSED void **state)
{
    static const char *const kinds[] = {"veth", "tun", "vxlan", "bond", "vlan"};

    for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
        assert_choice(HOOK_CHOICE_AUTO, kinds[i], 1500, multi_buffer, XDP_MODE_NONE, NULL);
}

static void a_jumbo_mtu_needs_multi_buffer(UNUSED void **state)
{
    for (enum hook_choice hook = HOOK_CHOICE_AUTO; hook <= HOOK_CHOICE_XDP; hook++) {
        assert_choice(hook, "", 3498, single_buffer, XDP_MODE_NATIVE, NULL);
        assert_choice(hook, "", 3499, single_buffer, XDP_MODE_NONE, "multi-buffer");
        assert_choice(hook, "", 9000, multi_buffer, XDP_MODE_NATIVE, NULL);
    }
}

static void a_named_hook_is_taken_at_its_cost(UNUSED void **state)
{
    assert_choice(HOOK_CHOICE_XDP, "", 1500, virtio, XDP_MODE_NATIVE, NULL);
    assert_choice(HOOK_CHOICE_XDP, "", 1500, merging, XDP_MODE_NATIVE, NULL);
    assert_choice(HOOK_CHOICE_XDP, "veth", 1500, single_buffer, XDP_MODE_NATIVE, NULL);
    assert_choice(HOOK_CHOICE_XDP, "bond", 1500, single_buffer, XDP_MODE_GENERIC, NULL);
    assert_choice(HOOK_CHOICE_XDP_GENERIC, "", 9000, single_buffer, XDP_MODE_GENERIC, NULL);
    assert_choice(HOOK_CHOICE_TC, "", 1500, multi_buffer, XDP_MODE_NONE, NULL);
}

static enum xdp_role role_of(const char *kind, struct nic nic, struct nic peer)
{
    struct link_port port = {0};
    struct xdp_reach reach;

    snprintf(port.link_type, sizeof(port.link_type), "%s", kind);
    reach = xdp_reach(&port, &nic, &peer);
    assert_true((reach.obstacle == NULL) == (reach.role == XDP_ROLE_FORWARDS));
    return reach.role;
}

static void streams_need_visible_tags_and_finished_checksums(UNUSED void **state)
{
    const struct nic plain = {0}, unknown = {.offloads_tags = true};

    assert_int_equal(role_of("", single_buffer, unknown), XDP_ROLE_FORWARDS);
    assert_int_equal(role_of("", virtio, unknown), XDP_ROLE_FORWARDS);
    assert_int_equal(role_of("", (struct nic){.driver = "vif"}, unknown), XDP_ROLE_DROPS);
    assert_int_equal(role_of("", (struct nic){.strips_tags = true}, plain), XDP_ROLE_NONE);
    assert_int_equal(role_of("veth", plain, plain), XDP_ROLE_FORWARDS);
    assert_int_equal(role_of("veth", plain, (struct nic){.offloads_checksums = true}),
                     XDP_ROLE_DROPS);
    assert_int_equal(role_of("veth", plain, unknown), XDP_ROLE_NONE);
    assert_int_equal(role_of("tun", plain, plain), XDP_ROLE_NONE);
}

static void a_driver_without_redirect_only_drops(UNUSED void **state)
{
    const struct nic without[] = {{.driver = "new", .xdp_lacks_redirect = true},
                                  {.driver = "ixgbevf"},
                                  {.driver = "nicvf"},
                                  {.driver = "nfp"},
                                  {.driver = "nfp_netvf"}};

    for (size_t i = 0; i < ARRAY_SIZE(without); i++)
        assert_int_equal(role_of("", without[i], (struct nic){0}), XDP_ROLE_DROPS);
    assert_int_equal(role_of("", (struct nic){.driver = "ixgbe"}, (struct nic){0}),
                     XDP_ROLE_FORWARDS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(auto_is_native_on_a_physical_nic_that_loses_nothing),
        cmocka_unit_test(auto_is_tc_on_software_devices),
        cmocka_unit_test(a_jumbo_mtu_needs_multi_buffer),
        cmocka_unit_test(a_named_hook_is_taken_at_its_cost),
        cmocka_unit_test(streams_need_visible_tags_and_finished_checksums),
        cmocka_unit_test(a_driver_without_redirect_only_drops),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
