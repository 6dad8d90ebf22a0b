// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The VXLAN device's MDB, and our copy of it. Like `flows`, it has an entry for each group and one
 * for each named source, which decides alone. The kernel takes one remote at a time. */

#include <errno.h>

#include "bridge/internal.h"

/* No further group is begun in a turn after this many writes. */
#define WRITES_PER_TURN 256

struct written_entry {
    struct addr source; /* first, for bsearch */
    struct port_set remotes;
};

/* The unspecified group stands for all others. */
struct written_group {
    struct group_node node;
    TAILQ_ENTRY(written_group) in_queue;
    bool queued;
    size_t count;
    struct written_entry *entries; /* sorted */
};

struct writer {
    struct remotes *remotes;
    unsigned writes;
    int error;
};

static int compare_sources(const void *a, const void *b)
{
    return addr_compare(a, b);
}

static struct written_group *find_group(const struct remote_table *table, const struct addr *group)
{
    return (struct written_group *)group_table_find(&table->groups, 0, group);
}

static struct written_entry *find_entry(const struct written_group *group,
                                        const struct addr *source)
{
    return group && group->count ? bsearch(source, group->entries, group->count,
                                           sizeof(*group->entries), compare_sources)
                                 : NULL;
}

const struct port_set *remote_table_find(const struct remote_table *table, const struct addr *group,
                                         const struct addr *source)
{
    const struct written_entry *entry = find_entry(find_group(table, group), source);

    return entry && !port_set_is_empty(&entry->remotes) ? &entry->remotes : NULL;
}

static struct written_entry *add_entry(struct written_group *group, const struct addr *source)
{
    struct written_entry *entry = find_entry(group, source);
    size_t at = group->count;

    if (entry)
        return entry;
    entry = reallocarray(group->entries, group->count + 1, sizeof(*entry));
    if (!entry)
        return NULL;
    group->entries = entry;
    for (group->count++; at > 0 && addr_compare(&entry[at - 1].source, source) > 0; at--)
        entry[at] = entry[at - 1];
    entry[at] = (struct written_entry){.source = *source};
    return &entry[at];
}

static struct written_group *enqueue(struct remote_table *table, const struct addr *address)
{
    struct written_group *group = find_group(table, address);

    if (!group) {
        group = calloc(1, sizeof(*group));
        if (!group)
            return NULL;
        group->node.address = *address;
        group_table_add(&table->groups, &group->node);
    }
    if (!group->queued)
        TAILQ_INSERT_TAIL(&table->outdated, group, in_queue);
    group->queued = true;
    return group;
}

static void enqueue_written(void *table, const struct group_node *node)
{
    enqueue(table, &node->address);
}

static void enqueue_all_written(struct remote_table *table)
{
    uint64_t cursor = 0;

    do
        cursor = group_table_scan(&table->groups, cursor, enqueue_written, table);
    while (cursor);
}

static void free_group(struct remote_table *table, struct written_group *group)
{
    group_table_remove(&table->groups, &group->node);
    free(group->entries);
    free(group);
}

static void forget_all(struct remote_table *table)
{
    enqueue_all_written(table);
    for (struct written_group *next = TAILQ_FIRST(&table->outdated); next;) {
        struct written_group *group = next;

        next = TAILQ_NEXT(group, in_queue);
        free_group(table, group);
    }
    TAILQ_INIT(&table->outdated);
    table->entries = 0;
}

int remote_table_init(struct remote_table *table, uint64_t seed)
{
    TAILQ_INIT(&table->outdated);
    return group_table_init(&table->groups, seed);
}

void remote_table_release(struct remote_table *table)
{
    forget_all(table);
    group_table_release(&table->groups);
}

void remote_table_outdate(struct remotes *remotes, const struct addr *group)
{
    if (!addr_is_link_scope_group(group) && !enqueue(&remotes->table, group))
        remotes->table.stale = true;
}

static void outdate_joined(void *context, const struct core_group *group)
{
    struct remotes *remotes = context;

    if (core_group_vlan(group) == remotes->vlan)
        remote_table_outdate(remotes, core_group_address(group));
}

void remote_table_outdate_all(struct remotes *remotes)
{
    uint64_t cursor = 0;

    enqueue_all_written(&remotes->table);
    if (!remotes->core)
        return;
    do
        cursor = core_scan_groups(remotes->core, cursor, outdate_joined, remotes);
    while (cursor);
}

static int load_entry(struct remotes *remotes, const struct vxlan_entry *entry)
{
    unsigned number = remotes_find(remotes, &entry->remote.address);
    struct written_group *group;
    struct written_entry *written;

    if (number == PORT_COUNT ||
        memcmp(&entry->remote, &remotes->slots[number].target, sizeof(entry->remote)) != 0)
        return vxlan_write(remotes->bridge->links, entry, false);
    group = enqueue(&remotes->table, &entry->group);
    written = group ? add_entry(group, &entry->source) : NULL;
    if (!written)
        return -ENOMEM;
    port_set_put(&written->remotes, number, true);
    remotes->table.entries++;
    return 0;
}

/* A stand-in keeps listeners that never answer, and the earlier agent's entries are all that tells
 * of them. An entry for every remote does not say which has joined, and takes nobody's room. */
static void adopt_entry(struct remotes *remotes, const struct vxlan_entry *entry)
{
    const struct addr any = addr_unspecified(addr_family(&entry->group));
    const struct port_set *written =
        remote_table_find(&remotes->table, &entry->group, &entry->source);
    const struct port_set *of_group = remote_table_find(&remotes->table, &entry->group, &any);
    unsigned number = remotes_find(remotes, &entry->remote.address);
    bool named = !addr_is_unspecified(&entry->source);
    struct domain_state leader;

    if (!written || number == PORT_COUNT || (named && of_group && port_set_has(of_group, number)) ||
        !core_domain(remotes->bridge->core, remotes->vlan, addr_family(&any), &leader) ||
        !leader.standing_in)
        return;
    if (memcmp(written, &remotes->listed, sizeof(*written)) == 0)
        number = REMOTE_SILENT;
    core_adopt_membership(
        remotes->core, clock_now(), remotes->vlan, number, &entry->group,
        &(struct filter){named ? FILTER_INCLUDE : FILTER_EXCLUDE, named, &entry->source});
}

int remote_table_load(struct remotes *remotes)
{
    struct remote_table *table = &remotes->table;
    struct vxlan_entries list = {0};
    int error = vxlan_read_mdb(remotes->bridge->links, remotes->device, &list);

    if (!error) {
        forget_all(table);
        table->stale = table->has_foreign = false;
        remote_table_outdate_all(remotes);
    }
    for (size_t i = 0; !error && i < list.count; i++) {
        if (list.items[i].ours)
            error = load_entry(remotes, &list.items[i]);
        else
            table->has_foreign = true;
    }
    for (size_t i = 0; !error && !table->was_loaded && i < list.count; i++)
        adopt_entry(remotes, &list.items[i]);
    table->was_loaded |= !error;
    free(list.items);
    return error;
}

/* Adds or deletes those of `which` that it has to. */
static void change(struct writer *writer, const struct written_group *group,
                   struct written_entry *written, const struct port_set *which, bool present)
{
    struct remotes *remotes = writer->remotes;
    struct vxlan_entry entry = {
        .device = remotes->device, .group = group->node.address, .source = written->source};

    port_set_for_each (number, which) {
        if (writer->error || port_set_has(&written->remotes, number) == present)
            continue;
        entry.remote = remotes->slots[number].target;
        writer->error = present && remotes->table.entries == REMOTE_ENTRIES_MAX
                            ? -E2BIG
                            : vxlan_write(remotes->bridge->links, &entry, present);
        if (writer->error == -ENOENT && !present)
            writer->error = 0;
        port_set_put(&written->remotes, number, present);
        remotes->table.entries += present ? 1 : SIZE_MAX;
        writer->writes++;
    }
}

/* Without the entry a stream goes to `otherwise`. Those remotes have it now or will have it then,
 * so they are the first to come and the last to go. No entry is begun that changes nothing. */
static void write_entry(struct writer *writer, const struct written_group *group,
                        struct written_entry *written, const struct port_set *wanted,
                        const struct port_set *otherwise)
{
    struct port_set first = *wanted, unwanted = written->remotes, early;

    if (port_set_is_empty(&written->remotes) && memcmp(wanted, otherwise, sizeof(*wanted)) == 0)
        return;
    for (size_t i = 0; i < PORT_WORDS; i++)
        first.words[i] &= otherwise->words[i];
    port_set_remove_all(&unwanted, wanted);
    early = unwanted;
    port_set_remove_all(&early, otherwise);
    change(writer, group, written, &first, true);
    change(writer, group, written, wanted, true);
    change(writer, group, written, &early, false);
    change(writer, group, written, &unwanted, false);
}

struct naming {
    struct written_group *group;
    bool failed;
};

static void add_named(void *context, UNUSED unsigned port, const struct addr *source)
{
    struct naming *naming = context;

    naming->failed |= !add_entry(naming->group, source);
}

static void drop_empty(struct remote_table *table, struct written_group *group)
{
    size_t kept = 0;

    for (size_t i = 0; i < group->count; i++)
        if (!port_set_is_empty(&group->entries[i].remotes))
            group->entries[kept++] = group->entries[i];
    group->count = kept;
    if (kept == 0)
        free_group(table, group);
}

/* Named sources come first, then the group's own entry, and then former sources go. */
static void write_group(struct writer *writer, struct written_group *group)
{
    static const struct port_set nobody;
    struct remotes *remotes = writer->remotes;
    const struct addr *address = &group->node.address, any = addr_unspecified(addr_family(address));
    const struct remotes_plan *plan = &remotes->plans[addr_family(address)];
    const struct core_group *joined =
        plan->flood_reason ? NULL : core_find_group(remotes->core, remotes->vlan, address);
    bool is_catch_all = addr_is_unspecified(address);
    const struct port_set *unlisted =
        plan->catches_all && !is_catch_all ? &plan->routers : &remotes->listed;
    struct naming naming = {group, !add_entry(group, &any)};
    struct port_set of_group = nobody, named;

    if (joined)
        core_group_each_source(joined, add_named, &naming);
    if (naming.failed) {
        writer->error = -ENOMEM;
        return;
    }
    if (is_catch_all ? plan->catches_all : joined || (plan->holds && !plan->flood_reason))
        of_group = remotes_wanting(remotes, address, joined, &any);

    const struct port_set *unnamed = port_set_is_empty(&of_group) ? unlisted : &of_group;

    for (int round = 0; round < 3; round++) {
        for (size_t i = 0; i < group->count; i++) {
            struct written_entry *entry = &group->entries[i];

            if (addr_is_unspecified(&entry->source)) {
                if (round == 1)
                    write_entry(writer, group, entry, &of_group, unlisted);
                continue;
            }
            named = nobody;
            if (joined && round != 1)
                core_group_source_ports(joined, &entry->source, &named);
            if (round == 0 && (plan->holds || !port_set_is_empty(&named))) {
                named = remotes_wanting(remotes, address, joined, &entry->source);
                write_entry(writer, group, entry, &named, unnamed);
            } else if (round == 2 && !plan->holds && port_set_is_empty(&named)) {
                write_entry(writer, group, entry, &nobody, unnamed);
            }
        }
    }
}

static void write_queued(struct writer *writer, struct written_group *group)
{
    if (!group) {
        writer->error = -ENOMEM;
        return;
    }
    TAILQ_REMOVE(&writer->remotes->table.outdated, group, in_queue);
    group->queued = false;
    write_group(writer, group);
    drop_empty(&writer->remotes->table, group);
}

/* The entry for all other groups goes before theirs do, and narrows after they have their own. */
static void write_catch_alls(struct writer *writer, bool narrowing)
{
    struct remotes *remotes = writer->remotes;

    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        const struct addr any = addr_unspecified(family);
        const struct remotes_plan *plan = &remotes->plans[family];
        const struct port_set *written = remote_table_find(&remotes->table, &any, &any);
        struct port_set losers = *(written ?: &remotes->listed);

        port_set_remove_all(&losers, plan->catches_all ? &plan->routers : &remotes->listed);
        if ((written || plan->catches_all) && narrowing != port_set_is_empty(&losers))
            write_queued(writer, enqueue(&remotes->table, &any));
    }
}

int remote_table_write(struct remotes *remotes)
{
    struct writer writer = {.remotes = remotes};
    struct written_group *next;

    write_catch_alls(&writer, false);
    for (next = TAILQ_FIRST(&remotes->table.outdated); next && !writer.error;) {
        struct written_group *group = next;

        if (writer.writes >= WRITES_PER_TURN)
            return -EAGAIN;
        next = TAILQ_NEXT(group, in_queue);
        if (!addr_is_unspecified(&group->node.address))
            write_queued(&writer, group);
    }
    if (!writer.error)
        write_catch_alls(&writer, true);
    return writer.error;
}
