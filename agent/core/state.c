// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "core/state.h"

#define DEFAULT_MTU 1500U

/* SplitMix64. */
uint64_t core_random(struct core *core)
{
    uint64_t value = core->random_state += UINT64_C(0x9e3779b97f4a7c15);

    value = (value ^ (value >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ (value >> 27)) * UINT64_C(0x94d049bb133111eb);
    return value ^ (value >> 31);
}

void core_emit(const struct core *core, const struct core_event *event)
{
    if (core->callbacks.event)
        core->callbacks.event(core->context, event);
}

unsigned core_mtu(const struct core *core, const struct port_set *ports)
{
    unsigned smallest = UINT_MAX;

    port_set_for_each (port, ports) {
        unsigned mtu = core->ports[port].config.mtu;

        if (mtu > 0 && mtu < smallest)
            smallest = mtu;
    }
    if (smallest == UINT_MAX)
        return DEFAULT_MTU;
    return smallest < MESSAGE_MAX_BYTES ? smallest : MESSAGE_MAX_BYTES;
}

struct addr anonymous_address(enum family family)
{
    static const struct addr last_link_local = {
        {0xfe, 0x80, [8] = 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};

    return family == FAMILY_IPV4 ? addr_unspecified(family) : last_link_local;
}

bool is_anonymous(const struct addr *address)
{
    struct addr anonymous = anonymous_address(FAMILY_IPV6);

    return addr_is_unspecified(address) || addr_equal(address, &anonymous);
}
