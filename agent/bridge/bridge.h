// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* One served bridge or interface: start, reconfigure, stop. This folder is the wiring: the kernel's
 * notifications and the ring buffer feed the core, and its answers go to the maps and the wire.
 *
 *   bridge.c       its life and its timers         start.c       a new or an adopted datapath
 *   ports.c        follows the kernel's changes    reconfigure.c a new policy
 *   protocol.c     into the core, and out of it    unseen.c      messages that never came out
 *   safeguards.c   whether the fast path may run   event_log.c   the core's events in the log
 *   unmatched.c    names that match no port
 *   settings.c     the bridge's own settings       permanent.c   permanent MDB entries
 *   takeover.c     what the kernel had learned     mdb_members.c MDB entries as source filters
 *   watch.c        the health of streams           remotes.h     the remotes of a VXLAN port
 *
 * `struct bridge` (internal.h) owns a policy, a core, and its handles on what `struct
 * bridge_shared` holds. The control layer sees it through view.h. The RFCs are in protocol/. */
#pragma once

#include "bridge/view.h"

struct datapath_object;
struct event_base;
struct kernel;

/* What all bridges of an agent use, and none owns. */
struct bridge_shared {
    struct event_base *base;
    struct kernel *kernel;
    struct datapath_object *datapath;
    struct routing *routing;
    struct message_storage *storage; /* for the one message that is being handled */
    void (*event)(void *context, const struct bridge *bridge, const struct core_event *event);
    void (*stream_event)(void *context, const struct bridge *bridge,
                         const struct stream_event *event);
    /* The interface is gone, or has another name. Neither of these may free the bridge. */
    void (*gone)(void *context, struct bridge *bridge);
    void (*renamed)(void *context, struct bridge *bridge, const char *former_name);
    /* Gives the other bridges a turn of the loop, while one is started or stopped. May be NULL. */
    void (*pause)(void *context);
    void *context;
};

/* It begins as waiting. `name` must outlive it. NULL if out of memory. */
struct bridge *bridge_new(const struct bridge_shared *shared, const char *name, void *owner);
void *bridge_owner(const struct bridge *bridge);
/* With `hand_over`, the datapath keeps running for the next agent. This, bridge_start and
 * bridge_give_up may pause, so no callback of the loop may call them. */
void bridge_free(struct bridge *bridge, bool hand_over);

/* Reads the interface, and leaves it untouched. Follow it with bridge_start or bridge_give_up in
 * the same turn of the loop. NULL, with EX_UNAVAILABLE if there is no such interface. */
const struct link_bridge *bridge_find(struct bridge *bridge, struct failure *failure);
/* Takes the policy over. If it fails, call bridge_give_up. */
int bridge_start(struct bridge *bridge, struct policy *policy, struct failure *failure);
/* Undoes those two; a datapath that was running before them keeps running. The bridge then shows
 * as failed with `error`, which must outlive that, or without one as waiting. */
void bridge_give_up(struct bridge *bridge, const char *error);

/* Call once a second. It does nothing unless the bridge is served. */
void bridge_tick(struct bridge *bridge);

/* A reload: prepare each served bridge for its new policy, which returns 0 or a negative errno. If
 * one fails, have all keep their policies. Otherwise offer each its policy, which it takes over,
 * and then apply each. Neither can fail. In between, new ports get the new policy. */
int bridge_prepare_policy(struct bridge *bridge, const struct policy *policy);
void bridge_keep_policy(struct bridge *bridge);
void bridge_offer_policy(struct bridge *bridge, struct policy *policy);
/* False if none was on offer. */
bool bridge_apply_policy(struct bridge *bridge);
