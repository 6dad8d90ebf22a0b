// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Turns the core's filter changes into batched writes. No copy of the tables is kept: every value
 * is worked out from the core when it is written. */

#include <errno.h>

#include "base/log.h"
#include "datapath/internal.h"

void flows_fail(struct datapath *datapath, int error)
{
    PUBLISH(datapath, datapath->state->flood_all, true);
    datapath->flows_in_step = false;
    datapath->flow_error = error;
    datapath->write_failures++;
}

int datapath_flow_error(const struct datapath *datapath)
{
    return datapath->flow_error;
}

bool datapath_flows_were_behind(const struct datapath *datapath)
{
    return datapath->state->flood_all;
}

void datapath_flush(struct datapath *datapath)
{
    struct flow_batch *batch = datapath->object->batch;
    int error;

    if (batch->count == 0 || batch->bridge != datapath->id)
        return;
    datapath_begin_change(datapath);
    do {
        error = object_run(datapath->object->writer_fd);
    } while (error == -E2BIG && (error = growth_add_flows(datapath, batch->family)) == 0);
    batch->count = batch->done = 0;
    if (error)
        flows_fail(datapath, error);
}

/* Returns where the value goes, or NULL while nothing is written. */
static struct flow_write *enqueue(struct datapath *datapath, const struct flow_id *flow,
                                  bool deleting)
{
    enum family family = addr_family(&flow->group);
    struct flow_batch *batch = datapath->object->batch;

    if (batch->count && (batch->count == FLOW_BATCH || batch->bridge != datapath->id ||
                         batch->family != family || batch->deleting != deleting))
        datapath_flush(datapath->object->by_id[batch->bridge]);
    if (!datapath->flows_in_step)
        return NULL;
    batch->bridge = datapath->id;
    batch->family = (uint16_t)family;
    batch->deleting = deleting;
    batch->writes[batch->count].key = flow_key_make(flow);
    return &batch->writes[batch->count++];
}

void flows_put(struct datapath *datapath, const struct flow_id *flow, const struct port_set *ports,
               bool has_sources)
{
    struct flow_write *write = enqueue(datapath, flow, false);

    if (!write)
        return;
    write->value.has_sources = has_sources;
    memcpy(write->value.ports, &ports->words[flow->bank * BANK_WORDS], sizeof(write->value.ports));
}

void flows_delete(struct datapath *datapath, const struct flow_id *flow)
{
    enqueue(datapath, flow, true);
}

bool bank_is_empty(const struct port_set *ports, unsigned bank)
{
    uint64_t any = 0;

    for (unsigned i = 0; i < BANK_WORDS; i++)
        any |= ports->words[bank * BANK_WORDS + i];
    return any == 0;
}

/* Writes the source's entry if `deleting` is false and it should exist, and deletes it if
 * `deleting` is true and it should not. */
static void write_source(struct datapath *datapath, const struct core_group *group,
                         const struct flow_id *any, const struct port_set *excluding,
                         const struct addr *source, bool deleting)
{
    struct flow_id flow = *any;
    struct port_set ports;

    /* That key is the any-source entry's, and such packets go where other sources go. */
    if (addr_equal(source, &any->source))
        return;
    flow.source = *source;
    core_group_source_ports(group, source, &ports);
    if (bank_is_empty(&ports, flow.bank) != deleting)
        return;
    if (deleting) {
        flows_delete(datapath, &flow);
        return;
    }
    for (unsigned i = flow.bank * BANK_WORDS; i < (flow.bank + 1) * BANK_WORDS; i++)
        ports.words[i] ^= excluding->words[i];
    flows_put(datapath, &flow, &ports, false);
}

struct source_list {
    unsigned bank;
    bool failed;
    size_t count, room;
    struct addr *sources;
};

static void collect_source(void *context, unsigned port, const struct addr *source)
{
    struct source_list *list = context;

    if (port / BANK_PORTS != list->bank || list->failed)
        return;
    if (list->count == list->room) {
        struct addr *grown = reallocarray(list->sources, list->room * 2 + 64, sizeof(*grown));

        list->failed = !grown;
        if (!grown)
            return;
        list->sources = grown;
        list->room = list->room * 2 + 64;
    }
    list->sources[list->count++] = *source;
}

void flows_put_sources(struct datapath *datapath, const struct core_group *group,
                       const struct flow_id *any, const struct port_set *excluding)
{
    struct source_list list = {.bank = any->bank};

    core_group_each_source(group, collect_source, &list);
    if (list.failed)
        flows_fail(datapath, -ENOMEM);
    list.count = addr_sort_unique(list.sources, list.count);
    for (size_t i = 0; i < list.count; i++)
        write_source(datapath, group, any, excluding, &list.sources[i], false);
    free(list.sources);
}

/* Writes or deletes each source that `filter` has and `other` lacks. */
static void write_difference(struct datapath *datapath, const struct filter_change *change,
                             const struct flow_id *any, const struct port_set *excluding,
                             const struct filter *filter, const struct filter *other, bool deleting)
{
    size_t next = 0;

    for (size_t i = 0; i < filter->count; i++) {
        const struct addr *source = &filter->sources[i];

        while (next < other->count && addr_compare(&other->sources[next], source) < 0)
            next++;
        if (next == other->count || !addr_equal(&other->sources[next], source))
            write_source(datapath, change->group, any, excluding, source, deleting);
    }
}

struct bank_summary {
    bool joined;
    bool named;
};

static struct bank_summary summarise(const struct group_ports *ports, unsigned bank)
{
    return (struct bank_summary){!bank_is_empty(&ports->members, bank),
                                 !bank_is_empty(&ports->naming, bank)};
}

static void assume_filter(struct group_ports *ports, unsigned port, const struct filter *filter)
{
    port_set_put(&ports->members, port, !filter_is_empty(filter));
    port_set_put(&ports->excluding, port, filter->mode == FILTER_EXCLUDE);
    port_set_put(&ports->naming, port, filter->count > 0);
}

/* The order matters. Source entries get their final values first, then the any-source entry, and
 * only then do source entries go. So at each step every source has its old ports or its new. */
void datapath_change_filter(struct datapath *datapath, const struct filter_change *change)
{
    const struct filter *before = &change->before, *after = &change->after;
    const struct flow_id any = {change->vlan, change->port / BANK_PORTS, *change->address,
                                addr_unspecified(addr_family(change->address))};
    bool mode_changed = before->mode != after->mode;
    struct bank_summary was, is;
    struct group_ports ports;

    if (!datapath->flows_in_step)
        return;
    core_group_ports(change->group, &ports);
    is = summarise(&ports, any.bank);
    assume_filter(&ports, change->port, before);
    was = summarise(&ports, any.bank);
    if (was.joined && !was.named && is.named)
        flows_put(datapath, &any, &ports.excluding, true);
    assume_filter(&ports, change->port, after);

    if (is.named && mode_changed) {
        flows_put_sources(datapath, change->group, &any, &ports.excluding);
    } else if (is.named) {
        write_difference(datapath, change, &any, &ports.excluding, after, before, false);
        write_difference(datapath, change, &any, &ports.excluding, before, after, false);
    }
    if (is.joined ? mode_changed || !was.joined : mode_changed && was.named)
        flows_put(datapath, &any, &ports.excluding, was.named || is.named);
    write_difference(datapath, change, &any, &ports.excluding, before, after, true);

    if (was.joined && !is.joined)
        flows_delete(datapath, &any);
    else if (was.named && !is.named)
        flows_put(datapath, &any, &ports.excluding, false);
}
