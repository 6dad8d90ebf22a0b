// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "datapath/hooks.h"

#include <dirent.h>
#include <errno.h>
#include <sys/stat.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <linux/if_link.h>

/* From Linux 6.6, which is newer than the oldest headers we build with. */
#define ATTACH_TCX_INGRESS 46
#define ATTACH_TCX_EGRESS 47
#define ATTACH_FIRST (1U << 3)
#define TCX_MAX_PROGRAMS 64

#define FILTER_HANDLE 0x6d63
#define FILTER_LAST_PRIORITY 16

/* Links, and for clsact two empty directories: we have filters, and we made the qdisc. */
#define RECORD_FILTERS "filters"
#define RECORD_QDISC "qdisc"
static const char *const tcx_records[] = {[TC_INGRESS] = "ingress", [TC_EGRESS] = "egress"};
static const char *const xdp_records[] = {
    [XDP_MODE_NATIVE] = "xdp", [XDP_MODE_GENERIC] = "xdpgeneric"};

static struct pin_path record_path(const struct hooks *hooks, int ifindex, const char *what)
{
    char name[64];

    snprintf(name, sizeof(name), PINS_LINKS "/%d_%s", ifindex, what);
    return pins_path(hooks->pins, name);
}

static bool has_record(const struct hooks *hooks, int ifindex, const char *what)
{
    return access(record_path(hooks, ifindex, what).text, F_OK) == 0;
}

static void detach_link(const struct hooks *hooks, int ifindex, const char *what)
{
    struct pin_path path = record_path(hooks, ifindex, what);
    AUTO_CLOSE int link = bpf_obj_get(path.text);

    if (link < 0)
        return;
    bpf_link_detach(link); /* unpinning alone would detach some time later */
    unlink(path.text);
}

static int attach_link(const struct hooks *hooks, int ifindex, const char *what, int program,
                       unsigned type, unsigned flags)
{
    LIBBPF_OPTS(bpf_link_create_opts, options, .flags = flags);
    struct pin_path path = record_path(hooks, ifindex, what);
    AUTO_CLOSE int old = bpf_obj_get(path.text);

    if (old >= 0 && bpf_link_update(old, program, NULL) == 0)
        return 0;
    detach_link(hooks, ifindex, what); /* its device is gone, and the index in use again */

    AUTO_CLOSE int link = bpf_link_create(program, ifindex, (enum bpf_attach_type)type, &options);

    return link < 0 ? link : bpf_obj_pin(link, path.text);
}

/* Returns the number of programs, or a negative errno. */
static int query_tcx_ingress(int ifindex, uint32_t ids[TCX_MAX_PROGRAMS])
{
    uint32_t count = TCX_MAX_PROGRAMS, flags = 0;
    int error =
        bpf_prog_query(ifindex, (enum bpf_attach_type)ATTACH_TCX_INGRESS, 0, &flags, ids, &count);

    return error ? error : (int)count;
}

bool hooks_kernel_has_tcx(int ifindex)
{
    uint32_t ids[TCX_MAX_PROGRAMS];

    return query_tcx_ingress(ifindex, ids) >= 0;
}

static struct bpf_tc_hook clsact_hook(int ifindex, enum tc_side side)
{
    return (struct bpf_tc_hook){.sz = sizeof(struct bpf_tc_hook),
                                .ifindex = ifindex,
                                .attach_point =
                                    side == TC_INGRESS ? BPF_TC_INGRESS : BPF_TC_EGRESS};
}

/* The priority of our filter, or 0. */
static unsigned find_filter(const struct bpf_tc_hook *hook)
{
    for (unsigned priority = 1; priority <= FILTER_LAST_PRIORITY; priority++) {
        LIBBPF_OPTS(bpf_tc_opts, filter, .handle = FILTER_HANDLE, .priority = priority);

        if (bpf_tc_query(hook, &filter) == 0)
            return priority;
    }
    return 0;
}

/* As early as possible: a filter before ours could end the chain, and ours never does. */
static int attach_filter(const struct hooks *hooks, int ifindex, enum tc_side side, int program)
{
    struct bpf_tc_hook hook = clsact_hook(ifindex, side);
    struct tc_census census;
    unsigned priority = 0;
    int error = links_tc_census(hooks->links, ifindex, &census);

    if (error)
        return error;
    if (census.has_ingress_qdisc && !census.has_clsact)
        return -EEXIST;
    mkdir(record_path(hooks, ifindex, RECORD_FILTERS).text, 0700);
    if (!census.has_clsact) {
        mkdir(record_path(hooks, ifindex, RECORD_QDISC).text, 0700);
        error = bpf_tc_hook_create(&hook);
        if (error)
            return error;
    }
    if (side == TC_INGRESS ? census.own_ingress : census.own_egress)
        priority = find_filter(&hook);
    /* A priority is refused while a filter of another kind has it. */
    for (priority = priority ?: 1; priority <= FILTER_LAST_PRIORITY; priority++) {
        LIBBPF_OPTS(bpf_tc_opts, filter, .prog_fd = program, .flags = BPF_TC_F_REPLACE,
                    .handle = FILTER_HANDLE, .priority = priority);

        error = bpf_tc_attach(&hook, &filter);
        if (error != -EINVAL)
            break;
    }
    return error;
}

int hooks_attach_tc(const struct hooks *hooks, int ifindex, enum tc_side side, int program)
{
    if (!hooks->tcx)
        return attach_filter(hooks, ifindex, side, program);
    return attach_link(hooks, ifindex, tcx_records[side], program,
                       side == TC_INGRESS ? ATTACH_TCX_INGRESS : ATTACH_TCX_EGRESS, ATTACH_FIRST);
}

int hooks_attach_xdp(const struct hooks *hooks, int ifindex, enum xdp_mode mode, int program)
{
    for (enum xdp_mode other = XDP_MODE_NATIVE; other <= XDP_MODE_GENERIC; other++)
        if (other != mode)
            detach_link(hooks, ifindex, xdp_records[other]);
    if (mode == XDP_MODE_NONE)
        return 0;
    return attach_link(hooks, ifindex, xdp_records[mode], program, BPF_XDP,
                       mode == XDP_MODE_NATIVE ? XDP_FLAGS_DRV_MODE : XDP_FLAGS_SKB_MODE);
}

static bool remove_filters(int ifindex)
{
    bool found = false;

    for (enum tc_side side = TC_INGRESS; side <= TC_EGRESS; side++) {
        struct bpf_tc_hook hook = clsact_hook(ifindex, side);
        LIBBPF_OPTS(bpf_tc_opts, filter, .handle = FILTER_HANDLE, .priority = find_filter(&hook));

        if (filter.priority && bpf_tc_detach(&hook, &filter) == 0)
            found = true;
    }
    return found;
}

/* Destroying the qdisc would take other programs' filters with it. */
static void remove_qdisc_if_empty(const struct hooks *hooks, int ifindex)
{
    struct bpf_tc_hook hook = clsact_hook(ifindex, TC_INGRESS);
    struct tc_census census;

    hook.attach_point = BPF_TC_INGRESS | BPF_TC_EGRESS;
    if (hooks->links && links_tc_census(hooks->links, ifindex, &census) == 0 && census.has_clsact &&
        !census.foreign_ingress && !census.foreign_egress)
        bpf_tc_hook_destroy(&hook);
}

void hooks_detach(const struct hooks *hooks, int ifindex)
{
    hooks_attach_xdp(hooks, ifindex, XDP_MODE_NONE, -1);
    detach_link(hooks, ifindex, tcx_records[TC_INGRESS]);
    detach_link(hooks, ifindex, tcx_records[TC_EGRESS]);
    if (has_record(hooks, ifindex, RECORD_FILTERS))
        remove_filters(ifindex);
    if (has_record(hooks, ifindex, RECORD_QDISC))
        remove_qdisc_if_empty(hooks, ifindex);
    rmdir(record_path(hooks, ifindex, RECORD_FILTERS).text);
    rmdir(record_path(hooks, ifindex, RECORD_QDISC).text);
}

static bool is_port(const struct links *links, int ifindex)
{
    port_set_for_each (number, links_ports(links)) {
        if (links_port(links, number)->ifindex == ifindex)
            return true;
    }
    return false;
}

void hooks_sweep(const struct hooks *hooks, bool keep_ports)
{
    struct dirent **records;
    int count = scandir(pins_path(hooks->pins, PINS_LINKS).text, &records, NULL, alphasort);
    int previous = 0;

    for (int i = 0; i < count; i++) {
        int ifindex = (int)strtol(records[i]->d_name, NULL, 10);

        if (ifindex > 0 && ifindex != previous && !(keep_ports && is_port(hooks->links, ifindex)))
            hooks_detach(hooks, ifindex);
        previous = ifindex;
        free(records[i]);
    }
    if (count >= 0)
        free(records);
}

static bool has_own_filters(const struct hooks *hooks, int ifindex)
{
    struct tc_census census;

    return links_tc_census(hooks->links, ifindex, &census) == 0 &&
           (census.own_ingress || census.own_egress);
}

bool hooks_remove_strays(const struct hooks *hooks, int ifindex)
{
    return has_own_filters(hooks, ifindex) && remove_filters(ifindex);
}

/* Reading another program's name takes CAP_SYS_ADMIN; without it the answer is no. */
static bool is_own_program(uint32_t id)
{
    AUTO_CLOSE int fd = bpf_prog_get_fd_by_id(id);
    struct bpf_prog_info info = {0};
    uint32_t size = sizeof(info);

    return fd >= 0 && bpf_obj_get_info_by_fd(fd, &info, &size) == 0 &&
           strncmp(info.name, "mcsnoop_", strlen("mcsnoop_")) == 0;
}

bool hooks_has_strays(const struct hooks *hooks, int ifindex)
{
    uint32_t ids[TCX_MAX_PROGRAMS];

    if (!hooks->tcx)
        return !has_record(hooks, ifindex, RECORD_FILTERS) && has_own_filters(hooks, ifindex);
    if (has_record(hooks, ifindex, tcx_records[TC_INGRESS]))
        return false;
    for (int i = query_tcx_ingress(ifindex, ids) - 1; i >= 0; i--)
        if (is_own_program(ids[i]))
            return true;
    return false;
}

bool hooks_has_foreign_tcx(const struct hooks *hooks, int ifindex)
{
    uint32_t ids[TCX_MAX_PROGRAMS];

    return hooks->tcx && query_tcx_ingress(ifindex, ids) > 1;
}

bool hooks_has_foreign_filter(const struct hooks *hooks, int ifindex)
{
    struct tc_census census;

    return links_tc_census(hooks->links, ifindex, &census) != 0 || census.foreign_ingress > 0;
}
