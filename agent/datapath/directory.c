// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The kernel makes the change at once, and then keeps the caller for an RCU grace period, 10 to
 * 30 ms. A bridge has eight tables and the loop cannot wait, so a short-lived thread does. */
#include "datapath/directory.h"

#include <errno.h>
#include <pthread.h>

#include <bpf/bpf.h>

#include "base/util.h"

#define STACK_BYTES (128U << 10)
#define LOOK_INTERVAL_US 10

struct directory_change {
    int directory;
    uint32_t bridge;
    int table, former;
    int error;
};

/* The caller's `change` lasts only until the new entry shows, or until an error does. */
static void *make_change(void *change)
{
    struct directory_change own = *(struct directory_change *)change;
    int error = own.table < 0
                    ? bpf_map_delete_elem(own.directory, &own.bridge)
                    : bpf_map_update_elem(own.directory, &own.bridge, &own.table, BPF_ANY);

    if (error)
        __atomic_store_n(&((struct directory_change *)change)->error, error, __ATOMIC_RELEASE);
    else
        cleanup_close(&own.former);
    return NULL;
}

static bool start_thread(struct directory_change *change)
{
    pthread_attr_t attributes;
    pthread_t thread;
    int error;

    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    error = pthread_create(&thread, &attributes, make_change, change);
    pthread_attr_destroy(&attributes);
    return error == 0;
}

/* 0 for an empty entry, or a negative errno. */
static int64_t map_id_at(int directory, uint32_t bridge)
{
    uint32_t id = 0;
    int error = bpf_map_lookup_elem(directory, &bridge, &id);

    return error && error != -ENOENT ? error : (int64_t)id;
}

int directory_put(int directory, uint32_t bridge, int table, int former)
{
    struct directory_change change = {directory, bridge, table, former, 0};
    int64_t before = map_id_at(directory, bridge), now = before;

    if (before < 0)
        return (int)before;
    if (before == 0 && table < 0) {
        cleanup_close(&former);
        return 0;
    }
    if (!start_thread(&change)) {
        make_change(&change);
        return change.error;
    }
    while ((now == before || now < 0) && !__atomic_load_n(&change.error, __ATOMIC_ACQUIRE)) {
        usleep(LOOK_INTERVAL_US);
        now = map_id_at(directory, bridge);
    }
    return change.error;
}
