// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The `rules` map, which holds each list once, however many ports and bridges use it. Node numbers
 * only grow, so a new policy's rules are written beside the old ones, the ports are pointed at
 * them, and the old ones are deleted when no packet can be looking at them. */

#include <errno.h>
#include <sys/syscall.h>

#include <bpf/bpf.h>
#include <linux/membarrier.h>

#include "datapath/internal.h"

#define FALLBACK_WAIT_US 20000

struct installed_list {
    const struct rule_list *list;
    uint32_t first_node;
};

struct rule_set {
    uint32_t first_node, end_node;
    size_t count;
    struct installed_list lists[]; /* sorted by address */
};

void datapath_wait_for_packets(void)
{
    if (syscall(SYS_membarrier, MEMBARRIER_CMD_GLOBAL, 0, 0) != 0)
        usleep(FALLBACK_WAIT_US);
}

struct installation {
    int fd;
    const struct rule_list *list;
    uint32_t first_node;
};

static int install_entry(void *context, const struct rule_trie_entry *entry)
{
    const struct installation *job = context;
    const struct addr *address = &entry->prefix.addr;
    struct rule_key key = {
        RULE_NODE_BITS + entry->prefix.length, job->first_node + entry->node, {0}};
    struct rule_entry value = {.position = RULE_NONE,
                               .next_node = entry->next ? job->first_node + entry->next : 0};

    memcpy(key.address, addr_wire(address), family_addr_size(addr_family(address)));
    if (entry->rule) {
        value.position = (uint32_t)(entry->rule - job->list->rules);
        value.deny = entry->rule->deny;
        value.line = entry->rule->line;
    }
    return bpf_map_update_elem(job->fd, &key, &value, BPF_ANY);
}

static int compare_lists(const void *left, const void *right)
{
    uintptr_t a = (uintptr_t)((const struct installed_list *)left)->list;
    uintptr_t b = (uintptr_t)((const struct installed_list *)right)->list;

    return (a > b) - (a < b);
}

/* The file's top level, and then each of its `bridges` entries. */
static const struct policy_entries *port_entries(const struct policy *file, size_t index)
{
    const struct policy *policy = index ? file->bridges.items[index - 1].values : file;

    return &policy->ports;
}

/* With repeats, and NULL where an entry has no rules. */
static struct rule_set *gather_lists(const struct policy *file)
{
    struct rule_set *set;
    size_t room = 0;

    for (size_t i = 0; i <= file->bridges.count; i++)
        room += 2 * port_entries(file, i)->count;
    set = calloc(1, sizeof(*set) + room * sizeof(*set->lists));
    for (size_t i = 0; set && i <= file->bridges.count; i++) {
        const struct policy_entries *entries = port_entries(file, i);

        for (size_t j = 0; j < entries->count; j++) {
            const struct port_policy *port = entries->items[j].values;

            set->lists[set->count++].list = port->receive;
            set->lists[set->count++].list = port->send;
        }
    }
    return set;
}

static void delete_nodes(int fd, uint32_t first, uint32_t end)
{
    struct rule_key key, next;
    bool more = bpf_map_get_next_key(fd, NULL, &next) == 0;

    while (more) {
        key = next;
        /* Asked first: after a key that is gone, the walk would start over. */
        more = bpf_map_get_next_key(fd, &key, &next) == 0;
        if (key.node >= first && key.node < end)
            bpf_map_delete_elem(fd, &key);
    }
}

int datapath_rules_install(struct datapath_object *object, const struct policy *file,
                           struct rule_set **installed)
{
    struct rule_set *set = gather_lists(file);
    size_t distinct = 0;
    int error = 0;

    *installed = NULL;
    if (!set)
        return -ENOMEM;
    qsort(set->lists, set->count, sizeof(*set->lists), compare_lists);
    set->first_node = object->next_node;
    for (size_t i = 0; i < set->count && !error; i++) {
        struct installation job = {object->rules_fd, set->lists[i].list, object->next_node};

        if (!job.list || (distinct && job.list == set->lists[distinct - 1].list))
            continue;
        set->lists[distinct++] = (struct installed_list){job.list, job.first_node};
        object->next_node += rules_trie_node_count(job.list);
        error = rules_trie_for_each(job.list, install_entry, &job);
    }
    set->count = distinct;
    set->end_node = object->next_node;
    if (error)
        datapath_rules_free(object, set);
    else
        *installed = set;
    return error;
}

void datapath_rules_free(const struct datapath_object *object, struct rule_set *set)
{
    if (set && set->count > 0) {
        datapath_wait_for_packets();
        delete_nodes(object->rules_fd, set->first_node, set->end_node);
    }
    free(set);
}

/* False if the list is not of the policy in force. */
static bool find_node(const struct rule_set *set, const struct rule_list *list, uint32_t *node)
{
    const struct installed_list wanted = {.list = list};
    const struct installed_list *found =
        list && set ? bsearch(&wanted, set->lists, set->count, sizeof(wanted), compare_lists)
                    : NULL;

    *node = found ? found->first_node : 0;
    return found || !list;
}

static void retire_old_rules(struct datapath *datapath, struct port_entry *port)
{
    PUBLISH(datapath, port->receive_rules[0], port->receive_rules[1]);
    PUBLISH(datapath, port->send_rules[0], port->send_rules[1]);
}

int rules_point_port(struct datapath *datapath, unsigned port, const struct port_policy *policy,
                     bool is_new)
{
    const struct datapath_object *object = datapath->object;
    struct port_entry *entry = &datapath->ports[port];
    uint32_t receive, send;

    /* During a switch, a port may be updated before it has been given its new policy. */
    if (!find_node(object->rules, policy->receive, &receive) ||
        !find_node(object->rules, policy->send, &send))
        return object->switching_rules && !is_new ? 0 : -EINVAL;
    PUBLISH(datapath, entry->receive_rules[1], receive);
    PUBLISH(datapath, entry->send_rules[1], send);
    if (is_new || !object->switching_rules)
        retire_old_rules(datapath, entry);
    return 0;
}

struct rule_set *datapath_rules_begin_switch(struct datapath_object *object, struct rule_set *set)
{
    struct rule_set *former = object->rules;

    assert(!object->switching_rules);
    object->rules = set;
    object->switching_rules = true;
    return former;
}

void datapath_rules_end_switch(struct datapath_object *object)
{
    struct datapath *datapath;

    object->switching_rules = false;
    LIST_FOREACH (datapath, &object->bridges, link) {
        for (unsigned port = 0; port < datapath_port_room(datapath); port++)
            retire_old_rules(datapath, &datapath->ports[port]);
        datapath_end_change(datapath);
    }
}
