// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The core's top-level state, and the helpers that all of its files share. Private to snoop/. */
#pragma once

#include "base/random.h"
#include "protocol/router/membership.h"
#include "protocol/snoop/expiries.h"
#include "protocol/snoop/inspect.h"
#include "protocol/snoop/join_list.h"
#include "protocol/snoop/listeners.h"

struct port {
    bool present;
    bool statics_failed;
    msec_t forget_at; /* it has stopped forwarding, and loses its memberships then; or 0 */
    struct core_port_config config;
    struct join_list statics;
    struct port_memberships memberships;
    struct expiries expiries;
    const struct core *follower; /* or NULL */
};

/* Mostly untouched: see base/sparse.h. */
struct core {
    const struct policy *policy;
    struct core_callbacks callbacks;
    void *context;
    struct core *leader; /* or NULL */
    unsigned leader_port;
    struct {
        const struct core *follower; /* or NULL */
        unsigned port;
        size_t new_groups; /* of the report at hand, which the follower has yet to get */
    } charged;
    uint64_t random_state;
    bool has_mac;
    uint8_t mac[MAC_SIZE];

    unsigned port_count;
    struct port_set forwarding;
    struct port_set configured_routers;
    struct port_set never_routers;
    struct port_set refused; /* the policy turned a join down, so a reload asks again */
    msec_t next_forget;      /* the earliest forget_at, or sooner */
    msec_t
        poll_limit; /* the rate limit on asking stations that have moved: when it is full again */

    struct vlan_set live_vlans;
    struct timer_heap domain_timers;

    struct membership_table table;

    struct join_list joins;
    bool rescanning; /* the host side's requests are being checked against every membership */
    msec_t rescan_since;
    uint64_t rescan_cursor;

    struct port ports[PORT_COUNT];
    struct vlan *vlans[VLAN_COUNT];
    struct listeners listeners;
    struct addr admitted[MESSAGE_MAX_BYTES / 4]; /* what the policy leaves of a record's sources */
};

/* A message with the circumstances of its arrival. */
struct arrival {
    struct domain *domain;
    msec_t now;
    unsigned port;
    const uint8_t *mac;
    const struct message *message;
};

/* Forgets what was learned on the ports that have not come back in time. */
void ports_forget_stopped(struct core *core, msec_t now);

void core_emit(const struct core *core, const struct core_event *event);
/* Whether the bridge passes a flooded frame from one port to another. */
static inline bool core_passes(const struct core *core, unsigned from, unsigned to)
{
    return from != to && port_set_has(&core->forwarding, to) &&
           !(core->ports[from].config.isolated && core->ports[to].config.isolated);
}

/* The smallest MTU among the ports. */
unsigned core_mtu(const struct core *core, const struct port_set *ports);
