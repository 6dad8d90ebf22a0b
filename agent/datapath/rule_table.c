// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The `rules` map. Node numbers only grow, so new rules are written beside the old ones, the ports
 * are pointed at them, and the old ones are deleted when no packet can be looking at them. */

#include <errno.h>
#include <sys/syscall.h>

#include <bpf/bpf.h>
#include <linux/membarrier.h>

#include "base/clock.h"
#include "datapath/internal.h"

/* Far longer than a packet stays in the programs. */
#define SWEEP_DELAY 500
/* A few milliseconds of work. */
#define SWEEP_STEPS 4096
#define FALLBACK_WAIT_US 20000

/* Waits for an RCU grace period: every packet that was on its way has then left the bridge. */
static void wait_for_packets(void)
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

static int install(int fd, struct rule_table *table, const struct rule_list *list, uint32_t *node)
{
    struct installation job = {fd, list, table->next_node};
    struct installed_list *grown;
    int error;

    *node = 0;
    if (!list)
        return 0;
    for (size_t i = 0; i < table->list_count; i++) {
        if (table->lists[i].list == list) {
            *node = table->lists[i].first_node;
            return 0;
        }
    }
    grown = reallocarray(table->lists, table->list_count + 1, sizeof(*grown));
    if (!grown)
        return -ENOMEM;
    table->lists = grown;
    /* A failed attempt keeps its numbers, so that no other list inherits its entries. */
    table->next_node += rules_trie_node_count(list);
    error = rules_trie_for_each(list, install_entry, &job);
    if (error)
        return error;
    grown[table->list_count++] = (struct installed_list){list, job.first_node};
    *node = job.first_node;
    return 0;
}

static void start_walk(int fd, struct rule_walk *walk)
{
    walk->more = bpf_map_get_next_key(fd, NULL, &walk->next) == 0;
}

/* Visits up to `steps` entries, and deletes those of the nodes from..to. Returns one more than the
 * highest node that it saw. */
static uint32_t continue_walk(int fd, struct rule_walk *walk, uint32_t from, uint32_t to,
                              size_t steps)
{
    uint32_t end = 1;

    for (; walk->more && steps > 0; steps--) {
        struct rule_key key = walk->next;

        /* Asked first: after a key that is gone, the walk would start over. */
        walk->more = bpf_map_get_next_key(fd, &key, &walk->next) == 0;
        if (key.node >= end)
            end = key.node + 1;
        if (key.node >= from && key.node < to)
            bpf_map_delete_elem(fd, &key);
    }
    return end;
}

static uint32_t delete_nodes(int fd, uint32_t from, uint32_t to)
{
    struct rule_walk walk;

    start_walk(fd, &walk);
    return continue_walk(fd, &walk, from, to, SIZE_MAX);
}

static void sweep(struct datapath *datapath, size_t steps)
{
    struct rule_table *table = &datapath->rules;

    if (!table->sweeping.more) {
        for (unsigned port = 0; port < PORT_COUNT; port++) {
            PUBLISH(datapath, datapath->ports[port].receive_rules[1], 0);
            PUBLISH(datapath, datapath->ports[port].send_rules[1], 0);
        }
        start_walk(datapath->rules_fd, &table->sweeping);
    }
    continue_walk(datapath->rules_fd, &table->sweeping, 0, table->first_live_node, steps);
    table->needs_sweep = table->sweeping.more;
}

void datapath_sweep_rules(struct datapath *datapath, msec_t now)
{
    if (datapath->rules.needs_sweep && now >= datapath->rules.switched + SWEEP_DELAY)
        sweep(datapath, SWEEP_STEPS);
}

struct port_nodes {
    uint32_t receive, send;
};

static int install_port(int fd, struct rule_table *table, const struct port_policy *policy,
                        struct port_nodes *nodes)
{
    return install(fd, table, policy->receive, &nodes->receive)
               ?: install(fd, table, policy->send, &nodes->send);
}

static void point_port(struct datapath *datapath, unsigned port, unsigned generation,
                       struct port_nodes nodes)
{
    PUBLISH(datapath, datapath->ports[port].receive_rules[generation], nodes.receive);
    PUBLISH(datapath, datapath->ports[port].send_rules[generation], nodes.send);
}

int datapath_set_port_rules(struct datapath *datapath, unsigned port,
                            const struct port_policy *policy)
{
    struct port_nodes nodes = {0};
    int error = install_port(datapath->rules_fd, &datapath->rules, policy, &nodes);

    if (error) {
        datapath->write_failures++;
        return error;
    }
    point_port(datapath, port, 0, nodes);
    point_port(datapath, port, 1, (struct port_nodes){0});
    return 0;
}

/* A flow may be denied by a send rule before and by a receive rule after, or the other way round.
 * A packet that met one policy at ingress and the other at egress would slip through, so for a
 * moment both are in force. */
static void point_ports(struct datapath *datapath, const struct port_set *ports,
                        const struct port_nodes nodes[PORT_COUNT])
{
    bool sends = false, receives = false;

    port_set_for_each (port, ports) {
        const struct port_entry *entry = &datapath->ports[port];

        sends |= entry->send_rules[0] || nodes[port].send;
        receives |= entry->receive_rules[0] || nodes[port].receive;
        point_port(datapath, port, 1, nodes[port]);
    }
    if (sends && receives)
        wait_for_packets();
    port_set_for_each (port, ports) {
        point_port(datapath, port, 0, nodes[port]);
    }
}

int datapath_switch_rules(struct datapath *datapath, const struct port_set *ports,
                          const struct port_policy policies[PORT_COUNT])
{
    struct rule_table *current = &datapath->rules;
    struct port_nodes nodes[PORT_COUNT] = {0};
    struct rule_table next = {0};
    int error = 0;

    if (current->next_node == 0) {
        current->next_node = delete_nodes(datapath->rules_fd, 0, 0);
    } else if (current->needs_sweep) {
        /* The map has room for two generations. */
        if (clock_now() < current->switched + SWEEP_DELAY)
            wait_for_packets();
        sweep(datapath, SIZE_MAX);
    }
    next.first_live_node = next.next_node = current->next_node;
    port_set_for_each (port, ports) {
        error = error ?: install_port(datapath->rules_fd, &next, &policies[port], &nodes[port]);
    }
    if (error) {
        delete_nodes(datapath->rules_fd, next.first_live_node, next.next_node);
        current->next_node = next.next_node;
        datapath->write_failures++;
        free(next.lists);
        return error;
    }
    point_ports(datapath, ports, nodes);
    next.needs_sweep = next.next_node > 1;
    next.switched = clock_now();
    free(current->lists);
    *current = next;
    return 0;
}
