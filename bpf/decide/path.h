// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* What XDP may do with a stream, as far as the maps tell. In any doubt it passes the stream on. */
#pragma once

#include "decide/rules.h"
#include "decide/verdict.h"
#include "paths.h"

/* Too large for the stack. The event and the request go into the ring as one. */
struct plan {
    __u32 padding;
    struct ring_event event;
    struct permit_request request;
    __u64 until;
    __u32 listeners;
    __u32 untagged; /* how many of them */
    __u32 max_length;
    enum stream_action action;
};

_Static_assert(__builtin_offsetof(struct plan, request) ==
                   __builtin_offsetof(struct plan, event) + sizeof(struct ring_event),
               "the request follows its event");

static __always_inline void end_plan_by(struct plan *plan, __u64 time)
{
    if (time < plan->until)
        plan->until = time;
}

/* The functions that follow return an enum hindrance. Their calls share 512 bytes of stack, so the
 * listeners are first listed and then judged. */

__noinline int list_ports(struct plan *plan, __u64 word, __u32 first)
{
    for (__u32 bit = 0; plan && bit < 64 && word; bit++, word >>= 1) {
        __u64 at = READ_ONCE(plan->listeners);

        if (!(word & 1))
            continue;
        barrier_var(at);
        if (at >= XDP_MAX_LISTENERS)
            return HINDRANCE_MANY;
        plan->request.key.listeners[at] = first + bit;
        plan->listeners = at + 1;
    }
    return HINDRANCE_NONE;
}

__noinline int plan_listener(struct plan *plan, const struct packet *packet, __u32 index)
{
    __u32 number = plan ? plan->request.key.listeners[index % XDP_MAX_LISTENERS] : 0;
    const struct port_entry *port = packet ? port_at(packet->bridge, number) : NULL;
    const struct vlan_entry *vlan = packet ? vlan_at(packet->bridge, packet->vlan) : NULL;

    if (!plan || !port || !vlan)
        return HINDRANCE_WAITING;
    if (number == PORT_LOCAL)
        return HINDRANCE_LOCAL;
    if (port->to_unicast)
        return HINDRANCE_TO_UNICAST;
    plan->untagged += set_has(vlan->untagged, number);
    /* Egress counts what it denies. */
    return check_rules(packet, port->receive_rules, DISCARD_RECEIVE_DENIED) == DISCARD_NONE
               ? HINDRANCE_NONE
               : HINDRANCE_RULE;
}

__noinline int plan_bank(struct plan *plan, const struct packet *packet,
                         const struct port_entry *from, __u32 bank)
{
    const struct bridge_state *bridge = packet ? bridge_at(packet->bridge) : NULL;
    const struct vlan_entry *vlan = packet ? vlan_at(packet->bridge, packet->vlan) : NULL;
    struct bank receivers;

    if (!bridge || !vlan || !from)
        return HINDRANCE_WAITING;
    find_receivers(packet, domain_of(vlan, packet), bridge->banks, bank, &receivers);
#pragma unroll
    for (__u32 i = 0; i < BANK_WORDS; i++) {
        __u32 index = bank % BANK_COUNT * BANK_WORDS + i;
        __u64 word = receivers.ports[i] & deliverable(bridge, vlan, from, index);
        int hindrance = list_ports(plan, word, index * 64);

        if (hindrance)
            return hindrance;
    }
    return HINDRANCE_NONE;
}

static __always_inline enum hindrance plan_sending(struct plan *plan,
                                                   const struct bridge_state *bridge,
                                                   const struct port_entry *port, __u64 now)
{
    if (now >= bridge->fast_path_until)
        return HINDRANCE_FAST_PATH_OFF;
    if (port->xdp_role != XDP_ROLE_FORWARDS)
        return HINDRANCE_DROPS_ONLY;
    if (bridge->vlan_aware && plan->untagged && plan->untagged != plan->listeners)
        return HINDRANCE_MIXED_TAGS;
    end_plan_by(plan, bridge->fast_path_until);
    if ((plan->listeners - 1) * XDP_MAX_FRAME > XDP_MAX_COPIED_BYTES)
        plan->max_length = XDP_MAX_COPIED_BYTES / (plan->listeners - 1);
    plan->request.key.bridge = bridge->id;
    plan->request.key.count = plan->listeners;
    plan->action = !bridge->vlan_aware ? STREAM_SEND
                   : plan->untagged    ? STREAM_SEND_UNTAGGED
                                       : STREAM_SEND_TAGGED;
    return HINDRANCE_NONE;
}

/* Fills in `plan`, whose action counts only if there is no hindrance. */
__noinline int plan_stream(struct plan *plan, const struct packet *packet,
                           const struct port_entry *port)
{
    const struct bridge_state *bridge = packet ? bridge_at(packet->bridge) : NULL;
    const struct vlan_entry *vlan = packet ? vlan_at(packet->bridge, packet->vlan) : NULL;

    if (!plan || !bridge || !port)
        return HINDRANCE_WAITING;
    *plan = (struct plan){.until = (packet->now / NSEC_PER_SECOND + 1) * NSEC_PER_SECOND,
                          .max_length = XDP_MAX_FRAME};
    if (packet->now >= bridge->drop_until || agent_is_down(bridge, packet->now))
        return HINDRANCE_FAST_PATH_OFF;
    end_plan_by(plan, bridge->drop_until);
    end_plan_by(plan, packet->now + bridge->learning_period);
    if (check_rules(packet, port->send_rules, DISCARD_SEND_DENIED) != DISCARD_NONE) {
        plan->action = STREAM_DROP_DENIED;
        return HINDRANCE_NONE;
    }
    if (!vlan || !is_filtered(bridge, domain_of(vlan, packet), packet))
        return HINDRANCE_FLOODED;
    if (!port->fast_path || (bridge->vlan_aware && !set_has(vlan->members, port->number)))
        return HINDRANCE_ENTRY;
    for (__u32 bank = 0; bank < BANK_COUNT && bank < bridge->banks; bank++) {
        int hindrance = plan_bank(plan, packet, port, bank);

        if (hindrance)
            return hindrance;
    }
    for (__u32 index = 0; index < XDP_MAX_LISTENERS && index < plan->listeners; index++) {
        int hindrance = plan_listener(plan, packet, index);

        if (hindrance)
            return hindrance;
    }
    plan->action = STREAM_DROP_UNWANTED;
    return plan->listeners ? plan_sending(plan, bridge, port, packet->now) : HINDRANCE_NONE;
}
