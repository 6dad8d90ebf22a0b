// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "datapath/tc_filters.h"

#include <errno.h>

#include <bpf/libbpf.h>
#include <linux/pkt_sched.h>

#define FILTER_HANDLE 0x6d63
#define LAST_PRIORITY 16

static struct bpf_tc_hook hook_at(int ifindex, uint32_t parent)
{
    return (struct bpf_tc_hook){.sz = sizeof(struct bpf_tc_hook),
                                .ifindex = ifindex,
                                .attach_point = BPF_TC_CUSTOM,
                                .parent = parent};
}

/* -EINVAL while a filter of another kind or protocol has the priority. Among BPF filters of one
 * priority, the newest runs first. */
static int put(const struct bpf_tc_hook *hook, unsigned priority, int program)
{
    LIBBPF_OPTS(bpf_tc_opts, filter, .prog_fd = program, .flags = BPF_TC_F_REPLACE,
                .handle = FILTER_HANDLE, .priority = priority);

    return bpf_tc_attach(hook, &filter);
}

/* The query makes sure that it is a BPF filter: a handle means something else to other kinds. */
static bool take_off(const struct bpf_tc_hook *hook, unsigned priority)
{
    LIBBPF_OPTS(bpf_tc_opts, filter, .handle = FILTER_HANDLE, .priority = priority);
    struct bpf_tc_opts found = filter;

    return bpf_tc_query(hook, &found) == 0 && bpf_tc_detach(hook, &filter) == 0;
}

bool tc_chain_takes_filters(const struct tc_chain *chain)
{
    return chain->parent && !chain->shared;
}

int tc_filter_attach(int ifindex, const struct tc_chain *chain, int program)
{
    const struct bpf_tc_hook hook = hook_at(ifindex, chain->parent);
    int error = -EINVAL;

    if (!tc_chain_takes_filters(chain))
        return 0;
    for (unsigned priority = chain->own_priority ?: 1;
         priority <= LAST_PRIORITY && error == -EINVAL; priority++)
        error = put(&hook, priority, program);
    return error == -EINVAL && chain->foreign >= LAST_PRIORITY ? 0 : error;
}

bool tc_filter_advance(int ifindex, const struct tc_chain *chain, int program)
{
    const struct bpf_tc_hook hook = hook_at(ifindex, chain->parent);

    for (unsigned priority = 1; chain->own && priority <= chain->ahead_priority; priority++) {
        if (priority == chain->own_priority)
            return take_off(&hook, priority) && put(&hook, priority, program) == 0;
        if (put(&hook, priority, program) == 0)
            return take_off(&hook, chain->own_priority);
    }
    return false;
}

bool tc_filter_remove(int ifindex, uint32_t parent)
{
    const struct bpf_tc_hook hook = hook_at(ifindex, parent);

    for (unsigned priority = 1; priority <= LAST_PRIORITY; priority++)
        if (take_off(&hook, priority))
            return true;
    return false;
}

bool tc_filter_remove_all(int ifindex)
{
    bool ingress = tc_filter_remove(ifindex, TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS));
    bool egress = tc_filter_remove(ifindex, TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_EGRESS)) ||
                  tc_filter_remove(ifindex, TC_HTB_PARENT);

    return ingress || egress;
}
