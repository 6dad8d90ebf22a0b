// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Answers XDP's requests for permits: see include/paths.h. A permit that nobody renews runs out, so
 * nothing here needs a timer. */

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "base/clock.h"
#include "datapath/directory.h"
#include "datapath/internal.h"
#include "kernel/fdb.h"

#define PERMIT_TIME 3000
#define RENEWAL 1000
/* A new sender's first packets may still be on their way to the bridge. */
#define SOON 20

/* A devmap never changes while it is in use: a broadcast would then miss a listener. */
static bool make_fanout(const struct datapath *datapath, const struct permit_request *request)
{
    AUTO_CLOSE int fanout = bpf_map_create(BPF_MAP_TYPE_DEVMAP, "fanout", sizeof(uint32_t),
                                           sizeof(uint32_t), request->key.count, NULL);

    for (uint32_t i = 0; fanout >= 0 && i < request->key.count; i++)
        if (bpf_map_update_elem(fanout, &i, &datapath->ports[request->key.listeners[i]].ifindex,
                                BPF_ANY))
            return false;
    return fanout >= 0 &&
           directory_put(datapath->object->fanouts_fd, request->place, fanout, -1) == 0;
}

static enum hindrance judge_listeners(struct datapath *datapath, const union permit_key *key,
                                      msec_t until)
{
    enum hindrance hindrance = HINDRANCE_NONE;

    for (unsigned i = 0; i < key->count && hindrance == HINDRANCE_NONE; i++) {
        const struct link_port *port = links_port(datapath->hooks.links, key->listeners[i]);

        hindrance = port && datapath->status[port->number].attached
                        ? xdp_admit_listener(datapath, port, until)
                        : HINDRANCE_WAITING;
    }
    return hindrance;
}

/* An address that the bridge has elsewhere is not claimed back: the station may have moved. If it
 * has not, the refusal lets the bridge see its packets. */
static enum hindrance refresh_sender(const struct datapath *datapath, const union permit_key *key)
{
    struct links *links = datapath->hooks.links;
    const struct link_port *port = links_port(links, key->sender_port);
    const uint8_t *mac = (const uint8_t *)&key->sender;

    if (!port)
        return HINDRANCE_WAITING;
    if (!port->learning || links_bridge(links)->ageing_time == 0)
        return HINDRANCE_NONE;
    if (links_sender_age(links, port, key->vlan, mac) == MSEC_NEVER ||
        links_refresh_sender(links, port, key->vlan, mac) != 0)
        return HINDRANCE_UNLEARNED;
    return HINDRANCE_NONE;
}

static msec_t next_renewal(const struct datapath *datapath, const union permit_key *key)
{
    msec_t period = datapath->state->learning_period / NSEC_PER_MSEC;

    if (!key->sender_port)
        return RENEWAL;
    return period > SOON ? period : SOON;
}

void permits_answer(struct datapath *datapath, const struct ring_event *event)
{
    struct permit_request request;
    msec_t now = clock_now(), until = now + PERMIT_TIME, renewal;
    enum hindrance before, refusal;
    struct permit *permit;
    bool is_new;

    assert(event->length == sizeof(request));
    memcpy(&request, event + 1, sizeof(request));
    assert(request.place < PERMIT_COUNT && request.key.count <= XDP_MAX_LISTENERS);
    permit = &datapath->object->permits[request.place];
    is_new = permit_is_free(permit->until, now * NSEC_PER_MSEC);
    if (!is_new && memcmp(permit->key.words, request.key.words, sizeof(request.key.words)) != 0)
        return;
    /* Nobody has watched the ports of a permit that has run out. */
    before = now * NSEC_PER_MSEC < permit->until ? permit->refusal : HINDRANCE_WAITING;
    renewal = next_renewal(datapath, &request.key);
    if (request.key.sender_port) {
        refusal = refresh_sender(datapath, &request.key);
        if (refusal != HINDRANCE_NONE && refusal != before)
            renewal = SOON;
    } else {
        refusal = judge_listeners(datapath, &request.key, until);
        if (!refusal && before && !make_fanout(datapath, &request))
            refusal = HINDRANCE_NO_ROOM;
    }
    if (is_new)
        permit->key = request.key;
    if (is_new || refusal != before || refusal != permit->refusal)
        PUBLISH(datapath, permit->refusal, refusal);
    __atomic_store_n(&permit->ask_at, (now + renewal) * NSEC_PER_MSEC, __ATOMIC_RELAXED);
    __atomic_store_n(&permit->until, until * NSEC_PER_MSEC, __ATOMIC_RELEASE);
}

static bool names_listener(const union permit_key *key, unsigned port)
{
    for (unsigned i = 0; i < key->count; i++)
        if (key->listeners[i] == port)
            return true;
    return false;
}

void permits_revoke(struct datapath *datapath, unsigned port)
{
    if (clock_now() >= datapath->status[port].streams.listens_until)
        return;
    for (unsigned place = 0; place < PERMIT_COUNT; place++) {
        struct permit *permit = &datapath->object->permits[place];

        if (permit->key.bridge == datapath->id && names_listener(&permit->key, port)) {
            PUBLISH(datapath, permit->refusal, HINDRANCE_WAITING);
            PUBLISH(datapath, permit->ask_at, 0);
        }
    }
}

void permits_revoke_all(const struct datapath *datapath)
{
    for (unsigned place = 0; place < PERMIT_COUNT; place++) {
        struct permit *permit = &datapath->object->permits[place];

        if (permit->key.bridge == datapath->id)
            __atomic_store_n(&permit->refusal, HINDRANCE_WAITING, __ATOMIC_RELEASE);
    }
}
