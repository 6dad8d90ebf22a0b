// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The core's top-level state, and the helpers that all of its files share. Private to core/. */
#pragma once

#include <sys/queue.h>

#include "core/group_table.h"
#include "core/join_list.h"
#include "core/timer_heap.h"

#define OWNER_OF(pointer, type, field) ((type *)(void *)((char *)(pointer)-offsetof(type, field)))

struct port {
    bool present;
    bool was_refused; /* the policy turned a join down, so a reload should ask again */
    bool statics_failed;
    struct core_port_config config;
    struct join_list statics;
    LIST_HEAD(membership_list, membership) memberships;
    size_t membership_count;
    size_t entries;
};

/* Working space, always large enough for the longest membership, so that neither a timer nor a
 * view can fail for want of memory. */
struct scratch {
    size_t capacity;
    struct source *merged;
    struct addr *before, *after, *learned, *queried; /* of the change in progress */
    struct addr *forward, *block;                    /* of a view, which may be taken meanwhile */
};

struct core {
    const struct policy *policy;
    struct core_callbacks callbacks;
    void *context;
    uint64_t random_state;
    bool has_mac;
    uint8_t mac[MAC_SIZE];

    struct port ports[PORT_COUNT];
    unsigned port_count;
    struct port_set forwarding;
    struct port_set configured_routers;
    struct port_set never_routers;

    struct vlan *vlans[VLAN_COUNT];
    struct vlan_set live_vlans;
    struct timer_heap domain_timers;

    struct group_table groups;
    struct timer_heap membership_timers;
    size_t entries;

    struct join_list joins;
    bool rescanning; /* the host side's requests are being checked against every membership */
    msec_t rescan_since;
    uint64_t rescan_cursor;

    struct scratch scratch;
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

static inline msec_t msec_min(msec_t a, msec_t b)
{
    return a < b ? a : b;
}

static inline msec_t msec_max(msec_t a, msec_t b)
{
    return a > b ? a : b;
}

static inline void port_set_add_all(struct port_set *set, const struct port_set *other)
{
    for (size_t i = 0; i < PORT_WORDS; i++)
        set->words[i] |= other->words[i];
}

static inline void port_set_remove_all(struct port_set *set, const struct port_set *other)
{
    for (size_t i = 0; i < PORT_WORDS; i++)
        set->words[i] &= ~other->words[i];
}

uint64_t core_random(struct core *core);
void core_emit(const struct core *core, const struct core_event *event);
/* The smallest MTU among the ports. */
unsigned core_mtu(const struct core *core, const struct port_set *ports);

/* The source of a message that has none: 0.0.0.0, or for MLD, whose hosts insist on a link-local
 * one, the link-local address that loses every election. */
struct addr anonymous_address(enum family family);
bool is_anonymous(const struct addr *address);
