// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/state.h"

#define DEFAULT_MTU 1500U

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
