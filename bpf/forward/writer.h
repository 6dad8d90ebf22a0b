// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Carries out a batch of the agent's writes to the flow tables, in order. An entry is changed in
 * place, which no system call can do for a table without a lock: the kernel would replace it, and a
 * concurrent look-up could miss both the old and the new one. */
#pragma once

#include <asm-generic/errno-base.h>

#include "tables.h"
#include "writes.h"

DEFINE_MAP(writes, BPF_MAP_TYPE_ARRAY, __u32, struct flow_batch, 1, BPF_F_MMAPABLE);

struct writer {
    struct flow_batch *batch;
    long error;
};

static __always_inline int write_to(void *table, const struct flow_write *write, bool deleting)
{
    volatile struct flow_entry *entry;

    if (!table)
        return -ENODEV;
    if (deleting) {
        bpf_map_delete_elem(table, &write->key); /* somebody else may have done that */
        return 0;
    }
    entry = bpf_map_lookup_elem(table, &write->key);
    if (!entry)
        return bpf_map_update_elem(table, &write->key, &write->value, BPF_NOEXIST);
    entry->has_sources = write->value.has_sources;
#pragma unroll
    for (int i = 0; i < BANK_WORDS; i++)
        entry->ports[i] = write->value.ports[i];
    return 0;
}

static long write_flow(__u32 index __attribute__((unused)), struct writer *writer)
{
    struct flow_batch *batch = writer->batch;
    const struct flow_write *write = &batch->writes[batch->done % FLOW_BATCH];

    if (batch->family == FAMILY_IPV4)
        writer->error = write_to(entry_at(&flows_of, batch->bridge), write, batch->deleting);
    else
        writer->error = write_to(entry_at(&flows6_of, batch->bridge), write, batch->deleting);
    if (writer->error)
        return 1;
    batch->done++;
    return 0;
}

/* Returns 0 or a negative errno. */
static __always_inline int write_batch(void)
{
    struct writer writer = {.batch = entry_at(&writes, 0)};

    if (!writer.batch)
        return -EINVAL;
    bpf_loop(writer.batch->count - writer.batch->done, write_flow, &writer, 0);
    return writer.error;
}
