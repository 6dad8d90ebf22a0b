// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Carries out a batch of the agent's writes to the flow tables, in order. A write mostly waits for
 * its hash bucket to come from memory, and the kernel's batch calls wait for one after the other.
 * Look-ups take no lock, so a pass of them first has the CPU fetch several at a time. */
#pragma once

#include <asm-generic/errno-base.h>

#include "tables.h"
#include "writes.h"

DEFINE_MAP(writes, BPF_MAP_TYPE_ARRAY, __u32, struct flow_batch, 1, BPF_F_MMAPABLE);

struct writer {
    const struct flow_batch *batch;
    long error;
};

static __always_inline long fetch_bucket(void *table, __u32 index, const struct writer *writer)
{
    bpf_map_lookup_elem(table, &writer->batch->writes[index % FLOW_BATCH].key);
    return 0;
}

static long fetch_ipv4_bucket(__u32 index, struct writer *writer)
{
    return fetch_bucket(&flows, index, writer);
}

static long fetch_ipv6_bucket(__u32 index, struct writer *writer)
{
    return fetch_bucket(&flows6, index, writer);
}

static long write_flow(__u32 index, struct writer *writer)
{
    const struct flow_batch *batch = writer->batch;
    const struct flow_write *write = &batch->writes[index % FLOW_BATCH];
    void *table = batch->family == FAMILY_IPV4 ? (void *)&flows : &flows6;
    /* BPF_F_LOCK: see struct flow_entry. */
    int error = batch->deleting
                    ? bpf_map_delete_elem(table, &write->key)
                    : bpf_map_update_elem(table, &write->key, &write->value, BPF_F_LOCK);

    /* Somebody else may have deleted it. */
    if (error == 0 || error == -ENOENT)
        return 0;
    writer->error = error;
    return 1;
}

/* Never attached: the agent runs it. Returns 0 or a negative errno. */
SEC("tc")
int mcsnoop_write(struct __sk_buff *skb __attribute__((unused)))
{
    struct writer writer = {.batch = entry_at(&writes, 0)};

    if (!writer.batch)
        return -EINVAL;
    if (writer.batch->family == FAMILY_IPV4)
        bpf_loop(writer.batch->count, fetch_ipv4_bucket, &writer, 0);
    else
        bpf_loop(writer.batch->count, fetch_ipv6_bucket, &writer, 0);
    bpf_loop(writer.batch->count, write_flow, &writer, 0);
    return writer.error;
}
